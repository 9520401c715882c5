"""The picture of a sweep: each measure against the first key, with a line for each of the rest."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..files.numerals import split_number
from .averages import Estimate
from .plotting import COLOURS, curve, literal, panels, save

_MOST_PANELS = 9
_STYLES = ("-", "--", ":")
_MOST_LINES = len(COLOURS) * len(_STYLES)
_LABELS = {
    "rate_bps": ("Shannon rate (Mbit/s)", 1e6),
    "goodput_bps": ("goodput (Mbit/s)", 1e6),
    "power_w": ("transmit power (W)", 1.0),
}


def draw_sweep(rows: Sequence[dict[str, Any]], keys: Sequence[str], path: Path) -> str:
    columns = dict.fromkeys(column for row in rows for column in row)
    labels = {column: label for column, label in _LABELS.items() if column in columns}
    for column in columns:
        if column.startswith("interference_w:") and len(labels) < _MOST_PANELS:
            labels[column] = f"interference at {literal(column.partition(':')[2])} (W)", 1.0
    shown = {row["policy"]: os.path.basename(row["policy"]) for row in rows}
    if len(set(shown.values())) < len(shown):  # only their folders tell them apart
        shown = {policy: policy for policy in shown}
    lines: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        name = ", ".join(
            [*(f"{key.rpartition('.')[2]} {row[key]}" for key in keys[1:]), shown[row["policy"]]]
        )
        lines.setdefault(name, []).append(row)

    across = 2 if len(labels) in (2, 4) else 3
    figure, grid = panels(math.ceil(len(labels) / across), across)
    for axes, (column, (label, unit)) in zip(grid, labels.items(), strict=False):
        places = _lay_out(axes, keys[0], list(dict.fromkeys(row[keys[0]] for row in rows)))
        for index, (name, line) in enumerate(list(lines.items())[:_MOST_LINES]):
            line = sorted(line, key=lambda row: places[row[keys[0]]])
            y = Estimate(
                *(np.array([row.get(c, np.nan) for row in line]) / unit for c in (column, f"ci95:{column}"))
            )
            style = _STYLES[index // len(COLOURS)]
            curve(
                axes,
                [places[row[keys[0]]] for row in line],
                y,
                index,
                literal(name),
                marker=".",
                linestyle=style,
            )
        values = [row[column] for row in rows if column in row]
        if unit == 1 and 0 < 30 * min(values) < max(values):
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.1 * max(values) / unit or 1)
        axes.set_title(label, fontsize="medium")
    for axes in grid[len(labels) :]:
        axes.set_visible(False)
    grid[0].legend(fontsize="small")
    if len(lines) > _MOST_LINES:
        figure.suptitle(f"the first {_MOST_LINES} of {len(lines)} lines")
    return save(figure, path)


def _lay_out(axes: Axes, key: str, values: Sequence[str]) -> dict[str, float]:
    """Where each value goes: at its number if all are numbers in one unit, or else in turn."""
    try:
        numbers, units = zip(*map(split_number, values), strict=True)
    except ValueError:
        numbers = units = ()
    if len(set(units)) == 1:
        if 0 < 100 * min(numbers) <= max(numbers):
            axes.set_xscale("log")
        axes.set_xlabel(literal(f"{key} ({units[0]})" if units[0] else key))
        return dict(zip(values, map(float, numbers), strict=True))
    step = len(values) // 12 + 1
    axes.set_xticks(range(0, len(values), step), map(literal, values[::step]), rotation=30, ha="right")
    axes.set_xlabel(literal(key))
    return {value: place for place, value in enumerate(values)}
