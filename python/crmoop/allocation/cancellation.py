"""Chooses the cancellation carriers, and keeps them up to date as limits and channel change."""

import logging
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..model.goal import Goal
from .cancellers import BandForms, Cancellers
from .interference import InterferenceModel
from .loader import Infeasible, Loader, Terms
from .policies import Loading, even_rate

MAX_FFT_LEN = 2048  # the design's time and memory grow with its square
MAX_THETA = 1 << 16  # entries, with a column for every subcarrier: what a message may hold
#: Cancellers are used only if they gain this much in theory. The receiver takes them for noise, and its
#: estimates of the carriers beside them lose a little.
LEAST_ADVANTAGE = 1.03

_WIDTHS = (0, 1, 2, 3, 4, 6, 8)  # carriers on each side of a band that are tried as cancellers too
_DEPTH = 6  # carriers into a band. Those further in cancel next to nothing more
_NOTCHED = 0.03  # of the median power: a carrier in a band that has more is worth keeping for data
_ALTERNATIONS = 10
_SETTLED = 1.002
_LEAST_POWER_PRICE = 1e-4  # of a watt's worth on a typical carrier. With none, A_CC would be singular
_REDESIGN_DB = 4.0  # by which a limit, the power or the SNR must move
_KEPT = 8  # designs, for users that come and go


def advantage(new: Loading, old: Loading, gamma: np.ndarray, terms: Terms) -> float:
    """How many times better `new` serves the goal. One that trades rate for power is no gain."""
    goal, watts = terms.goal, (float(new.power.sum()), float(old.power.sum()))
    ratio = new.rate / max(old.rate, 1e-300)
    if goal.target_rate is not None:
        return ratio if new.note or old.note else watts[1] / max(watts[0], 1e-300)
    if goal.circuit_power is not None:
        gain = ratio * (watts[1] + goal.circuit_power) / max(watts[0] + goal.circuit_power, 1e-300)
    else:
        worth = (1 - goal.alpha) / even_rate(gamma, terms.max_power) * np.array([new.rate, old.rate])
        worth -= goal.alpha * np.array(watts) / terms.max_power
        gain = 1 + (worth[0] - worth[1]) / max(abs(worth[1]), 1e-300)
    return gain if ratio >= 1 else ratio


def design(model: InterferenceModel, gamma: np.ndarray, terms: Terms) -> Cancellers | None:
    """The best cancellers for this channel, or None if none are worth having.

    They are the carriers in the bands that bind, and some on each side. Under a floor every carrier in use
    must keep its data, so only the others are taken.
    """
    waveform, free_terms = model.waveform, terms._replace(floor=0.0)
    plain, loader = Loader().load(model, gamma, free_terms)[0], Loader()
    bands = np.vstack([np.reshape(model.bands, (-1, 2)), model.windows.bands])
    notches = _notches(bands[plain.multipliers[:-1] > 0], waveform.spread(plain.power))
    if not notches.any():
        return None
    filters = [np.array([[low, high, 1.0]]) for low, high in bands]
    for index, skirt in enumerate(model.skirts):
        filters[index] = np.vstack([filters[index], skirt.stairs()]) if skirt else filters[index]
    forms = BandForms(waveform, filters, model.image)
    in_use = waveform.spread(np.ones(len(gamma), bool))
    prices = _prices(model, plain, gamma, terms)
    best, gains, tried = None, [1.0 if terms.floor else LEAST_ADVANTAGE], set()
    for width in _WIDTHS:
        taken = _widened(notches, width)
        taken &= _widened(in_use & ~taken, width + _DEPTH) & ~(in_use & bool(terms.floor))
        taken[waveform.fft_len // 2] &= in_use[waveform.fft_len // 2]  # an empty DC shows a receiver's spur
        bins = np.flatnonzero(taken)
        if not 0 < len(bins) * waveform.fft_len <= MAX_THETA or bins.tobytes() in tried:
            continue
        tried.add(bins.tobytes())
        gain, cancellers = 0.0, None
        for _ in range(_ALTERNATIONS):
            trial = forms.best(bins, prices[:-1], prices[-1])
            behind = model.behind(trial)
            loading = loader.load(behind, gamma, free_terms)[0]
            prices = (prices + _prices(behind, loading, gamma, terms)) / 2  # a full step can oscillate
            # With every limit slack, the cancellers take more power than they need.
            binds = loading.multipliers[:-1].any()
            before, found = gain, advantage(loading, plain, gamma, terms) / (1 if binds else _SETTLED)
            if found > gain:
                gain, cancellers = found, trial
            if binds and abs(found - before) <= (_SETTLED - 1) * found:
                break
        best = cancellers if gain > max(gains) else best
        gains.append(gain)
        if len(gains) > 3 and gains[-1] < gains[-2] < gains[-3]:
            break
    return best


def _notches(bands: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The subcarriers that touch one of these bands, and have next to no power."""
    size = len(power)
    edges = bands[np.isfinite(bands).all(axis=1)] * size + size // 2
    is_near = (np.arange(size) >= edges[:, :1] - 0.5) & (np.arange(size) <= edges[:, 1:] + 0.5)
    return is_near.any(axis=0) & (power <= _NOTCHED * np.median(power[power > 0] if power.any() else 0))


def _widened(chosen: np.ndarray, width: int) -> np.ndarray:
    return np.convolve(chosen, np.ones(2 * width + 1))[width : width + len(chosen)] > 0


def _prices(model: InterferenceModel, loading: Loading, gamma: np.ndarray, terms: Terms) -> np.ndarray:
    """What a watt in each limit's band costs, and last a watt in all.

    That one is what the limits leave of a watt's worth on a typical carrier, so a mask's cap counts too.
    """
    scale = (1 - loading.alpha) / even_rate(gamma, terms.max_power) / math.log(2)
    gamma = gamma if model.cancellers is None else gamma / model.cancellers.cost
    on = loading.power > 0
    worth, of_limits = (scale * gamma / (1 + gamma * loading.power))[on], loading.multipliers[:-1]
    if not on.any():
        return np.append(of_limits * model.coupling, 1.0)
    left = np.median(worth - of_limits @ model.weights[:, on])
    return np.append(of_limits * model.coupling, max(left, _LEAST_POWER_PRICE * np.median(worth), 1e-300))


@dataclass(frozen=True)
class _Design:
    cancellers: Cancellers | None
    levels_db: np.ndarray
    goal: Goal


class Designer:
    """Cancellers are safe for any limits on the bands that they were made for, so a design can be late.

    It is made in the caller's thread, unless there is `on_ready`: that is then called from another.
    """

    def __init__(self) -> None:
        self.on_ready: Callable[[], None] | None = None
        self._designs: OrderedDict[Hashable, _Design] = OrderedDict()
        self._made: tuple[Hashable, _Design] | None = None
        self.is_busy = False

    def collect(self) -> bool:
        """Take in the design that has become ready. True if there was one."""
        if self._made is None:
            return False
        (key, self._designs[key]), self._made, self.is_busy = self._made, None, False
        while len(self._designs) > _KEPT:
            self._designs.popitem(last=False)
        return True

    def cancellers(self, model: InterferenceModel, gamma: np.ndarray, terms: Terms) -> Cancellers | None:
        """The best that there are yet. They are for a flat channel, and so hold as this one fades."""
        self.collect()
        if not (gamma.any() and len(model.limits)) or terms.goal == Goal(1):
            return None
        typical = float(np.median(gamma[gamma > 0]))
        levels = np.append(model.limits / np.maximum(model.coupling, 1e-200), [terms.max_power, typical])
        wanted = _Design(None, 10 * np.log10(levels.clip(1e-200, 1e200)), terms.goal)
        known = self._designs.get(model.geometry)
        is_stale = known is None or known.goal != wanted.goal
        if known is not None:
            self._designs.move_to_end(model.geometry)
            is_stale |= bool(np.abs(known.levels_db - wanted.levels_db).max() > _REDESIGN_DB)
        if is_stale and not self.is_busy:
            self.is_busy = True
            job = model.frozen(), np.full(len(gamma), typical), terms, wanted
            if self.on_ready:
                threading.Thread(target=self._make, args=job, daemon=True).start()
            else:
                self._make(*job)
                self.collect()
                known = self._designs[model.geometry]
        return known.cancellers if known else None

    def _make(self, model: InterferenceModel, gamma: np.ndarray, terms: Terms, wanted: _Design) -> None:
        try:
            wanted = replace(wanted, cancellers=design(model, gamma, terms))
        except Infeasible:  # the plan without cancellers says why
            pass
        except Exception as error:  # that plan is safe too
            logging.getLogger(__name__).warning("going on without cancellation, which failed: %r", error)
        self._made = model.geometry, wanted
        if self.on_ready:
            self.on_ready()
