"""How much of each subcarrier's power falls in a band: the paper's ϖ."""

from functools import lru_cache

import numpy as np
from scipy.special import sici

from .checks import choice, number, positive
from .waveform import Waveform

MODELS = ("pulse", "sinc")

_STEPS_PER_LOBE = 32
_TABULATED_LOBES = 8192  # or four sample rates if that is more; further out the tail follows its asymptote
_FAR = 1e6  # sample rates, which stand for infinity
_ALIGNED = 1e-7  # subcarriers, within which two bands count as a whole number apart
_ROUNDING = 1e-15  # the closed forms cancel to about this; no share is reported below it


def leakage(waveform: Waveform, center_freq: float, bandwidth: float, model: str = "pulse") -> np.ndarray:
    """The share of each subcarrier's power that lands in a band.

    Args:
        waveform: Our signal.
        center_freq: The middle of the band, in hertz.
        bandwidth: Its width, in hertz.
        model: `pulse` integrates the spectrum of the sampled pulse, prefix and window included. Beyond half
            the sample rate, which samples cannot describe, it integrates that of the continuous-time pulse.
            `sinc` is the paper's T ∫ sinc²(T f) df, with T the symbol time including the prefix.

    Returns:
        `fft_len` shares from 0 to 1, with DC at `fft_len // 2`.

    Examples:
        >>> w = Waveform(64, 16, 1e6, 900e6)
        >>> round(float(leakage(w, 900e6, 1e6)[0]), 9)
        1.0
    """
    choice("model", model, MODELS)
    offset = number("center_freq", center_freq) - waveform.center_freq
    half = positive("bandwidth", bandwidth) / 2
    low, high = offset - half, offset + half
    if model == "sinc":
        return np.maximum(_continuous(waveform, low, high, rolloff=0), 0.0)

    edge = waveform.samp_rate / 2
    share = np.zeros(waveform.fft_len)
    if max(low, -edge) < min(high, edge):
        share += np.maximum(_sampled(waveform, max(low, -edge), min(high, edge)), _ROUNDING)
    for start, stop in ((low, min(high, -edge)), (max(low, edge), high)):
        if start < stop:
            share += _continuous(waveform, start, stop, waveform.rolloff)
    return np.clip(share, np.finfo(float).tiny, 1.0)


def leakage_rows(waveform: Waveform, bands: np.ndarray, model: str = "pulse") -> np.ndarray:
    """`leakage` for each of many `bands`, whose edges are in cycles a sample.

    Within the samples, a band that is whole subcarriers from another has the same row, shifted.
    """
    size, rate = waveform.fft_len, waveform.samp_rate
    centres, widths = bands.mean(axis=1), bands[:, 1] - bands[:, 0]
    shifts = np.floor(centres * size + _ALIGNED)
    is_sampled = (np.abs(bands).max(axis=1) <= 0.5) & (model == "pulse")
    keys = np.rint(np.column_stack([centres * size - shifts, widths * size]) / _ALIGNED).tolist()
    rows = np.empty((len(bands), size))
    first: dict[tuple[float, ...], tuple[np.ndarray, float]] = {}  # its row twice over, and its shift
    for index, key in enumerate(map(tuple, keys)):
        if is_sampled[index] and key in first:
            twice, shift = first[key]
            start = int(shift - shifts[index]) % size
            rows[index] = twice[start : start + size]
        else:
            centre = waveform.center_freq + centres[index] * rate
            rows[index] = leakage(waveform, centre, widths[index] * rate, model)
            if is_sampled[index]:
                first[key] = np.tile(rows[index], 2), shifts[index]
    return rows


def weighted_leakage(waveform: Waveform, stairs: np.ndarray, model: str = "pulse") -> np.ndarray:
    """The sum of `leakage` over rows of (low, high, weight), with edges in cycles a sample."""
    if model == "sinc":
        return _weighted_continuous(waveform, stairs, 0)
    share = beyond_samples(waveform, stairs)
    if len(inside := clipped(stairs, -0.5, 0.5)):
        terms = lag_terms(inside, len(_correlation(waveform)))
        share += np.maximum(_from_lags(waveform, terms), _ROUNDING * inside[:, 2].max())
    return share


def beyond_samples(waveform: Waveform, stairs: np.ndarray) -> np.ndarray:
    """The part of `weighted_leakage` that lies beyond half the sample rate."""
    outside = np.vstack([clipped(stairs, -_FAR, -0.5), clipped(stairs, 0.5, _FAR)])
    return _weighted_continuous(waveform, outside, waveform.rolloff)


def _weighted_continuous(waveform: Waveform, stairs: np.ndarray, rolloff: int) -> np.ndarray:
    share, rate = np.zeros(waveform.fft_len), waveform.samp_rate
    for low, high, weight in clipped(stairs, -_FAR, _FAR):
        share += weight * _continuous(waveform, low * rate, high * rate, rolloff)
    return share


def clipped(stairs: np.ndarray, low: float, high: float) -> np.ndarray:
    """The parts of these rows of (low, high, weight) that lie from `low` to `high`."""
    parts = np.column_stack([stairs[:, :2].clip(low, high), stairs[:, 2]])
    return parts[parts[:, 0] < parts[:, 1]]


def lag_terms(stairs: np.ndarray, count: int) -> np.ndarray:
    """∫ w(f) exp(-j2π f m) df for the first lags m, where w is the sum of rows of (low, high, weight)."""
    low, high, weight = stairs.T[:, :, None]
    lags = np.arange(count)
    terms = weight * (high - low) * np.sinc((high - low) * lags) * np.exp(-1j * np.pi * (high + low) * lags)
    return terms.sum(axis=0)


def pulse(waveform: Waveform) -> np.ndarray:
    """The envelope of one symbol as the stock cyclic prefixer shapes it."""
    rise = np.sin(np.pi / 2 * np.arange(1, waveform.flank_len + 1) / (waveform.flank_len + 1)) ** 2
    return np.concatenate([rise, np.ones(waveform.symbol_len - waveform.flank_len), rise[::-1]])


def _sampled(waveform: Waveform, low: float, high: float) -> np.ndarray:
    """Σ_m R[m] ∫ exp(-j2π (f - f_k) m) df over the band, where R is the pulse's autocorrelation."""
    band = np.array([[low / waveform.samp_rate, high / waveform.samp_rate, 1.0]])
    return _from_lags(waveform, lag_terms(band, len(_correlation(waveform))))


def _from_lags(waveform: Waveform, terms: np.ndarray) -> np.ndarray:
    terms = terms * _correlation(waveform)
    terms[1:] *= 2  # the negative lags are the conjugates
    folded = np.append(terms, np.zeros(-len(terms) % waveform.fft_len)).reshape(-1, waveform.fft_len).sum(0)
    return np.fft.fftshift(np.fft.ifft(folded).real) * waveform.fft_len


@lru_cache(maxsize=4)
def _correlation(waveform: Waveform) -> np.ndarray:
    """R[m] / R[0], which every band shares."""
    envelope = pulse(waveform)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(envelope, 2 * len(envelope))) ** 2)[: len(envelope)]
    return correlation / correlation[0]


def _continuous(waveform: Waveform, low: float, high: float, rolloff: int) -> np.ndarray:
    """The continuous-time pulse's share in a band, as a difference of tails to keep far bands exact."""
    start = (low - waveform.offsets) * waveform.symbol_time
    stop = (high - waveform.offsets) * waveform.symbol_time
    near, far = (_tail(np.abs(x), waveform.symbol_len, rolloff) for x in (start, stop))
    return np.where(start * stop >= 0, np.abs(near - far), 1 - near - far)


def _tail(lobes: np.ndarray, symbol_len: int, rolloff: int) -> np.ndarray:
    """The share of the power further than `lobes` / T from the subcarrier, on one side."""
    if rolloff < 2:
        exact = 0.5 - sici(2 * np.pi * lobes)[0] / np.pi + lobes * np.sinc(lobes) ** 2
        return np.where(lobes < 1e6, exact, 1 / (2 * np.pi**2 * np.maximum(lobes, 1)))
    grid, tail = _windowed_tail(symbol_len, rolloff)
    return np.interp(lobes, grid, tail) * (grid[-1] / np.maximum(lobes, grid[-1])) ** 5


@lru_cache(maxsize=4)
def _windowed_tail(symbol_len: int, rolloff: int) -> tuple[np.ndarray, np.ndarray]:
    """The tail of sinc²(x) [cos(π β x) / (1 - (2 β x)²)]², the raised-cosine pulse with β = rolloff / T."""
    beta = rolloff / symbol_len
    grid = np.arange(max(_TABULATED_LOBES, 4 * symbol_len) * _STEPS_PER_LOBE + 1) / _STEPS_PER_LOBE
    x = (grid[:-1] + grid[1:]) / 2
    density = (np.sinc(x) * np.pi / 4 * (np.sinc(beta * x + 0.5) + np.sinc(beta * x - 0.5))) ** 2
    beyond = 1 / (320 * np.pi**2 * beta**4 * grid[-1] ** 5)
    tail = np.cumsum(np.append(density / _STEPS_PER_LOBE, beyond)[::-1])[::-1]
    return grid, tail / (2 * tail[0])
