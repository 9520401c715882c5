"""Which part of a recording is a user's signal, and how loud that is."""

import logging
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..dsp.arrays import power
from ..dsp.band_energy import taper
from ..files.recorded_user import LEAST_SAMPLES, playable_len
from ..files.sigmf_file import BLOCK, Recording

_EDGE = 0.05  # of the band: the width of each of the filter's edges, which lie inside it
_BINS_IN_BAND = 32  # of a spectrum that measures the band: fine enough to place it, and brief beside a burst
_MOST_BINS = 2**16
_MOST_BLOCKS = 64  # spread over a long recording, so that measuring takes about a second
_OUTSIDE = 0.005  # of the power, on each side of the occupied bandwidth
_SIGNAL_OVER_FLOOR = 2.0  # 3 dB, for a band to hold a signal
_LEAST_SHARE = 1e-6  # of the recording's power, for the same; less may be the window's leakage
_BURST = 0.1  # of the typical power while it sends: a spectrum under that is a pause
_CUT_OFF = 0.2  # the share of the signal outside the band from which the user is told

_log = logging.getLogger(__name__)


class RecordedBand(NamedTuple):
    """The band lies around `offset`, in hertz from the recording's centre.

    `burst_power` is the mean power in it while the user sends, and `pause_power` that between its bursts,
    or 0 if it never pauses.
    """

    offset: float
    burst_power: float
    pause_power: float


def edge_width(width: float, samp_rate: float) -> float:
    """Hertz of each edge of the filter. Its response is long if they are narrow beside the sample rate."""
    return min(max(_EDGE * width, samp_rate / _MOST_BINS), width / 2)


def band_filter(freqs: np.ndarray, low: float, high: float, edge: float) -> np.ndarray:
    """An amplitude gain of 1 between raised-cosine edges, and of 0 from `low` and `high` outwards."""
    return np.sin(np.pi / 2 * np.clip(np.minimum(freqs - low, high - freqs) / edge, 0, 1)) ** 2


def recorded_span(recording: Recording) -> tuple[float, float]:
    """Real samples say everything twice."""
    return -recording.samp_rate / 2 * recording.is_complex, recording.samp_rate / 2


@lru_cache(maxsize=64)
def find_band(
    recording: Recording, center_freq: float, width: float, _stamp: tuple[int, ...]
) -> RecordedBand:
    """The band at `center_freq`, if the recording has a signal there; or else that with the most signal."""
    rate, length = recording.samp_rate, playable_len(recording)
    if length < recording.length:
        _log.warning("%s: is retuned at sample %d, and only played up to there", recording.path, length)
    size = 2 ** math.ceil(math.log2(_BINS_IN_BAND * rate / width))
    size = min(max(size, LEAST_SAMPLES), _MOST_BINS, 2 ** int(math.log2(length)))
    freqs = fft.fftshift(fft.fftfreq(size, 1 / rate))
    lowest, highest = recorded_span(recording)
    spectrum = sum((spectra.sum(axis=0) for spectra in _spectra(recording, size)), np.zeros(size))[
        freqs >= lowest
    ]

    offset = math.inf if recording.center_freq is None else center_freq - recording.center_freq
    was_recorded = lowest < offset < highest
    if not (was_recorded and _holds_a_signal(spectrum, np.abs(freqs[freqs >= lowest] - offset) <= width / 2)):
        offset, share = _fullest(spectrum, freqs[freqs >= lowest], width)
        if was_recorded and width < highest - lowest:
            text = "%s: has no signal at %.9g Hz, so the one %+.6g Hz from its centre is moved there"
            _log.warning(text, recording.path, center_freq, offset)
        if share < 1 - _CUT_OFF:
            text = "%s: only %.0f%% of its signal fits the user's bandwidth of %g Hz, and the rest is cut off"
            _log.warning(text, recording.path, 100 * share, width)

    low, high = max(offset - width / 2, lowest), min(offset + width / 2, highest)
    gains = band_filter(freqs, low, high, edge_width(high - low, rate)) ** 2
    powers = np.concatenate([np.einsum("ij,j->i", spectra, gains) for spectra in _spectra(recording, size)])
    if not powers.any():
        raise ValueError(f"{recording.path}: is silent in the user's band, so it cannot be its recording")
    # Weighted by itself, the mean power is that of the bursts, however rare they are.
    is_burst = powers >= _BURST * np.sum(powers**2) / powers.sum()
    pause_power = np.median(powers[~is_burst]) if np.mean(~is_burst) > _BURST else 0.0
    return RecordedBand(offset, float(powers[is_burst].mean()), float(pause_power))


def _spectra(recording: Recording, size: int) -> Iterator[np.ndarray]:
    """Rows of the power in each bin, with DC in the middle. They overlap by half, to miss no burst."""
    length, window = playable_len(recording), taper("hann", size)
    starts = range(0, length - size + 1, BLOCK)
    for start in starts[:: -(-len(starts) // _MOST_BLOCKS)]:
        samples = recording.read(start, min(start + BLOCK + size // 2, length))
        frames = np.lib.stride_tricks.sliding_window_view(samples, size)[:: size // 2]
        yield fft.fftshift(power(fft.fft(frames * window, norm="forward")), axes=1)


def _holds_a_signal(spectrum: np.ndarray, band: np.ndarray) -> bool:
    """A signal that fills the recording is its own floor."""
    if not band.any() or spectrum[band].sum() < _LEAST_SHARE * spectrum.sum():
        return False
    loud = spectrum > _SIGNAL_OVER_FLOOR * _floor(spectrum)
    return bool(loud[band].any() or not loud.any())


def _floor(spectrum: np.ndarray) -> float:
    return float(np.median(spectrum))


def _fullest(spectrum: np.ndarray, freqs: np.ndarray, width: float) -> tuple[float, float]:
    """The centre of the band that holds the most signal, and the share of the signal in it."""
    signal = np.where(spectrum > _SIGNAL_OVER_FLOOR * _floor(spectrum), spectrum, 0)
    if signal.sum() < spectrum.sum() / 2:  # most of the power is spread evenly
        signal = spectrum
    below = np.cumsum(signal) / (signal.sum() or 1)
    edges = freqs + (freqs[1] - freqs[0]) / 2
    low, high = freqs[np.minimum(np.searchsorted(below, [_OUTSIDE, 1 - _OUTSIDE]), len(freqs) - 1)]
    if high - low <= width:
        return float(low + high) / 2, 1.0
    shares = np.interp(freqs + width / 2, edges, below) - np.interp(freqs - width / 2, edges, below)
    best = np.flatnonzero(shares >= shares.max() - 2 * _OUTSIDE)
    middle = best[len(best) // 2]
    return float(freqs[middle]), float(shares[middle])
