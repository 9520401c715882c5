"""Why a receiver hears a signal but no frames: the usual slips in setting up a radio."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ...dsp.arrays import phasors, power, smoothed
from ...model.waveform import Waveform
from .sync import MAX_OFFSET

_OVER_FLOOR = 2.0  # times the quietest part of the spectrum or of the time, from where there is a signal
_PREFIX_STANDING = 7.0  # standard deviations of the autocorrelation, by which a prefix must show
_RATES = 4.0  # a sample rate is looked for up to so many times too high or low
_EDGES = 2
_OFFSET_TRIES = (0, -1, 1)  # in steps of the receiver's own range, about the spectrum's shift


def hint(samples: np.ndarray, waveform: Waveform, has_frames: Callable[[np.ndarray], bool]) -> str:
    """What is likely wrong, or nothing if there is only noise. `has_frames` tries a receiver on samples."""
    size, samples = waveform.fft_len, samples - samples.mean()
    samples = samples[: len(samples) // size * size] / (np.abs(samples).max() + np.float32(1e-30))
    cells = power(fft.fftshift(fft.fft(samples.reshape(-1, size) * np.hanning(size)), axes=1))
    spectrum, lag = cells.mean(axis=0), _prefix_lag(samples, waveform)
    profiles = smoothed(spectrum, 5), smoothed(cells.mean(axis=1), 1 + 256 // size)
    if lag is None and not any(np.quantile(p, 0.97) > _OVER_FLOOR * np.quantile(p, 0.1) for p in profiles):
        return ""
    if has_frames(samples):
        return ""
    if has_frames(samples.conj()):
        return "its I and Q are swapped. Put a Complex Conjugate block before the receiver"
    if lag is not None and abs(lag - size) > max(size / 500, 0.5):
        return (
            f"its symbols are {lag} samples long, not {size}. Either the sample rate here is "
            f"{lag / size:.4g} times the transmitter's, or fft_len differs"
        )
    for offset in (
        shift + 2 * MAX_OFFSET * step for step in _OFFSET_TRIES for shift in _shifts(spectrum, waveform)
    ):
        if has_frames(samples * phasors(np.arange(len(samples)) * (-offset / size) % 1 * 2 * np.pi)):
            return (
                f"it is about {offset * waveform.spacing / 1e3:+.3g} kHz from the centre, and the receiver "
                f"finds {MAX_OFFSET * waveform.spacing / 1e3:.3g} kHz either way. Tune by that much"
            )
    if lag is not None:
        return (
            "it is OFDM of the right length. It is too weak, or cp_len or carriers are not the transmitter's"
        )
    return "it may be too weak, clipped, or another system's. Check the gains, the frequency and the waveform"


def _shifts(spectrum: np.ndarray, waveform: Waveform) -> set[int]:
    """In subcarriers: where our band fits the spectrum best, and where its edge is, whatever its notches."""
    size, occupied = waveform.fft_len, waveform.spread(np.ones(len(waveform.carriers)))
    overlap = fft.ifft(fft.fft(np.log(spectrum + 1e-30)) * fft.fft(occupied).conj()).real
    is_quiet = spectrum < _OVER_FLOOR * np.quantile(spectrum, 0.05)
    shifts = [int(overlap.argmax())]
    # Each end of a quiet stretch may be the band's lower edge. The longest few are tried.
    ends = np.flatnonzero(is_quiet & ~np.roll(is_quiet, -1))
    lengths = [np.roll(is_quiet, -end - 1)[::-1].argmin() for end in ends]
    shifts += (ends[np.argsort(lengths)[-_EDGES:]] + 1 - waveform.bins[0]).tolist()
    return {(shift + size // 2) % size - size // 2 for shift in shifts}


def _prefix_lag(samples: np.ndarray, waveform: Waveform) -> int | None:
    """A cyclic prefix repeats `fft_len` samples later, which is a peak in the autocorrelation."""
    size, spectrum = waveform.fft_len, power(fft.fft(samples, fft.next_fast_len(2 * len(samples))))
    first, last = max(int(size / _RATES), 8), min(int(size * _RATES), len(samples) // 2)
    correlation = np.abs(fft.ifft(spectrum)[: last + 1])
    least = _PREFIX_STANDING * np.median(correlation[first:])
    lag = first + int(correlation[first:].argmax())
    # The training repeats a whole symbol later, and among short frames that peak is the higher.
    prefix = round(lag * size / waveform.symbol_len) - 1
    prefix += int(correlation[prefix : prefix + 3].argmax())
    if correlation[prefix] > max(least, correlation[lag] / 4):
        return prefix
    return lag if correlation[lag] > least else None
