"""How a bin of noise scatters: as the mean of k exponential powers, which is Gamma(k)/k."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

DB = 10 / math.log(10)  # decibels in a natural logarithm of power
#: Bins that are worth one independent bin. A Hann window has 1.94 by variance, and 2.67 in the far tail.
BINS_A_LOOK = 2.5

_AVERAGES = np.geomspace(1, 1e6, 121)  # the last scatters by 0.004 dB, under what the tools print
_MEDIAN_STEPS = DB * np.log(special.fdtri(2 * _AVERAGES, 2 * _AVERAGES, 0.75))
_UNRELATED = 3  # bins apart, at which a window no longer ties two together
_MOST_STEPS = 2**17  # differences: their median is then good to 1%
_PARTS, _STEPS_A_PART = 8, 2000  # the span is judged in parts, since signals may stir up most of it
_HEAVY_TAIL_DB = 2.0  # the most that is allowed for gain that wobbles, on top of the noise's own scatter


def averages(level_db: np.ndarray) -> float:
    """k, from the median step between one sweep and the next, or else between bins.

    The ratio of two such powers is F(2k, 2k), so the median of |step| is that law's upper quartile in dB.
    Few steps give a k that errs on the low side, by two standard errors.
    """
    rows = level_db[: max(_MOST_STEPS // level_db.shape[1], 2)]
    for steps in (np.diff(rows, axis=0), rows[:, _UNRELATED:] - rows[:, :-_UNRELATED]):
        parts = np.array_split(np.abs(steps), np.clip(steps.size // _STEPS_A_PART, 1, _PARTS), axis=1)
        known = [values for part in parts if len(values := part[~np.isnan(part)])]
        if known and (step := np.quantile([np.median(values) for values in known], 0.25)) > 0:
            # A median of n has a relative error of 1.17/√n, and neighbouring steps are half alike.
            step *= 1 + 2 * 1.17 * math.sqrt(2 / sum(map(len, known)))
            return float(np.exp(np.interp(-math.log(step), -np.log(_MEDIAN_STEPS), np.log(_AVERAGES))))
    return float(_AVERAGES[-1])


def scatter_db(k: float) -> float:
    """The standard deviation of a bin in dB.

    >>> round(scatter_db(1), 2)
    5.57
    """
    return DB * math.sqrt(special.polygamma(1, k))


def exceeded_db(looks: float, probability: float, k: float = 1) -> float:
    """The level over the floor that a mean of this many looks exceeds with this probability.

    Where each bin is itself a mean of `k`, drifting gain makes the tail heavier, up to a log-normal's.
    """
    ideal = DB * math.log(special.gammainccinv(looks, probability) / looks)
    lognormal = -special.ndtri(probability) * scatter_db(looks)
    return max(ideal, min(lognormal, ideal + _HEAVY_TAIL_DB * (1 - 1 / k)))


@lru_cache(maxsize=1024)
def order_statistic_db(k: float, rank: int, count: int) -> tuple[float, float]:
    """The mean and the deviation, in dB over the noise's mean, of the `rank`th lowest of `count` bins.

    Its quantile follows Beta(rank, count + 1 - rank) (David and Nagaraja, Order Statistics, section 2.1).
    """
    quantiles = special.betaincinv(rank, count + 1 - rank, (np.arange(200) + 0.5) / 200)
    levels = DB * np.log(special.gammaincinv(k, quantiles) / k)
    return float(levels.mean()), float(levels.std())
