"""Results as a person reads them."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import click

_COLUMNS = {
    "limit_w": "limit",
    "predicted_w": "predicted",
    "measured_w": "measured",
    "worst_100ms_w": "worst 100 ms",
}
_NOTHING_DB = -299  # a mask's figure for no power at all


def scaled(value: float, unit: str) -> str:
    """
    >>> scaled(5.03e6, "bit/s")
    '5.03 Mbit/s'
    """
    step = min(max(math.floor(math.log10(value * 1.0005) / 3), -3), 4) if value > 0 else 0
    return f"{value / 1000**step:.3g} {('n', 'µ', 'm', '', 'k', 'M', 'G', 'T')[step + 3]}{unit}"


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for name, text in facts.items():
        click.echo(f"{name:{width}}  {text}")


def print_users(users: Mapping[str, Mapping[str, float]], ignored: Collection[str] = ()) -> None:
    """Each primary user's figures in dBm, and how far it is under its limit. A dash is not known."""
    if not users:
        return
    keys = [key for key in _COLUMNS if key in next(iter(users.values()))]
    lines = [["primary user", *(_COLUMNS[key] for key in keys), ""]]
    for name, figures in users.items():
        is_measurable = figures.get("measurable", True)
        unknown = ["predicted_w"] * (name in ignored) + ([] if is_measurable else keys[2:])
        # The part of a band that the samples do hold may be over the limit by itself.
        judged = keys[2:] if is_measurable and keys[2:] else keys[1:]
        unmeasured = figures.get("unmeasured_w", 0.0) if is_measurable else 0.0
        verdict = _verdict(max(figures[key] for key in judged) + unmeasured, figures["limit_w"])
        if name in ignored:
            verdict = f"{verdict if is_measurable or 'OVER' in verdict else ''} (ignored)"
        elif not is_measurable:
            verdict += " (predicted: beyond the samples)"
        if "forward_share" in figures:
            verdict += " (both directions together)"
        lines.append(
            [name, *("-" if key in unknown else _dbm(figures[key]) for key in keys), verdict.strip()]
        )
    print_table(lines)


def print_shares(users: Mapping[str, Mapping[str, float]]) -> None:
    """For one end of a two-way link: the most that each user gets from it and the other end together."""
    lines = [["primary user", "this end's share", "whole limit", "both ends, at most", ""]]
    for name, figures in users.items():
        if figures["share"] < 1:
            whole, both = figures["whole_limit_w"], figures["both_ends_w"]
            lines.append([name, f"{figures['share']:.0%}", _dbm(whole), _dbm(both), _verdict(both, whole)])
    if len(lines) > 1:
        print_table(lines)


def print_masks(masks: Mapping[str, Mapping[str, float]], ignored: Collection[str] = ()) -> None:
    """The window of each mask that is nearest to its limit, or furthest over it."""
    lines = [["mask", "worst window", ""]]
    for name, figures in masks.items():
        is_empty = figures["worst_db"] <= _NOTHING_DB
        verdict = "" if is_empty else _verdict(10 ** (figures["worst_db"] / 10), 1)
        if name in ignored:
            verdict += " (ignored)"
        if not figures.get("measurable", True):
            verdict += " (within the samples: it reaches beyond them)"
        lines.append([name, "-" if is_empty else f"{figures['at_hz'] / 1e6:.3f} MHz", verdict.strip()])
    if masks:
        print_table(lines)


def print_receivers(receivers: Mapping[str, Mapping[str, Any]]) -> None:
    """The packets of the primary users' own links."""
    lines = [["primary receiver", "its signal", "packets sent", "received", ""]]
    for name, figures in receivers.items():
        sent, received = figures["packets_sent"], figures["packets_received"]
        verdict = (
            "nothing lost" if received == sent else f"{sent - received} LOST ({1 - received / sent:.1%})"
        )
        cells = _dbm(figures["signal_w"]), str(sent), str(received), verdict if sent else ""
        lines.append([f"{name} ({figures['receiver']})", *cells])
    if receivers:
        print_table(lines)


def print_table(lines: list[list[str]]) -> None:
    """Each line is a name, figures and a verdict."""
    widths = [max(len(line[column]) for line in lines) for column in range(len(lines[0]) - 1)]
    click.echo()
    for name, *figures, verdict in lines:
        shown = "".join(letter if letter.isprintable() else "?" for letter in name)
        cells = (figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=True))
        click.echo("   ".join([shown.ljust(widths[0]), *cells, verdict]).rstrip())


def _dbm(watts: float) -> str:
    return f"{10 * math.log10(watts) + 30:.1f} dBm" if watts > 0 else "0 W"


def _verdict(watts: float, limit: float) -> str:
    if watts <= 0 or limit <= 0:
        return "OVER THE LIMIT" if watts > 0 else ""
    margin = 10 * math.log10(limit / watts)
    return f"{margin:.1f} dB under" if margin > -1e-8 else f"{-margin:.1f} dB OVER THE LIMIT"
