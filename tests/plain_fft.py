"""Interference by a plain FFT of samples, with none of the product's code."""

import numpy as np
from scipy.fft import next_fast_len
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


def sliding_power(samples, samp_rate, low, high):
    """The mean power between two offsets in every 100 ms, sample by sample, behind an ideal filter."""
    window = round(0.1 * samp_rate)
    padded = np.pad(np.asarray(samples, complex), window)
    offsets = np.fft.fftfreq(len(padded), 1 / samp_rate)
    energy = np.cumsum(np.abs(np.fft.ifft(np.fft.fft(padded) * ((offsets >= low) & (offsets < high)))) ** 2)
    return (energy[window:] - energy[:-window])[window:-window] / window


def binds(levels):
    """Whether no window is over its limit, and the typical one is within 1.5 dB of it."""
    return levels.max() <= 0 and np.median(levels) > -1.5


def db_over_mask(samples, waveform, mask):
    """The centre in hertz of each sliding window, and its level over the time on the air.

    A window across a step has the higher level. The ends are rounded off, since a cut leaks.
    """
    samples, half = np.asarray(samples, complex), mask.resolution / 2
    shape = tukey(len(samples), 0.01)
    spectrum = np.fft.fftshift(np.abs(np.fft.fft(samples * shape)) ** 2)
    spectrum /= len(samples) * np.sum(shape[samples != 0] ** 2)
    freqs = waveform.center_freq + np.fft.fftshift(np.fft.fftfreq(len(samples), 1 / waveform.samp_rate))
    below = np.cumsum(spectrum)
    at, levels = np.array(mask.points).T
    steps = np.flatnonzero(np.diff(at) == 0)
    centres = np.arange(freqs[0] + half, freqs[-1] - half, half / 25)
    flush = np.append(at[steps] - half, at[steps] + half)
    centres = np.union1d(centres, flush[(flush > centres[0]) & (flush < centres[-1])])
    watts = np.interp(centres + half, freqs, below) - np.interp(centres - half, freqs, below)
    allowed = np.exp(np.interp(centres, at, np.log(np.minimum(levels, 1e30))))
    for step in steps:
        allowed[np.abs(centres - at[step]) < half * (1 - 1e-6)] = levels[step : step + 2].max()
    if mask.relative:
        reference = np.ptp(np.interp(mask.band, freqs, below)) if mask.band else watts.max()
        allowed = np.where(allowed < 1, np.maximum(allowed * reference, mask.floor), 1e30)
    return centres, 10 * np.log10(watts / allowed + 1e-30)


def heard_by(samples, waveform, user, start, stop):
    """The watts that `user` gets in every 100 ms from `start` to `stop` seconds, sample by sample.

    Its filter is ideal, and rings for long. So the samples before and after that time, when we may send far
    more into its band, are cut off first, and the cuts are rounded over 2 ms.
    """
    rate, window = waveform.samp_rate, round(0.1 * waveform.samp_rate)
    first, last = round(start * rate), round(min(stop * rate, len(samples)))
    stretch = np.array(samples[first:last], complex)
    rise = np.sin(np.linspace(0, np.pi / 2, round(0.002 * rate))) ** 2
    if first:
        stretch[: len(rise)] *= rise
    stretch[-len(rise) :] *= rise[::-1]
    spectrum = np.fft.fft(stretch, next_fast_len(len(stretch) + window))
    if user.bandwidth:
        offsets = np.abs(waveform.center_freq + np.fft.fftfreq(len(spectrum), 1 / rate) - user.center_freq)
        gain = np.zeros(len(offsets))
        if user.selectivity:
            at, gains = np.array([(user.bandwidth / 2, 1.0), *user.selectivity]).T
            gain = np.exp(np.interp(offsets, at, np.log(gains)))
        spectrum *= np.sqrt(np.where(offsets <= user.bandwidth / 2, 1.0, gain))
    energy = np.cumsum(np.abs(np.fft.ifft(spectrum)[: len(stretch)]) ** 2)
    return (energy[window:] - energy[:-window]) / window * user.coupling


def stretches_on_air(samples, samp_rate, step):
    """Each 100 ms of time on the air, `step` seconds apart, with the pauses in it."""
    on_air, window = np.flatnonzero(samples), round(0.1 * samp_rate)
    for first in range(0, len(on_air) - window, round(step * samp_rate)):
        yield samples[on_air[first] : on_air[first + window]]
