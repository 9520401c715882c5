"""A recording's samples as sweeps, by Welch's method: half-overlapping Hann windows, averaged."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...files.entry import FileError
from ...files.sigmf_file import BLOCK, Recording
from ...files.sweeps.spectra import Grid, Sweeps

_AVERAGES = 8  # windows in a sweep: noise then scatters by 1.6 dB, and a short burst is little diluted
_BIN = 2e3  # hertz, or the next finer: several to the narrowest channels in use, of 6.25 kHz
_LEAST_FFT, _MOST_FFT = 64, 2048
_LEAST_SWEEPS = 16  # a short recording gets coarser bins, for these


def fft_len(recording: Recording) -> int:
    longest = max(capture.stop - capture.start for capture in recording.captures)
    wanted = min(2 * recording.samp_rate / _BIN, 2 * longest / (_AVERAGES * _LEAST_SWEEPS))
    return 2 ** int(np.log2(np.clip(wanted, _LEAST_FFT, _MOST_FFT)))


def spectrogram(recording: Recording, center_freq: float) -> Iterator[Sweeps]:
    """In dB of full scale in a bin. `center_freq` is for the captures that name none."""
    size = fft_len(recording)
    shift, stride = size // 2, size // 2 * _AVERAGES
    if all(capture.stop - capture.start < stride + shift for capture in recording.captures):
        raise FileError(f"{recording.data_path}: is too short: a survey needs {stride + shift} samples")
    window = np.hanning(size + 1)[:-1].astype(np.float32)
    window /= np.sqrt(size * np.sum(window**2))
    bins = np.arange(0 if recording.is_complex else shift, size)  # real samples mirror the lower half
    step = recording.samp_rate / size
    for capture in recording.captures:
        centers = (capture.center_freq or center_freq) + (bins - shift) * step
        grid = Grid(centers - step / 2, centers + step / 2, 0 * bins, bins - bins[0])
        samples, first = np.zeros(0, np.complex64), capture.start
        for block in recording.blocks(BLOCK, capture.start, capture.stop):
            samples = np.concatenate([samples, block])
            if (count := (len(samples) - shift) // stride) < 1:
                continue
            spectra = fft.fft(sliding_window_view(samples, size)[::shift][: count * _AVERAGES] * window)
            power = np.square(np.abs(spectra), dtype=float).reshape(count, _AVERAGES, size).mean(axis=1)
            # A receiver's offset at DC is no user. The window keeps it in three bins.
            power[:, [-1, 0, 1]] = power[:, [-2, 2]].mean(axis=1, keepdims=True)
            power = fft.fftshift(power, axes=1)[:, bins]
            level_db = 10 * np.log10(np.where(power > 0, power, np.nan)).astype(np.float32)
            yield Sweeps(grid, (first + stride * np.arange(count)) / recording.samp_rate, level_db)
            samples, first = samples[count * stride :], first + count * stride
