"""Results as a person reads them."""

import math
from collections.abc import Mapping

import click

_COLUMNS = {
    "limit_w": "limit",
    "predicted_w": "predicted",
    "measured_w": "measured",
    "worst_100ms_w": "worst 100 ms",
}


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


def print_users(users: Mapping[str, Mapping[str, float]]) -> None:
    """Each primary user's figures in dBm, and how far it is under its limit."""
    if not users:
        return
    keys = [key for key in _COLUMNS if key in next(iter(users.values()))]
    lines = [["primary user", *(_COLUMNS[key] for key in keys), ""]]
    for name, figures in users.items():
        shown = "".join(letter if letter.isprintable() else "?" for letter in name)
        levels = [
            f"{10 * math.log10(figures[key]) + 30:.1f} dBm" if figures[key] > 0 else "0 W" for key in keys
        ]
        if figures.get("measurable", True):
            verdict = _verdict(max(figures[key] for key in keys[2:] or keys[1:]), figures["limit_w"])
        else:
            verdict = (
                _verdict(figures["predicted_w"], figures["limit_w"]) + " (predicted: beyond the samples)"
            )
        lines.append([shown, *levels, verdict])
    widths = [max(len(line[column]) for line in lines) for column in range(len(keys) + 1)]
    click.echo()
    for name, *levels, verdict in lines:
        cells = (level.rjust(width) for level, width in zip(levels, widths[1:], strict=True))
        click.echo("   ".join([name.ljust(widths[0]), *cells, verdict]).rstrip())


def _verdict(watts: float, limit: float) -> str:
    if watts <= 0 or limit <= 0:
        return "OVER THE LIMIT" if watts > 0 else ""
    margin = 10 * math.log10(limit / watts)
    return f"{margin:.1f} dB under" if margin > -1e-8 else f"{-margin:.1f} dB OVER THE LIMIT"
