"""A mask over the measured spectrum, in the mask's own terms."""

import numpy as np
from matplotlib.axes import Axes

from ...dsp.spectrum import window_sums
from ...model.mask import Mask
from ...model.mask_windows import sliding_windows
from ...model.waveform import Waveform
from .plot_style import LIMIT, OURS, dbm, legend_below, plain

_POINTS = 2000
_GAP = 1.5  # resolutions between two windows' centres, from which there is no limit between them


def draw_mask(axes: Axes, mask: Mask, waveform: Waveform, spectrum: np.ndarray, worst_db: float) -> None:
    """Both curves are the power in a window of the mask's resolution, against that window's centre.

    `spectrum` is the mean watts in each bin over the time on the air. A window that straddles a step has
    the higher level, so each step is drawn half a resolution further out than the rule states it.
    """
    sampled = mask.sampled(waveform)
    windows, half = sliding_windows(sampled), sampled.resolution / 2

    def megahertz(cycles: np.ndarray) -> np.ndarray:
        return (waveform.center_freq + cycles * waveform.samp_rate) / 1e6

    whole = max(0.5 - half, 0)  # further out, a part of the window is beyond the samples
    centres = np.linspace(-whole, whole, _POINTS)
    ours = dbm(window_sums(spectrum, centres[:, None] + [-half, half]))
    axes.plot(megahertz(centres), ours, color=OURS, linewidth=1, label="measured over the time on the air")

    count = len(windows.bands) - (mask.band_power is not None)
    allowed = windows.allowed(window_sums(spectrum, windows.references).max(initial=0.0))
    at, levels = windows.bands[:count].mean(axis=1), dbm(allowed[:count])
    shown = levels[np.abs(at) <= 0.5]
    gaps = np.flatnonzero(np.diff(at) > _GAP * sampled.resolution) + 1
    at, levels = np.insert(at, gaps, np.nan), np.insert(levels, gaps, np.nan)
    axes.plot(megahertz(at), levels, color=LIMIT, linewidth=1.5, label="the mask")

    title = (
        f"{plain(mask.name)}: {worst_db:+.1f} dB in its worst 100 ms" if spectrum.any() else plain(mask.name)
    )
    if mask.band_power is not None and spectrum.any():
        inside = window_sums(spectrum, windows.bands[-1:])[0]
        title += f"; {inside:.3g} W in its band, of {mask.band_power:.3g} W"
    axes.set_title(title, fontsize=9, color=LIMIT)
    top = ours.max() if spectrum.any() else shown.max(initial=0)
    bottom = max(shown.min(initial=top - 25) - 15, top - 140)
    axes.set_ylim(bottom, min(shown.max(initial=top), top + 40) + 6)
    axes.set_ylabel(f"dBm in {mask.resolution / 1e3:g} kHz")
    axes.grid(alpha=0.25)
    legend_below(axes)
