"""Chooses the cancellation carriers for one set of constraints.

Cancellers and powers depend on each other, so they are found in turn. At given prices on each limit and on
power, the best cancellers are a least-squares problem (see `cancellers`). Solving for the powers behind those
gives new prices.
"""

import math

import numpy as np

from ..model.goal import Goal
from .cancellers import BandForms, Cancellers
from .constraints import Constraints
from .iteration import settle
from .policies import Loading, even_rate
from .warm_start import WarmStart

MAX_FFT_LEN = 2048  # the design's time and memory grow with its square
MAX_THETA = 1 << 16  # entries, with a column for every subcarrier: what a message may hold
#: Cancellers are used only if they gain this much in theory. The receiver takes them for noise, and its
#: estimates of the carriers beside them lose a little.
LEAST_ADVANTAGE = 1.03

_WIDTHS = (0, 1, 2, 3, 4, 6, 8)  # carriers on each side of a band that are tried as cancellers too
_DEPTH = 6  # carriers into a band. Those further in cancel next to nothing more
_NOTCHED = 0.03  # of the median power: a carrier in a band that has more is worth keeping for data
_ALTERNATIONS = 10  # at most, for one choice of carriers
_SETTLED = 1.002  # the ratio of two alternations' gains at which they end
_LEAST_POWER_PRICE = 1e-4  # of a watt's worth on a typical carrier. With none, A_CC would be singular


def advantage(new: Loading, old: Loading, gamma: np.ndarray, goal: Goal, max_power: float) -> float:
    """How many times better `new` serves the goal than `old`. One that trades rate for power is no gain."""
    new_watts = float(new.power.sum())
    old_watts = float(old.power.sum())
    rate_ratio = new.rate / max(old.rate, 1e-300)
    if goal.target_rate is not None:
        is_target_missed = new.note or old.note
        return rate_ratio if is_target_missed else old_watts / max(new_watts, 1e-300)
    if rate_ratio < 1:
        return rate_ratio
    if goal.circuit_power is not None:
        return rate_ratio * (old_watts + goal.circuit_power) / max(new_watts + goal.circuit_power, 1e-300)
    per_bit = (1 - goal.alpha) / even_rate(gamma, max_power)
    new_worth = per_bit * new.rate - goal.alpha * new_watts / max_power
    old_worth = per_bit * old.rate - goal.alpha * old_watts / max_power
    return 1 + (new_worth - old_worth) / max(abs(old_worth), 1e-300)


def design(constraints: Constraints, gamma: np.ndarray, goal: Goal) -> Cancellers | None:
    """The best cancellers for (N,) SNRs for one watt, or None if none are worth having.

    They are the carriers in the bands that bind, and some on each side. Ever more of those are tried, until
    the gain has fallen twice running.
    """
    search = _Search(constraints, gamma, goal)
    best = None
    gains = [1.0 if constraints.limits.floor else LEAST_ADVANTAGE]
    for bins in _choices(constraints, search.plain):
        gain, cancellers = search.best_on(bins)
        if gain > max(gains):
            best = cancellers
        gains.append(gain)
        if len(gains) > 3 and gains[-1] < gains[-2] < gains[-3]:
            break
    return best


class _Search:
    """Alternates between cancellers and powers. Each try starts from the prices that the last one left.

    `plain` is the answer with no cancellers. The floor is left out throughout, since a design may be what
    makes room for it.
    """

    def __init__(self, constraints: Constraints, gamma: np.ndarray, goal: Goal) -> None:
        self._constraints = constraints.without_floor()
        self._gamma = gamma
        self._goal = goal
        self.plain = settle(self._constraints, gamma, goal, "moop").loading
        self._prices = _prices(constraints, self.plain, gamma)
        self._start: WarmStart | None = None
        self._forms: BandForms | None = None  # costly, and not needed if there is nothing to try

    def best_on(self, bins: np.ndarray) -> tuple[float, Cancellers | None]:
        """The greatest advantage over `plain` with cancellers on these bins, and the cancellers."""
        self._forms = self._forms or _band_forms(self._constraints)
        best_gain = 0.0
        best = None
        for _ in range(_ALTERNATIONS):
            trial = self._forms.best(bins, self._prices[:-1], self._prices[-1])
            loading = self._solve_behind(trial)
            gain = advantage(loading, self.plain, self._gamma, self._goal, self._constraints.limits.max_power)
            binds = loading.multipliers[:-1].any()
            if not binds:  # the cancellers then take more power than they need
                gain /= _SETTLED
            is_settled = binds and abs(gain - best_gain) <= (_SETTLED - 1) * gain
            if gain > best_gain:
                best_gain = gain
                best = trial
            if is_settled:
                break
        return best_gain, best

    def _solve_behind(self, cancellers: Cancellers) -> Loading:
        behind = self._constraints.behind(cancellers)
        settled = settle(behind, self._gamma, self._goal, "moop", self._start)
        self._start = settled.start
        new_prices = _prices(behind, settled.loading, self._gamma)
        self._prices = (self._prices + new_prices) / 2  # a full step can oscillate
        return settled.loading


def _band_forms(constraints: Constraints) -> BandForms:
    """Each row's filter is a list of steps: low edge, high edge and gain."""
    filters = [np.array([[low, high, 1.0]]) for low, high in constraints.bands]
    for row, (_, skirt) in enumerate(constraints.filters):
        if skirt:
            filters[row] = np.vstack([filters[row], skirt.stairs()])
    return BandForms(constraints.waveform, filters, constraints.image)


def _choices(constraints: Constraints, plain: Loading) -> list[np.ndarray]:
    """The sets of bins to try as cancellers, from the narrowest."""
    waveform = constraints.waveform
    dc = waveform.fft_len // 2
    binding = constraints.bands[plain.multipliers[:-1] > 0]
    notches = _notches(binding, waveform.spread(plain.power))
    in_use = waveform.spread(np.ones(len(plain.power), bool))
    choices = {}
    for width in _WIDTHS:
        taken = _widened(notches, width)
        taken &= _widened(in_use & ~taken, width + _DEPTH)  # near enough to the data to cancel it
        if constraints.limits.floor:  # every carrier in use must then keep its data
            taken &= ~in_use
        taken[dc] &= in_use[dc]  # an empty DC shows a receiver's spur
        bins = np.flatnonzero(taken)
        if 0 < len(bins) * waveform.fft_len <= MAX_THETA:
            choices[bins.tobytes()] = bins
    return list(choices.values())


def _notches(bands: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Which of the `fft_len` subcarriers touch one of these bands, and have next to no power."""
    size = len(power)
    edges = bands[np.isfinite(bands).all(axis=1)] * size + size // 2
    bins = np.arange(size)
    touches = (bins >= edges[:, :1] - 0.5) & (bins <= edges[:, 1:] + 0.5)
    median = np.median(power[power > 0]) if power.any() else 0.0
    return touches.any(axis=0) & (power <= _NOTCHED * median)


def _widened(chosen: np.ndarray, width: int) -> np.ndarray:
    """Those `chosen`, and all within `width` of one."""
    return np.convolve(chosen, np.ones(2 * width + 1))[width : width + len(chosen)] > 0


def _prices(constraints: Constraints, loading: Loading, gamma: np.ndarray) -> np.ndarray:
    """What a watt in each row's band costs, and last a watt in all.

    That one is what the limits leave of a watt's worth on a typical carrier, so a mask's cap counts too.
    """
    multipliers = loading.multipliers[:-1]
    in_bands = multipliers * constraints.coupling
    is_on = loading.power > 0
    if not is_on.any():
        return np.append(in_bands, 1.0)
    per_nat = (1 - loading.alpha) / even_rate(gamma, constraints.limits.max_power) / math.log(2)
    if constraints.cancellers is not None:
        gamma = gamma / constraints.cancellers.cost
    worth = (per_nat * gamma / (1 + gamma * loading.power))[is_on]
    left = np.median(worth - multipliers @ constraints.weights[:, is_on])
    return np.append(in_bands, max(left, _LEAST_POWER_PRICE * np.median(worth), 1e-300))
