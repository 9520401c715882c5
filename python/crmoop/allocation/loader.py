"""Solves for one allocation after another against an interference model, each from the last answer."""

import math
from typing import NamedTuple

import numpy as np

from ..model.goal import Goal
from .interference import InterferenceModel, Tangent
from .own_policy import Policy, PolicyError
from .policies import Loading, Posed, even_rate

_ROUNDS = 40
_TOLERANCE = 5e-3  # of a limit, by which a tangent may be wrong near it
_ROUNDING = 1e-9  # of a limit, by which an answer may pass it
_SHAVED = 1e-4  # of the power, beyond what a first trim takes off by proportion
_NEWLY_WATCHED = 16  # windows a round: the worst of each run of neighbours that are over their limits
_MOST_WATCHED = 48  # beyond which those that do not bind are let go, so that the compiled solver is used
_MOST_ROWS = 112  # which bounds a plan's time. What the other windows are over by is taken off afterwards
#: A relative mask is aimed at by this share more, since the limiter cannot turn a burst down to meet it.
_RELATIVE_HEADROOM = 10 ** (-0.5 / 10)
_RELATIVE_TOLERANCE = 0.03
_PLAIN_STEPS = 3  # after which the iteration for a relative mask is damped
_SLIDING_ROUNDS = 12  # in which an iteration that converges more than halves its error
_NO_NEARER = 0.97  # the least error over the greatest, in rounds that do not
_NEXT_TO_NOTHING, _COLLAPSED = 1e-3, 1e-9  # of max_power
_OUTSIDE = (
    "no useful allocation was found inside {}. Backing off does not meet a relative mask: "
    "see that center_freq is in its channel, raise rolloff or backoff, or leave out the carriers near it"
)


class Infeasible(ValueError):
    """No allocation keeps the limits."""


class Terms(NamedTuple):
    """What an allocation is to achieve, and with what. `headroom` is the share of each limit to aim for."""

    goal: Goal
    policy: Policy
    max_power: float
    floor: float
    headroom: float


class _Setting:
    """What follows from a model and the terms alone, and so is kept from one estimate to the next.

    `tangent` is that at the last answer, as of the model's `lesson`. `posed` is the last problem, with the
    limits that are its rows, for as long as no answer can change it.
    """

    def __init__(self, model: InterferenceModel, terms: Terms) -> None:
        self.key = model.revision, terms
        self.floor = terms.floor * model.cancellers.cost if model.cancellers is not None else terms.floor
        self.least = np.zeros(len(model.waveform.carriers)) + self.floor
        self.aims = model.limits * terms.headroom
        self.tangent: Tangent | None = None
        self.lesson = model.lesson
        self.posed: tuple[Posed, np.ndarray] | None = None
        self.cap: np.ndarray | float = math.inf
        if not model.has_relative:  # or else these depend on the allocation
            _check_unavoidable(model, self.least, model.limits, terms)
            self.cap = _cap(model, self.least, self.floor, terms.headroom)


class Loader:
    """Regrowth is convex in the total power, so this solves against its tangent until the two agree.

    Of a mask's many windows few bind. Only those that have been over their limits are rows of the problem.
    """

    def __init__(self) -> None:
        self._last: Loading | None = None
        self._users: tuple = ()
        self._windows: object = None
        self._watched = np.zeros(0, int)  # among the windows
        self._setting: _Setting | None = None

    @property
    def last(self) -> Loading:
        """The last answer, before anything was trimmed off it."""
        assert self._last is not None
        return self._last

    def load(self, model: InterferenceModel, gamma: np.ndarray, terms: Terms) -> tuple[Loading, np.ndarray]:
        """The loading, with a multiplier for each of the model's limits, and the watts at each.

        Behind cancellers, a carrier's power includes theirs.
        """
        last, self._last = self._last_for(model), None
        setting, self._setting = self._setting, None
        if setting is None or setting.key != (model.revision, terms):
            setting = _Setting(model, terms)
        rate_scale, least, has_relative = None, setting.least, model.has_relative
        if model.cancellers is not None:
            rate_scale = even_rate(gamma, terms.max_power)
            gamma = gamma * model.cancellers.is_data / model.cancellers.cost
        guess, tangent = (least, None) if last is None else (last.power, setting.tangent)
        if has_relative:
            if not guess.sum() > least.sum():
                guess, tangent = np.full(len(gamma), terms.max_power / len(gamma)), None
            _check_unavoidable(model, least, model.allowed(guess * terms.max_power / guess.sum()), terms)
        if tangent is None or setting.lesson is not model.lesson:
            setting.lesson = model.lesson
            tangent = model.tangent(guess, leakage=None if tangent is None else tangent.leakage)
        overs: list[float] = []  # by what share a relative mask was missed, in each round that did not settle
        for step in range(_ROUNDS):
            try:
                posed, kept = self._pose(model, setting, tangent, guess, terms)
                last = _solved(posed, kept, model, gamma, terms.goal, last, rate_scale)
            except PolicyError:
                raise
            except ValueError as error:
                raise Infeasible(str(error)) from None
            before, found = tangent, model.tangent(last.power)
            is_damped = has_relative and step >= _PLAIN_STEPS
            guess = (guess + last.power) / 2 if is_damped else last.power
            tangent = model.tangent(guess) if is_damped else found
            aims = _aims(model, last.power, terms.headroom) if has_relative else setting.aims
            if has_relative and not last.power.sum() > _COLLAPSED * terms.max_power:
                _check_not_shut(model, found.watts, aims, kept[:-1][posed.bounds[:-1] == 0])
            if self._watch_more(model, found.watts, aims):
                setting.posed = None
                continue
            if has_relative and not _is_settled(model, found.watts, aims, last.multipliers):
                overs.append(_worst_relative_excess(model, found.watts, aims))
                if _is_sliding(overs):
                    guess = guess * _COLLAPSED
                    tangent = model.tangent(guess)
                    overs.clear()
                continue
            if (found.is_exact and before.is_exact) or _agree(before, found, last.power, aims):
                break
        assert last is not None
        self._last, self._setting, setting.tangent = last, setting, found
        if len(self._watched) > _MOST_WATCHED:
            self._watched = self._watched[last.multipliers[len(model.users) + self._watched] > 0]
            setting.posed = None
        if has_relative and not terms.goal.alpha and last.power.sum() < _NEXT_TO_NOTHING * terms.max_power:
            at_floor = np.flatnonzero(model.is_relative & (last.multipliers[:-1] > 0) & (found.watts > 0))
            if len(at_floor):
                last = last._replace(note=last.note or _OUTSIDE.format(model.describe(at_floor[0])))
        return _trimmed(model, last, found.watts, gamma, least, terms.headroom)

    def _pose(
        self, model: InterferenceModel, setting: _Setting, tangent: Tangent, guess: np.ndarray, terms: Terms
    ) -> tuple[Posed, np.ndarray]:
        """The problem near `guess`, and the index of each of its rows among the limits and `max_power`."""
        is_lasting = tangent.is_exact and not model.has_relative
        if is_lasting and setting.posed:
            return setting.posed
        users = len(model.users)
        kept = np.concatenate([np.arange(users), users + self._watched, [len(model.limits)]])
        rows, bounds = _constraints(model, tangent, guess, kept[:-1], terms.headroom)
        cap = _cap(model, guess, setting.floor, terms.headroom) if model.has_relative else setting.cap
        posed = Posed(len(guess), rows, bounds, terms.max_power, terms.policy, setting.floor, cap), kept
        setting.posed = posed if is_lasting else None
        return posed

    def _last_for(self, model: InterferenceModel) -> Loading | None:
        """The last answer. Each user keeps its multiplier as others come and go, and a new one has none."""
        last, users, has_same_windows = self._last, self._users, self._windows is model.windows
        self._users, self._windows = model.users, model.windows
        if not has_same_windows:
            self._watched = self._watched[:0]
        if last is None or (users is model.users and has_same_windows):
            return last
        known = dict(zip((user.name for user in users), last.multipliers.tolist(), strict=False))
        of_users = [known.get(user.name, 0.0) for user in model.users]
        of_windows = last.multipliers[len(users) : -1] if has_same_windows else np.zeros(len(model.windows))
        return last._replace(multipliers=np.concatenate([of_users, of_windows, last.multipliers[-1:]]))

    def _watch_more(self, model: InterferenceModel, watts: np.ndarray, aims: np.ndarray) -> bool:
        if not len(model.windows) or len(self._watched) >= _MOST_ROWS:
            return False
        shares = (watts / np.maximum(aims, 1e-200))[len(model.users) :]
        shares[self._watched] = 0
        if not np.count_nonzero(shares > 1 + _TOLERANCE):
            return False
        beside = np.maximum(np.append(shares[1:], 0), np.append(0, shares[:-1]))
        peaks = np.flatnonzero((shares > 1 + _TOLERANCE) & (shares >= beside))
        self._watched = np.append(self._watched, peaks[np.argsort(-shares[peaks])[:_NEWLY_WATCHED]])
        return bool(len(peaks))


def _solved(
    posed: Posed,
    kept: np.ndarray,
    model: InterferenceModel,
    gamma: np.ndarray,
    goal: Goal,
    last: Loading | None,
    rate_scale: float | None,
) -> Loading:
    """The answer from the `last` one. Both have a multiplier for every limit, not only those `kept`."""
    start, alpha = (None, None) if last is None else (last.multipliers[kept], last.alpha)
    loading = posed.allocate(gamma, goal, model.waveform.symbol_time, start, alpha, rate_scale)
    if not model.masks:
        return loading
    multipliers = np.zeros(len(model.limits) + 1)
    multipliers[kept] = loading.multipliers
    return loading._replace(multipliers=multipliers)


def _aims(model: InterferenceModel, power: np.ndarray, headroom: float) -> np.ndarray:
    return np.maximum(model.limits, model.allowed(power) * _RELATIVE_HEADROOM) * headroom


def _cap(
    model: InterferenceModel, guess: np.ndarray, floor: np.ndarray | float, headroom: float
) -> np.ndarray | float:
    return np.maximum(model.cap(guess * _RELATIVE_HEADROOM) * headroom, floor) if model.masks else math.inf


def _constraints(
    model: InterferenceModel, tangent: Tangent, guess: np.ndarray, kept: np.ndarray, headroom: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and bounds of the `kept` limits, near `guess`.

    A relative window may hold a share s of the total power, so its row is w - s, which the solver cannot
    take where it is negative. Those carriers earn room instead, at the powers of the guess.
    """
    rows = tangent.rows(model.weights, kept)
    fixed, offset = model.limits[kept] * headroom, tangent.offset[kept]
    bounds = fixed + offset
    if model.has_relative:
        aims = _aims(model, guess, headroom)[kept]
        net = rows - (aims / max(guess.sum(), 1e-300))[:, None]
        earned = np.maximum(-net, 0) @ guess + offset
        by_share = (aims > fixed) & (earned > 0)
        rows[by_share], bounds[by_share] = np.maximum(net[by_share], 0), earned[by_share]
    return rows, np.maximum(bounds, 0)


def _check_not_shut(model: InterferenceModel, watts: np.ndarray, aims: np.ndarray, shut: np.ndarray) -> None:
    """Next to no power is left. Refuse that if a relative window is still over, or is one of the `shut`."""
    shares = watts / np.maximum(aims, 1e-300)
    shares[shut] = math.inf
    worst = int(np.argmax(np.where(model.is_relative, shares, 0)))
    if shares[worst] > 1 + _RELATIVE_TOLERANCE and not model.limits[worst]:
        raise Infeasible(_OUTSIDE.format(model.describe(worst)))


def _is_settled(model: InterferenceModel, watts: np.ndarray, aims: np.ndarray, prices: np.ndarray) -> bool:
    """Whether no relative window is over its aim, and those that bind are at it."""
    over = (watts / np.maximum(aims, 1e-200) - 1)[model.is_relative]
    binds = prices[:-1][model.is_relative] > 0
    return bool(np.all(np.where(binds, np.abs(over), over) <= _RELATIVE_TOLERANCE))


def _worst_relative_excess(model: InterferenceModel, watts: np.ndarray, aims: np.ndarray) -> float:
    return float((watts / np.maximum(aims, 1e-200) - 1)[model.is_relative].max())


def _is_sliding(overs: list[float]) -> bool:
    """Whether the rounds only lower the power, and come no nearer to a relative mask.

    Only the mask's floor ends that. Left to go there a few dB a plan, the link would end on a deep step in
    power, through which a relative mask cannot be held.
    """
    if len(overs) < _SLIDING_ROUNDS:
        return False
    recent = overs[-_SLIDING_ROUNDS:]
    return min(recent) > max(_RELATIVE_TOLERANCE, _NO_NEARER * max(recent))


def _agree(before: Tangent, found: Tangent, power: np.ndarray, aims: np.ndarray) -> bool:
    assumed = before.assumed(found.leakage, power.sum())
    near = np.maximum(assumed, found.watts) > (1 - _TOLERANCE) * aims
    return not np.count_nonzero(near & (np.abs(found.watts - assumed) > _TOLERANCE * aims))


def _trimmed(
    model: InterferenceModel,
    loading: Loading,
    watts: np.ndarray,
    gamma: np.ndarray,
    least: np.ndarray,
    headroom: float,
) -> tuple[Loading, np.ndarray]:
    """Take off what the tangent, or a window that was no row, left over a limit."""
    for attempt in range(_ROUNDS):
        limits = model.allowed(loading.power) * headroom
        over = (watts > limits * (1 + _ROUNDING)).nonzero()[0]
        if not len(over):
            return loading, watts
        spurious = model.leak + model.rounding
        shares = np.maximum(limits - spurious, 0)[over] / np.maximum(watts - spurious, 1e-300)[over]
        power = least + (loading.power - least) * float(shares.min()) * (1 - _SHAVED * 1.25**attempt)
        loading = loading._replace(power=power, rate=float(np.log2(1 + gamma * power).sum()))
        watts = model.tangent(power).watts
    worst = int(over[shares.argmin()])
    if model.is_relative[worst]:
        raise Infeasible(_OUTSIDE.format(model.describe(worst)))
    raise Infeasible("the amplifier's distortion cannot be brought under the limits")


def _check_unavoidable(
    model: InterferenceModel, least: np.ndarray, allowed: np.ndarray, terms: Terms
) -> None:
    """Refuse a limit that the radio's leak and noise, or the floor, breaks by itself."""
    limits, spurious = allowed * terms.headroom, model.leak + model.rounding
    if np.any((spurious >= limits) & (spurious > 0) & (limits > 0)):
        worst = int(np.argmax(spurious / np.where(limits > 0, limits, math.inf)))
        over_db = 10 * math.log10(spurious[worst] / limits[worst])
        if model.leak[worst] > model.rounding[worst]:
            cause, cure = "carrier leak", "Move center_freq away from that band, or lower carrier_leak"
        else:
            cause, cure = "converter's rounding noise", "Use more dac_bits, each of which gives 6 dB"
        raise Infeasible(
            f"the radio's {cause} alone is {over_db:.1f} dB too much for {model.describe(worst)}. "
            f"{cure}, or turn the radio's gain down, with less max_power or backoff"
        )
    if terms.floor and len(over := np.flatnonzero(model.tangent(least).watts > limits)):
        raise Infeasible(f"a floor of {terms.floor:g} W a carrier is over {model.describe(int(over[0]))}")
