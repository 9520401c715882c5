"""What the panels of the loopback's picture share."""

import numpy as np
from matplotlib.axes import Axes

OURS, LIMIT, CHANNEL = "#1f6fb2", "#c8402f", "#444444"


def dbm(watts: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(np.maximum(watts, 1e-30)) + 30


def plain(text: str) -> str:
    """Matplotlib would read dollars as mathematics."""
    return text.replace("$", r"\$")


def legend_below(axes: Axes) -> None:
    """With each label once."""
    entries = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    axes.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.01),
        ncol=4 if len(entries) <= 4 else 3,
        fontsize=8,
        frameon=False,
    )
