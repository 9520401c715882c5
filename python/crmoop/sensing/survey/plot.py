"""A survey's picture: the spectrum over its floor, and the waterfall, with the bands on both."""

import io
import math
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ...studies.plotting import COLOURS, literal
from .noise import DB
from .ranking import Place
from .result import Survey
from .tally import Tally

_MEAN, _BAND, _PLACE, _FLOOR = COLOURS[0], COLOURS[1], COLOURS[2], "black"
_LEAST_RANGE_DB, _MOST_RANGE_DB = 10.0, 40.0  # of the colours: noise stays dark, and weak signals show
_UNITS = ((2 * 3600, 3600, "hours"), (180, 60, "minutes"), (0, 1, "seconds"))  # from how long, and how long


def picture(survey: Survey, places: Sequence[Place], title: str, form: str) -> bytes:
    """The figure, as a file of this `form`, such as `png`."""
    figure = Figure(figsize=(11, 6.5), dpi=110, constrained_layout=True)
    spectrum, strip, fall = figure.subplots(3, sharex=True, gridspec_kw={"height_ratios": (8, 1, 12)})
    spectrum.set(title=f"{literal(title)} ({survey.source})", ylabel="dB, uncalibrated")
    for tally in survey.tallies:
        _draw_spectrum(spectrum, tally)
    for band in survey.bands:
        edges = band.low / 1e6, band.high / 1e6
        spectrum.axvspan(*edges, color=_BAND, alpha=0.15, linewidth=0.5, label="band")
        strip.fill_between(edges, 0, 1, color=_BAND, alpha=0.25, linewidth=0.5)
        strip.fill_between(edges, 0, band.duty, color=_BAND, linewidth=0.8)
    strip.set(ylim=(0, 1), yticks=[])
    strip.set_ylabel("duty", rotation=0, ha="right", va="center")
    for number, place in enumerate(places, 1):
        where = place.center_freq / 1e6
        spectrum.axvline(where, color=_PLACE, linewidth=1.6 if number == 1 else 0.7, label="ranked place")
        spectrum.text(
            where, 0.97, f" {number}", transform=spectrum.get_xaxis_transform(), color=_PLACE, va="top"
        )
    handles = {label: handle for handle, label in zip(*spectrum.get_legend_handles_labels(), strict=True)}
    spectrum.legend(handles.values(), handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    _draw_waterfall(figure, fall, survey)
    edges = min(survey.spans)[0] / 1e6, max(survey.spans)[1] / 1e6
    fall.set(xlabel="MHz", xlim=edges)
    fall.ticklabel_format(axis="x", useOffset=False)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=form)
    return file.getvalue()


def _draw_spectrum(axes: Axes, tally: Tally) -> None:
    grid, floor_db = tally.grid, tally.floor_db
    with np.errstate(divide="ignore"):
        peak_db, mean_db = floor_db + DB * np.log([tally.peak, tally.mean_ratio])
    for part in grid.stretches:
        where = grid.centers[part] / 1e6
        axes.plot(where, peak_db[part], color="#aaaaaa", linewidth=0.6, label="peak")
        axes.plot(where, mean_db[part], color=_MEAN, linewidth=0.8, label="mean")
        axes.plot(where, floor_db[part], color=_FLOOR, linewidth=0.9, linestyle="--", label="floor")


def _draw_waterfall(figure: Figure, axes: Axes, survey: Survey) -> None:
    falls = [(tally, tally.waterfall) for tally in survey.tallies if tally.waterfall]
    if not falls:
        axes.text(0.5, 0.5, "no samples", transform=axes.transAxes, ha="center")
        return
    levels = [fall.over_floor_db() for _, fall in falls]
    top = max(np.nan_to_num(level, nan=0.0).max() for level in levels)
    scale = ScalarMappable(Normalize(0, np.clip(top, _LEAST_RANGE_DB, _MOST_RANGE_DB)), colormaps["viridis"])
    # Times serve if they go forward. A fast tool that prints whole seconds repeats them.
    is_timed = all((np.diff(fall.times) > 0).all() and not np.isnan(fall.times).any() for _, fall in falls)
    is_timed &= survey.duration > 0
    start = min(fall.times[0] for _, fall in falls)
    unit, name = next(((u, n) for least, u, n in _UNITS if survey.duration >= least), (1, ""))
    before = 0
    for (tally, fall), level in zip(falls, levels, strict=True):
        if is_timed:
            pace = np.median(np.diff(fall.times)) if len(fall.times) > 1 else survey.duration / survey.sweeps
            rows = (np.append(fall.times, fall.times[-1] + pace) - start) / unit
        else:
            rows = before + np.linspace(0, tally.sweeps, len(level) + 1)
        before += tally.sweeps
        for part in tally.grid.stretches:
            columns = (fall.starts >= part.start) & (fall.starts < part.stop)
            edges = np.append(tally.grid.low[fall.starts[columns]], tally.grid.high[part.stop - 1]) / 1e6
            axes.pcolormesh(edges, rows, level[:, columns], norm=scale.norm, cmap=scale.cmap, rasterized=True)
    axes.invert_yaxis()
    axes.set_ylabel(name if is_timed and not math.isnan(start) else "sweeps")
    figure.colorbar(scale, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label="dB over the floor")
