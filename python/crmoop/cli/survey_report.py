"""What `gr-crmoop survey` prints."""

import math
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any

import click

from ..sensing.survey.bands import Band
from ..sensing.survey.ranking import Place
from ..sensing.survey.result import Survey
from .tables import print_facts, print_table, scaled

_MOST_SHOWN = 100  # bands; the table and the JSON have them all


def band_figures(band: Band) -> dict[str, Any]:
    return {
        "name": band.name,
        "low_hz": band.low,
        "high_hz": band.high,
        "center_freq_hz": band.center_freq,
        "bandwidth_hz": band.bandwidth,
        "level_db": _known(band.floor_db + band.over_floor_db),
        "floor_db": _known(band.floor_db),
        "over_floor_db": _known(band.over_floor_db),
        "duty_cycle": float(band.duty),
        "label": band.note,
    }


def summary(
    path: str, survey: Survey, places: Sequence[Place], out: str | None, command: str
) -> dict[str, Any]:
    start = None if math.isnan(survey.start) else datetime.fromtimestamp(survey.start, timezone.utc)
    floors = [level for tally in survey.tallies for level in tally.floor_range()]
    return {
        "file": path,
        "source": survey.source,
        "sweeps": survey.sweeps,
        "start": start and start.replace(tzinfo=None).isoformat(" ", "seconds"),
        "duration_s": _known(survey.duration),
        "spans_hz": [list(span) for span in survey.spans],
        "bin_hz": max((tally.grid.step for tally in survey.tallies), default=None),
        "floor_db": [min(floors), max(floors)] if floors else None,
        "bands": [band_figures(band) for band in survey.bands],
        "ranking": [
            {
                "center_freq_hz": p.center_freq,
                "rate_bps": p.rate,
                "power_w": p.power,
                "clearance_hz": p.clearance,
            }
            for p in places
        ],
        "table": out,
        "command": command or None,
        "notes": survey.notes,
    }


def print_summary(result: dict[str, Any]) -> None:
    spans, bands = result["spans_hz"], result["bands"]
    seen = f"{spans[0][0] / 1e6:.7g} to {spans[-1][1] / 1e6:.7g} MHz"
    seen += f", in {len(spans)} parts" if len(spans) > 1 else ""
    seen += f", in bins of {scaled(result['bin_hz'], 'Hz')}" if result["bin_hz"] else ""
    facts = {"source": result["source"], "range": seen}
    took = (
        []
        if result["source"].startswith("SigMF")
        else [f"{result['sweeps']} sweep{'s' * (result['sweeps'] > 1)}"]
    )
    took += [f"{result['duration_s']:.6g} s"] if result["duration_s"] else []
    facts["length"] = " in ".join(took) + (f", from {result['start']}" if result["start"] else "")
    if result["floor_db"]:
        facts["floor"] = "{:.1f} to {:.1f} dB, uncalibrated".format(*result["floor_db"])
    facts["bands"] = str(len(bands) or "none") + (
        f", written to {result['table']}" if result["table"] else ""
    )
    print_facts(facts)

    lines = [["band", "width", "level", "over the floor", "duty", ""]]
    for band in bands[:_MOST_SHOWN]:
        levels = (
            "-" if band[key] is None else f"{band[key]:.1f} dB" for key in ("level_db", "over_floor_db")
        )
        label = "".join(letter if letter.isprintable() else "?" for letter in band["label"])
        duty = f"{100 * band['duty_cycle']:.3g}%"
        lines.append([band["name"], scaled(band["bandwidth_hz"], "Hz"), *levels, duty, label])
    if bands:
        print_table(lines)
    if len(bands) > _MOST_SHOWN:
        click.echo(f"and {len(bands) - _MOST_SHOWN} more: see --json or --out")

    lines = [["best centre", "Shannon rate", "power", "clear by", ""]]
    for place in result["ranking"]:
        clear = scaled(place["clearance_hz"], "Hz") if place["clearance_hz"] else "-"
        figures = scaled(place["rate_bps"], "bit/s"), scaled(place["power_w"], "W"), clear
        lines.append([f"{place['center_freq_hz'] / 1e6:.12g} MHz", *figures, ""])
    if result["ranking"]:
        print_table(lines)
    if result["command"]:
        click.echo(f"\nTo try the best:\n{result['command']}")


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
