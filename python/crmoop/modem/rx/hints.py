"""Why a receiver hears a signal but no frames: the usual slips in setting up a radio.

A slip that can be undone, such as swapped I and Q or a wrong frequency, is undone on a copy of the samples,
and a fresh receiver tries the copy. The symbols' length is measured from the cyclic prefix.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ...dsp.arrays import phasors, power, smoothed
from ...model.waveform import Waveform
from .sync import MAX_OFFSET

# There is a signal if the loud part of the spectrum, or of the time, is this many times its quiet part.
_SIGNAL_OVER_FLOOR = 2.0
_LOUD_QUANTILE = 0.97
_QUIET_QUANTILE = 0.1
_FLOOR_QUANTILE = 0.05  # of the spectrum, when the band's edge is looked for: the band may fill nearly all
_SMOOTHING_BINS = 5  # the spectrum and the power over time are averaged, so that noise alone looks flat
_SMOOTHING_SAMPLES = 256

_PREFIX_OVER_MEDIAN = 7.0  # times the autocorrelation's median size, by which a prefix must show
_PREFIX_OVER_TRAINING = 0.25  # of the training's peak, which the prefix's peak reaches even in short frames
_MAX_RATE_RATIO = 4.0  # a sample rate is looked for up to so many times too high or low
_SHORTEST_LAG = 8  # samples. Any band-limited signal is correlated over less
_LENGTH_TOLERANCE = 0.002  # of `fft_len`: ten times the clock offset that the receiver follows

_BAND_EDGES_TRIED = 2  # each costs three runs of a receiver
_OFFSET_STEPS = (0, -1, 1)  # in widths of the receiver's own range, about the spectrum's shift


def hint(samples: np.ndarray, waveform: Waveform, has_frames: Callable[[np.ndarray], bool]) -> str:
    """Say why these samples gave no frame.

    Args:
        samples: Enough of the stream to hold a few frames.
        waveform: The receiver's waveform.
        has_frames: Whether a fresh receiver finds a frame in the samples that it is given.

    Returns:
        What is likely wrong with the signal and what to do, to follow "a signal was heard, but no frame:".
        It is empty if there is only noise, or if the samples do hold frames.
    """
    fft_len = waveform.fft_len
    samples = samples - samples.mean()
    peak = np.abs(samples).max() + np.float32(1e-30)
    samples = samples[: len(samples) // fft_len * fft_len] / peak
    spectrogram = power(fft.fftshift(fft.fft(samples.reshape(-1, fft_len) * np.hanning(fft_len)), axes=1))
    heard_len = _measure_fft_len(samples, waveform)

    if heard_len is None and not _has_signal(spectrogram):
        return ""
    if has_frames(samples):
        return ""
    if has_frames(samples.conj()):
        return "its I and Q are swapped. Put a Complex Conjugate block before the receiver"
    if heard_len is not None and abs(heard_len - fft_len) > _LENGTH_TOLERANCE * fft_len:
        return (
            f"its symbols are {heard_len} samples long, not {fft_len}. Either the sample rate here is "
            f"{heard_len / fft_len:.4g} times the transmitter's, or fft_len differs. Set both ends alike"
        )
    offset = _find_large_offset(samples, spectrogram.mean(axis=0), waveform, has_frames)
    if offset is not None:
        return (
            f"it is about {offset * waveform.spacing / 1e3:+.3g} kHz from the centre, and the receiver "
            f"finds {MAX_OFFSET * waveform.spacing / 1e3:.3g} kHz either way. Tune by that much"
        )
    if heard_len is not None:
        return (
            "it is OFDM of the right length, but too weak or of another waveform. Raise the gain, and "
            "check that cp_len and carriers are the transmitter's"
        )
    return "it may be too weak, clipped, or another system's. Check the gains, the frequency and the waveform"


def _has_signal(spectrogram: np.ndarray) -> bool:
    """Whether some frequencies or some times stand out, in powers of shape (times, bins)."""
    fft_len = spectrogram.shape[1]
    by_frequency = smoothed(spectrogram.mean(axis=0), _SMOOTHING_BINS)
    by_time = smoothed(spectrogram.mean(axis=1), 1 + _SMOOTHING_SAMPLES // fft_len)
    return any(
        np.quantile(profile, _LOUD_QUANTILE) > _SIGNAL_OVER_FLOOR * np.quantile(profile, _QUIET_QUANTILE)
        for profile in (by_frequency, by_time)
    )


def _find_large_offset(
    samples: np.ndarray, spectrum: np.ndarray, waveform: Waveform, has_frames: Callable[[np.ndarray], bool]
) -> float | None:
    """A carrier offset in subcarriers whose removal reveals frames, if the spectrum suggests one."""
    shifts = _likely_shifts(spectrum, waveform)
    for step in _OFFSET_STEPS:
        for shift in shifts:
            offset = shift + 2 * MAX_OFFSET * step
            # Whole cycles are dropped, since `phasors` works in single precision.
            cycles = np.arange(len(samples)) * (-offset / waveform.fft_len) % 1
            if has_frames(samples * phasors(cycles * 2 * np.pi)):
                return offset
    return None


def _likely_shifts(spectrum: np.ndarray, waveform: Waveform) -> set[int]:
    """The subcarriers by which our band may have moved, given the power in each bin from the lowest up."""
    fft_len = waveform.fft_len
    occupied = waveform.spread(np.ones(len(waveform.carriers)))
    overlap = fft.ifft(fft.fft(np.log(spectrum + 1e-30)) * fft.fft(occupied).conj()).real
    shifts = [int(overlap.argmax())]

    # Notches in the allocation mislead that overlap. But each end of a quiet stretch may be the band's lower
    # edge, so the ends of the longest stretches are tried as well.
    is_quiet = spectrum < _SIGNAL_OVER_FLOOR * np.quantile(spectrum, _FLOOR_QUANTILE)
    ends = np.flatnonzero(is_quiet & ~np.roll(is_quiet, -1))
    lengths = [np.roll(is_quiet, -end - 1)[::-1].argmin() for end in ends]
    lower_edges = ends[np.argsort(lengths)[-_BAND_EDGES_TRIED:]] + 1
    shifts += (lower_edges - waveform.bins[0]).tolist()
    return {(shift + fft_len // 2) % fft_len - fft_len // 2 for shift in shifts}


def _measure_fft_len(samples: np.ndarray, waveform: Waveform) -> int | None:
    """The signal's FFT length in our samples, or None if the signal does not look like OFDM.

    A cyclic prefix repeats one FFT length later, which is a peak in the autocorrelation.
    """
    fft_len = waveform.fft_len
    shortest = max(int(fft_len / _MAX_RATE_RATIO), _SHORTEST_LAG)
    longest = min(int(fft_len * _MAX_RATE_RATIO), len(samples) // 2)
    spectrum = power(fft.fft(samples, fft.next_fast_len(2 * len(samples))))
    correlation = np.abs(fft.ifft(spectrum)[: longest + 1])
    threshold = _PREFIX_OVER_MEDIAN * np.median(correlation[shortest:])
    peak_lag = shortest + int(correlation[shortest:].argmax())

    # The training repeats a whole symbol later, and among short frames the training's peak is the higher.
    # If the highest peak is the training's, the prefix's is within a sample of this lag.
    nearest = round(peak_lag * fft_len / waveform.symbol_len)
    prefix_lag = nearest - 1 + int(correlation[nearest - 1 : nearest + 2].argmax())
    if correlation[prefix_lag] > max(threshold, _PREFIX_OVER_TRAINING * correlation[peak_lag]):
        return prefix_lag
    if correlation[peak_lag] > threshold:
        return peak_lag
    return None
