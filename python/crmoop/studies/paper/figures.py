"""The paper's five figures, each as a picture and a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.primary_user import KNOWLEDGE
from ..averages import Estimate
from ..output import write_table
from ..plotting import curve, panels, save
from .model import ALPHAS, LIMITS, SWEEPS

_KNOWN = {"path_loss": "path loss", "statistics": "path loss and statistics", "full": "full knowledge"}


class _Figure(NamedTuple):
    name: str
    title: str
    sweep: str
    quantity: str
    column: str
    label: str
    unit: float = 1.0


_FIGURES = (
    _Figure(
        "cochannel",
        "Co-channel interference",
        "co_channel",
        "co_channel",
        "interference_w",
        "interference (W)",
    ),
    _Figure("rate", "Rate", "co_channel", "rate", "rate_bps", "rate (Mbit/s)", 1e6),
    _Figure(
        "adjacent", "Adjacent interference", "adjacent", "adjacent", "interference_w", "interference (W)"
    ),
    _Figure("power", "Power, against α = 0", "co_channel", "power", "power_w", "transmit power (W)"),
    _Figure(
        "efficiency",
        "Energy efficiency, against α = 0",
        "co_channel",
        "efficiency",
        "bits_per_joule",
        "bits per joule",
    ),
)


def write_figures(results: Mapping[str, Estimate], out: Path) -> list[str]:
    files = []
    for number, figure in enumerate(_FIGURES, 1):
        values, stem = results[figure.quantity].at(SWEEPS.index(figure.sweep)), f"fig{number}_{figure.name}"
        low, high = np.maximum(values.mean - values.margin, 0), values.mean + values.margin
        files.append(_draw(figure, values, number, out / f"{stem}.png"))
        files.append(
            write_points(
                out / f"{stem}.csv", {figure.column: values.mean, "ci95_low": low, "ci95_high": high}
            )
        )
    return files


def write_points(path: Path, columns: Mapping[str, np.ndarray]) -> str:
    """A table of arrays over knowledge, alpha and limit."""
    rows = (
        {"csi": KNOWLEDGE[c], "alpha": ALPHAS[a], "limit_w": LIMITS[k]}
        | {name: values[c, a, k] for name, values in columns.items()}
        for c, a, k in np.ndindex(len(KNOWLEDGE), len(ALPHAS), len(LIMITS))
    )
    return write_table(path, rows)


def _draw(figure: _Figure, values: Estimate, number: int, path: Path) -> str:
    picture, grid = panels(1, len(KNOWLEDGE), sharey=True)
    picture.suptitle(f"Figure {number}. {figure.title}")
    values = Estimate(values.mean / figure.unit, values.margin / figure.unit)
    for c, axes in enumerate(grid):
        for a, alpha in enumerate(ALPHAS):
            curve(axes, LIMITS, values.at((c, a)), a, f"α = {alpha:g}", linewidth=3.2 - 0.7 * a)
        axes.set(
            xscale="log", yscale="linear" if figure.quantity == "rate" else "log", title=_KNOWN[KNOWLEDGE[c]]
        )
        axes.set_xlabel(f"{figure.sweep.replace('_', '-')} limit (W)")
        axes.set_xticks(LIMITS[::4])
        axes.minorticks_off()
        if figure.quantity in SWEEPS:
            axes.plot(LIMITS, LIMITS, ":", color="#444444", label="the limit", scaley=False)
    grid[0].set_ylabel(figure.label)
    if figure.quantity in SWEEPS:
        grid[0].set_ylim(values.mean.min() / 2, values.mean.max() * 5)
    grid[-1].legend(loc="upper right" if figure.quantity == "efficiency" else "lower right")
    return save(picture, path)
