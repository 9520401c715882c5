"""Telling a card's measurements from the rest of its FFT.

Guard bins, DC and on some chips the pilots hold zeros, noise, or constants far above the signal. So does
the part of a wide channel that a narrow frame left empty.
"""

import numpy as np

FFT_ORDER = (
    "seems to have DC in its first column, and guard bins in the middle: set link.trace_order=fft, "
    "or apply fftshift (link.trace_order=ascending says that it is right as it is)"
)

_ROWS = 256  # evenly spread; more would not move a median
_CLIFF_DB = 10.0  # from the last tones to the guard bins: 20 dB and more on cards, while a fade has slopes
_LEAST_GUARD = 3  # bins on each side of the middle: 802.11n's, and more than any null at DC up to 80 MHz
_RIM = 5  # the tones beside the guard bins whose median is the signal's level there
_GUARD_SHARE = 0.7  # of guard bins that lie past the cliff; a chip's constants may land at the signal's level
_MOST_FILLER = 8  # guard bins on each side that may hold constants above the signal: 802.11 has up to 6
# The squared second difference of three bins, over their power. Noise gives about 5, or 0.6 where there are
# only amplitudes; a channel that fits a prefix gives under a tenth of that.
_ROUGH, _ROUGH_AMPLITUDE = 0.25, 0.08
_LEAST_RUN = 10  # smooth bins side by side, which noise does not make by chance; 802.11's pilots leave 13
_NEAR = 3  # bins; a shorter run counts if only a pilot, DC or the bottom of a fade parts it from another
_LEAST_TONES = 16  # fewer smooth bins than this are no Wi-Fi frame
_LONGEST_FADE = 32  # bins at the edge of a frame: half of 20 MHz, so that the next frame is out of reach
_STRAY_DB = 15.0  # from the signal's median level, for a rough bin to matter
_FEW = 4  # rough, weak bins that the bottoms of fades explain


def is_in_fft_order(rows: np.ndarray) -> bool:
    """Whether there are more guard bins in the middle of the rows than at their ends."""
    levels, smooth, middle = _levels(rows), _smooth_bins(rows), rows.shape[1] // 2
    if _guard_width(levels) > _guard_width(np.fft.fftshift(levels)):
        return True
    # Filler at the signal's own level makes no cliff, but it is rough, and no fade is so strong.
    guard = slice(middle - _LEAST_GUARD, middle + _LEAST_GUARD + 1)
    if not (smooth[:_NEAR].any() and smooth[-_NEAR:].any()) or smooth[guard].any():
        return False
    return bool(np.median(levels[guard]) > np.median(levels[smooth]) - _CLIFF_DB)


def measured_bins(rows: np.ndarray) -> np.ndarray:
    """Which columns follow their neighbours, as a channel does. Failing that, which are not guard bins."""
    smooth, levels = _smooth_bins(rows), _levels(rows)
    if smooth.sum() >= _LEAST_TONES:
        return _up_to_the_cliff(_up_to_the_cliff(smooth, levels)[::-1], levels[::-1])[::-1]
    offsets = np.abs(np.arange(len(levels)) - len(levels) // 2)
    guard = _guard_width(np.fft.ifftshift(levels))
    inside = offsets < len(levels) // 2 - guard if guard else np.ones(len(levels), bool)
    is_null = (offsets == 0) & (np.abs(levels - np.median(levels[inside])) > _CLIFF_DB)
    return inside & ~is_null & _sample(rows).any(axis=0)


def stray_bins(rows: np.ndarray, columns: np.ndarray) -> int:
    """How many of `columns` are plainly no measurement. Zeros are taken as meant."""
    smooth = _smooth_bins(rows)
    if smooth.sum() < _LEAST_TONES:
        return 0
    levels = _levels(rows)
    excess = (levels - np.median(levels[smooth]))[columns]
    rough = (~smooth & _sample(rows).any(axis=0))[columns]
    loud = np.count_nonzero(rough & (levels[columns] > levels[smooth].max() + _CLIFF_DB))
    weak = np.count_nonzero(rough & (excess < -_STRAY_DB))
    return int(loud + weak) if loud or weak > _FEW else 0


def _up_to_the_cliff(measured: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`measured` with the tones above its last that are faded and noisy, but well above the guard bins."""
    end = np.flatnonzero(measured)[-1] + 1
    for edge in range(end, min(end + _LONGEST_FADE, len(levels) - _LEAST_GUARD + 1)):
        beyond = levels[edge : edge + _LEAST_GUARD] - np.median(levels[edge - _RIM : edge])
        if (np.abs(beyond) > _CLIFF_DB).all():
            added = (np.arange(len(levels)) >= end) & (np.arange(len(levels)) < edge) & (beyond < 0).all()
            return measured | added & (np.abs(levels - np.median(levels[end - 1 : edge])) < _CLIFF_DB)
    return measured


def _sample(rows: np.ndarray) -> np.ndarray:
    """Some of the rows, with zeros for what is not finite. An odd step meets rows that take turns."""
    rows = rows[:: len(rows) // _ROWS | 1].astype(complex)
    rows = np.where(np.isfinite(rows), rows, 0)
    filled = rows.any(axis=1)
    return rows[filled] / np.abs(rows).max() if filled.any() else rows


def _levels(rows: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.median(np.abs(_sample(rows)), axis=0) + np.finfo(float).eps)


def _guard_width(levels: np.ndarray) -> int:
    """The most bins on each side of the middle that a cliff parts from those beyond, or 0."""
    middle = len(levels) // 2
    widths = np.arange(_LEAST_GUARD, len(levels) - middle - _RIM)
    if not len(widths):
        return 0
    sides = levels[middle::-1], levels[middle:]
    rims = [np.median(side[widths[:, None] + 1 + np.arange(_RIM)], axis=1) for side in sides]
    steps = [np.abs(side[widths - 1] - rim) > _CLIFF_DB for side, rim in zip(sides, rims, strict=True)]
    for index in np.flatnonzero(steps[0] | steps[1])[::-1]:
        width = widths[index]
        drops = [rim[index] - side[: width + 1] for side, rim in zip(sides, rims, strict=True)]
        past = [(np.abs(drop) if width <= _MOST_FILLER else drop) > _CLIFF_DB for drop in drops]
        is_even = all(np.ptp(side[width + 1 : width + 3]) < _CLIFF_DB for side in sides)
        if is_even and np.concatenate([past[0], past[1][1:]]).mean() >= _GUARD_SHARE:
            return int(width)
    return 0


def _smooth_bins(rows: np.ndarray) -> np.ndarray:
    """The bins in runs along which, in most rows, each lies near the middle of its two neighbours."""
    rows = _sample(rows)
    smooth = np.zeros(rows.shape[1], bool)
    if rows.shape[1] < _LEAST_TONES:
        return smooth
    products = rows[:, 1:] * rows[:, :-1].conj()
    turn = np.exp(1j * np.angle(np.sum(np.exp(1j * np.angle(products)) * (products != 0), axis=1)))[:, None]
    triples = np.array([rows[:, :-2] * turn, rows[:, 1:-1], rows[:, 2:] / turn])
    bend = np.abs(triples[0] - 2 * triples[1] + triples[2]) ** 2
    limit = _ROUGH if rows.imag.any() else _ROUGH_AMPLITUDE
    is_straight = np.mean(bend < limit * np.mean(np.abs(triples) ** 2, axis=0), axis=0) > 0.5
    runs = np.flatnonzero(np.diff(is_straight, prepend=False, append=False)).reshape(-1, 2) + [0, 2]
    levels = _levels(rows)
    for start, stop in sorted(runs.tolist(), key=lambda run: run[0] - run[1]):
        near = slice(max(start - _NEAR, 0), stop + _NEAR)
        steps = np.abs(levels[near][smooth[near]] - np.median(levels[start:stop]))
        if stop - start >= _LEAST_RUN or (steps < _CLIFF_DB).any():
            smooth[start:stop] = True
    return smooth
