"""The distribution of noise's energy in some bins of a windowed FFT."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import gammainccinv, ndtri

#: w[n] = Σ (-1)^m a[m] cos(2πmn/N). A tone on a bin reaches one bin further for each term after the first.
COSINE_TERMS = {
    "rectangular": (1.0,),
    "hann": (0.5, 0.5),
    "blackman_harris": (0.35875, 0.48829, 0.14128, 0.01168),  # sidelobes 92 dB down
}
_MOST_EXACT = 256  # bins; for more, the eigenvalues are samples of w², by Szegő's theorem
_NEAR_THE_MEAN = 1e-3  # deviations, inside which the saddlepoint's correction is 0/0 and its limit is used


def taper(name: str, size: int) -> np.ndarray:
    """The window with unit mean power, so that noise has the same power in a bin under each."""
    phase = 2 * np.pi * (np.arange(size) + 0.5) / size
    window = np.sum([(-1) ** m * a * np.cos(m * phase) for m, a in enumerate(COSINE_TERMS[name])], axis=0)
    return window / np.sqrt(np.mean(window**2))


def noise_quantiles(window: np.ndarray, band: np.ndarray, dwell: int, tails: Sequence[float]) -> np.ndarray:
    """The energies that white noise of unit power in a bin exceeds with the probabilities `tails`.

    A window correlates the bins of `band`. With λ the eigenvalues of their covariance, the energy of
    `dwell` spectra is Σ λ Gamma(dwell), whose cumulant function is K(s) = -dwell Σ log(1 - λs). Its tail
    at x = K'(s) is Q(w + log(u / w) / w), with w² = 2(sx - K) and u² = s² K''(s): the saddlepoint
    approximation in Barndorff-Nielsen's form. Where the λ are all 1, the gamma distribution is used.
    """
    bins = np.flatnonzero(band)
    if len(bins) == 1 or np.ptp(window) == 0:
        return gammainccinv(len(bins) * dwell, np.asarray(tails))
    if len(bins) <= _MOST_EXACT:
        covariance = fft.ifft(window**2)[bins[:, None] - bins]
        weights = np.maximum(np.linalg.eigvalsh(covariance), 0)
    else:
        weights = window[((np.arange(len(bins)) + 0.5) * len(window) / len(bins)).astype(int)] ** 2
    skew = np.sum(weights**3) / (3 * math.sqrt(dwell) * np.sum(weights**2) ** 1.5)

    def saddle(log_gap: float) -> tuple[float, float]:
        """x and its normal deviate, at the s that lies exp(log_gap) of the way from the pole to 0."""
        s = -math.expm1(log_gap) / weights.max()
        tilted = weights / (1 - weights * s)
        x = dwell * tilted.sum()
        u = s * math.sqrt(dwell * np.sum(tilted**2))
        if abs(u) < _NEAR_THE_MEAN:
            return x, u + skew
        w = math.copysign(math.sqrt(2 * (s * x + dwell * np.log1p(-weights * s).sum())), s)
        return x, w + math.log(u / w) / w

    def quantile(tail: float) -> float:
        return saddle(brentq(lambda log_gap: saddle(log_gap)[1] + ndtri(tail), -10, 10))[0]

    return np.array([quantile(tail) for tail in tails])
