"""Signs that a channel file is not what it was read as. Each is a guess, so it warns and changes nothing."""

from collections.abc import Iterator

import numpy as np

from ...model.trace_format import TraceFormat
from .trace_bins import FFT_ORDER, is_in_fft_order, stray_bins
from .trace_timing import aligned, mismatch

_MOST_GAIN_DB = 10.0  # a Rayleigh channel exceeds its mean by this once in 22,000 draws
_MOST_LOSS_DB = 30.0  # and falls this far once in 1,000; a path loss above it is no mere cable
_ROWS = 512  # enough to judge the timing by
_JITTER = 0.003  # a mismatch between rows of -25 dB, which dense constellations feel
_EXPLAINED = 3.0  # how many times smaller aligning must make the mismatch, for timing to be its cause
_JUMP = 0.1  # a mismatch of -10 dB: no receiver tracks that from one row to the next
_MANY = 0.1  # the share of rows from which it is no stray packet


def about_numbers(rows: np.ndarray, form: TraceFormat) -> Iterator[str]:
    """`rows` are the file's numbers in the columns that are used."""
    if form.values is None and not rows.imag.any() and (rows.real < 0).any():
        yield (
            "has negative numbers, which no amplitudes are: for levels in dB set link.trace_values=db "
            "(link.trace_values=amplitude says that they are right as they are)"
        )


def about_bins(rows: np.ndarray, columns: np.ndarray, form: TraceFormat) -> Iterator[str]:
    """`rows` are a whole FFT, of which `columns` are used."""
    if form.tones is not None:
        return
    if form.order is None and is_in_fft_order(rows):
        yield FFT_ORDER
    elif strays := stray_bins(rows, columns):
        yield (
            f"seems to hold no measurement on {strays} of our {len(columns)} carriers, only noise or a "
            "card's filler: set link.trace_tones=auto, or list the tones that were measured there"
        )


def about_gain(rows: np.ndarray, form: TraceFormat, path_loss_db: float) -> Iterator[str]:
    """A file may hold the path loss itself, where the link gives next to none."""
    if form.normalise is not None:
        return
    if not rows.any():
        yield "is zero on all of our carriers: check link.trace_order and link.trace_tones"
        return
    gain_db = 10 * np.log10(np.mean(np.abs(rows) ** 2))
    if gain_db > _MOST_GAIN_DB or max(gain_db, -path_loss_db) < -_MOST_LOSS_DB:
        advice = (
            "set link.trace_normalise=mean, or rows to undo a card's gain control too, or none to keep it"
        )
        if form.values is None and not rows.imag.any():
            advice += ". For levels in dB, also set link.trace_values=db"
        yield f"has a mean gain of {gain_db:+.0f} dB, which counts on top of the path loss: {advice}"


def about_timing(rows: np.ndarray, tones: np.ndarray, form: TraceFormat) -> Iterator[str]:
    rows = rows[:_ROWS]
    rows = rows[rows.any(axis=1)]
    if len(rows) < 2 or form.align is False:
        return
    now = mismatch(rows)
    if form.align:
        if (share := np.mean(now > _JUMP)) > _MANY:
            yield (
                f"still jumps to another channel in {share:.0%} of its rows: if transmitters or antennas "
                "take turns in it, choose one's rows, as in link.trace_rows=0::2"
            )
    elif rows.imag.any():
        cured = (now > _JITTER) & (now > _EXPLAINED * mismatch(aligned(rows, tones)))
        if np.mean(cured) > _MANY:
            yield (
                "has a timing offset of its own in each row, which a replay turns into fast fading: "
                "set link.trace_align=true (or false to keep it)"
            )
