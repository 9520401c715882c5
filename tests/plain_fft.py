"""Interference by a plain FFT of samples, with none of the product's code."""

import numpy as np
from scipy.signal.windows import tukey


def band_power(samples, samp_rate, low, high):
    """The mean power between two offsets from the centre, in hertz."""
    offsets = np.fft.fftfreq(len(samples), 1 / samp_rate)
    spectrum = np.abs(np.fft.fft(samples)) ** 2 / len(samples) ** 2
    return spectrum[(offsets >= low) & (offsets < high)].sum()


def db_over_limit(samples, waveform, user, start=0.0, stop=np.inf, taper=False):
    """For every 100 ms from `start` to `stop`, in steps of 25 ms; |x|² is watts.

    A window's cut ends leak by chance. `taper` rounds them off, for runs that do not repeat exactly.
    """
    rate, low, high = waveform.samp_rate, -np.inf, np.inf
    if user.bandwidth:
        low, high = user.center_freq - waveform.center_freq + np.array([-0.5, 0.5]) * user.bandwidth
    window, last = round(0.1 * rate), round(min(stop * rate, len(samples)))
    firsts = range(round(start * rate), last - window + 1, window // 4)
    shape = tukey(window, 0.004 * taper)
    shape /= np.sqrt(np.mean(shape**2))
    watts = np.array(
        [band_power(samples[first : first + window] * shape, rate, low, high) for first in firsts]
    )
    assert len(watts), "the recording is shorter than one window"
    return 10 * np.log10(watts * user.coupling / user.limit + 1e-30)
