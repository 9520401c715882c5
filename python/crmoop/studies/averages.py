"""Means and their 95% confidence intervals, from sums that tasks can add up."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..model.checks import whole

MAX_REALIZATIONS = 10**9


class Estimate(NamedTuple):
    """A `mean` and the half-width of its interval, which is 0 for one draw. Numbers, or arrays of them."""

    mean: Any
    margin: Any

    def at(self, index: Any) -> "Estimate":
        return Estimate(self.mean[index], self.margin[index])


def sums(values: ArrayLike) -> np.ndarray:
    """The count, sum and sum of squares along the last axis, which they replace."""
    values = np.asarray(values, float)
    count = np.full(values.shape[:-1], values.shape[-1])
    return np.stack([count, values.sum(axis=-1), (values * values).sum(axis=-1)], axis=-1)


def estimate(totals: np.ndarray) -> Estimate:
    """
    >>> [round(float(x), 2) for x in estimate(sums([1, 2]) + sums([3]))]
    [2.0, 2.48]
    """
    count, first, second = np.moveaxis(totals, -1, 0)
    mean = first / count
    variance = second / count - mean**2
    return Estimate(mean, _margin(variance * (variance > 1e-13 * mean**2), count))  # less is rounding


def ratio(top: np.ndarray, bottom: np.ndarray, product: np.ndarray) -> Estimate:
    """The ratio of two means by the delta method, from the sums of each and of their product."""
    count, below = top[..., 0], np.where(bottom[..., 1] > 0, bottom[..., 1], np.inf)
    mean = top[..., 1] / below
    variance = (top[..., 2] - 2 * mean * product[..., 1] + mean**2 * bottom[..., 2]) / count
    return Estimate(mean, _margin(variance, count) * count / below)


def chunks(realizations: int, size: int) -> range:
    """The first realisation of each task. The split, and so each draw, ignores the number of workers."""
    return range(0, whole("realizations", realizations, 1, MAX_REALIZATIONS), size)


def _margin(variance: np.ndarray, count: np.ndarray) -> np.ndarray:
    freedom = np.maximum(count - 1, 1)
    return stdtrit(freedom, 0.975) * np.sqrt(np.maximum(variance, 0) / freedom) * (count > 1)
