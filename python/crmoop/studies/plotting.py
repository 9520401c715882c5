"""What the studies' figures share."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..files.whole_file import replacing
from .averages import Estimate

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
_LONGEST_LABEL = 40


def panels(rows: int, columns: int, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(3.3 * columns, 8), 0.7 + 2.9 * rows), dpi=100, constrained_layout=True)
    grid = np.asarray(figure.subplots(rows, columns, squeeze=False, **sharing)).ravel()
    for axes in grid:
        axes.grid(color="#e4e4e4")
        axes.set_axisbelow(True)
    return figure, grid


def curve(axes: Axes, x: Any, y: Estimate, colour: int, label: str | None = None, **style: Any) -> None:
    """A line through the means, on a band for their intervals."""
    shade = COLOURS[colour % len(COLOURS)]
    axes.plot(x, y.mean, color=shade, label=label, **style)
    low = np.maximum(y.mean - y.margin, y.mean / 10)
    axes.fill_between(x, low, y.mean + y.margin, color=shade, alpha=0.2, linewidth=0)


def literal(text: str) -> str:
    """`text` on one line, safe from being read as mathematics or as a label to hide."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> str:
    with warnings.catch_warnings(), replacing(path) as draft:
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(draft)
    return path.name
