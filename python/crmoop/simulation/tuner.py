"""A primary receiver's front end: its filter, its mixer and its sampler."""

import numpy as np
from scipy import fft

from ..dsp.arrays import power_taper
from ..dsp.sample_buffer import SampleBuffer
from ..model.primary_user import PrimaryUser
from ..model.waveform import Waveform

_BINS_PER_SUBCARRIER = 64  # the filter's edge is a few bins wide, and must not reach a subcarrier beside it
_LEAST_OUTPUT_BINS = 4096  # so that the rate is right to one part in as many


class Tuner:
    """Turns our samples into those of a receiver that is tuned to `user` and samples at about `rate`.

    Its filter is flat across the band, and beside it follows the user's `selectivity`, or passes nothing.
    What passes beyond half of `rate` aliases, as behind a real filter, so no power is lost.

    The method is weighted overlap-add (Crochiere, 1980) in blocks of a fixed size, so the output does not
    depend on how the input is cut up. Output sample m is at the time m / `rate`.
    """

    def __init__(self, waveform: Waveform, user: PrimaryUser, rate: float) -> None:
        ratio = rate / waveform.samp_rate
        least = max(_BINS_PER_SUBCARRIER * waveform.fft_len, _LEAST_OUTPUT_BINS / ratio)
        self._size = size = 1 << int(np.ceil(np.log2(least)))
        self._hop_out = round(size * ratio / 2)
        self.rate = waveform.samp_rate * 2 * self._hop_out / size

        (low, high), skirt, freqs = user.sampled_band(waveform), user.skirt(waveform), fft.fftfreq(size)
        gains = np.where((low <= freqs) & (freqs < high), 1.0, skirt.at(freqs) if skirt else 0.0)
        self._passed = np.flatnonzero(gains)
        self._response = np.sqrt(gains[self._passed]).astype(np.float32)
        centre = 2 * round((low + high) / 4 * size)  # an even bin turns by whole cycles from block to block
        self._targets = (np.rint(freqs[self._passed] * size).astype(int) - centre) % (2 * self._hop_out)

        self._window_in, self._window_out = _window(size // 2), _window(self._hop_out)
        self._input = SampleBuffer(lead_in=size // 2)
        self._start = -size // 2
        self._tail = np.zeros(0, np.complex64)

    def tune(self, samples: np.ndarray) -> np.ndarray:
        """The output that these further samples complete."""
        self._input.append(samples)
        parts = [np.zeros(0, np.complex64)]
        while self._start + self._size <= self._input.end:
            head, tail = np.split(self._block(self._input.read(self._start, self._size)), 2)
            if len(self._tail):
                parts.append(self._tail + head)
            self._tail = tail
            self._start += self._size // 2
            self._input.forget_before(self._start)
        return np.concatenate(parts)

    def flush(self) -> np.ndarray:
        """The rest of the output, if silence follows."""
        return self.tune(np.zeros(self._size, np.complex64))

    def _block(self, samples: np.ndarray) -> np.ndarray:
        passed = fft.fft(samples * self._window_in, norm="forward")[self._passed] * self._response
        folded = np.empty(2 * self._hop_out, np.complex64)
        folded.real = np.bincount(self._targets, passed.real, len(folded))
        folded.imag = np.bincount(self._targets, passed.imag, len(folded))
        return fft.ifft(folded, norm="forward") * self._window_out


def _window(hop: int) -> np.ndarray:
    rise = power_taper(hop)
    return np.concatenate([rise, rise[::-1]])
