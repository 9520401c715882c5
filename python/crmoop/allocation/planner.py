"""From a channel to an allocation that keeps every limit once it has passed the amplifier."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.amplifier import Amplifier
from ..model.checks import FieldError, choice, flag, number, positive
from ..model.goal import Goal
from ..model.leakage import MODELS
from ..model.mask import Mask, checked_masks
from ..model.mask_windows import Nearest
from ..model.primary_user import PrimaryUser, checked_users
from ..model.scenario import Scenario
from ..model.waveform import Waveform
from .cancellation import LEAST_ADVANTAGE, MAX_FFT_LEN, Designer, advantage
from .cancellers import Cancellers
from .interference import InterferenceModel
from .loader import Infeasible as Infeasible, Loader, Terms
from .own_policy import Policy, checked_policy
from .policies import Loading

_FLAT_SNR = 1e3  # assumed of an unknown channel, at the highest even power that the limits allow
_MOST_RATE = Goal(0)


@dataclass(frozen=True)
class Allocation:
    """`power` has `fft_len` entries; `rate` is in bits per OFDM symbol; `interference` is watts by name.

    `note` says why the goal was missed, and `silent` why nothing may be sent. `masks` has each mask's
    fullest window, by name. `cancelling` are the signed indices of the cancellation carriers, which have no
    `power` of their own, but count in `total_power`.
    """

    power: np.ndarray
    rate: float = 0.0
    alpha: float = 0.0
    interference: dict[str, float] = field(default_factory=dict)
    note: str = ""
    silent: str = ""
    masks: dict[str, Nearest] = field(default_factory=dict, repr=False)
    cancellers: Cancellers | None = field(default=None, repr=False)
    cancelling_power: float = field(default=0.0, repr=False)

    @property
    def total_power(self) -> float:
        return float(self.power.sum()) + self.cancelling_power

    @property
    def cancelling(self) -> tuple[int, ...]:
        return tuple((self.cancellers.bins - len(self.power) // 2).tolist()) if self.cancellers else ()


class Planner:
    """Holds what changes slowly, so that `plan` can start from its last answer."""

    def __init__(
        self,
        waveform: Waveform,
        max_power: float,
        goal: Goal,
        users: Iterable[PrimaryUser] = (),
        *,
        margin_db: float = 0.5,
        policy: Policy = "moop",
        floor: float = 0.0,
        amplifier: Amplifier | None = None,
        leakage_model: str = "pulse",
        masks: Iterable[Mask] = (),
        cancellation: bool = False,
    ) -> None:
        if not isinstance(waveform, Waveform):
            raise FieldError("waveform", f"must be a Waveform, not a {type(waveform).__name__}")
        self.max_power, self.goal = positive("max_power", max_power, 1e12), goal
        self.floor = number("floor", floor, 0)
        #: The share of each limit that is aimed for.
        self.headroom = 10 ** (-number("margin_db", margin_db, 0, 100) / 10)
        self.model = InterferenceModel(waveform, amplifier, choice("leakage_model", leakage_model, MODELS))
        self.model.set_users(waveform, checked_users(users), checked_masks(masks))
        self._loaders: defaultdict[tuple[str, bool], Loader] = defaultdict(Loader)
        self._flat: tuple[object, np.ndarray] = None, np.zeros(0)
        #: Called from another thread when new cancellers are ready. If None, `plan` waits for them.
        self.on_design: Callable[[], None] | None = None
        self.designer: Designer | None = None
        self.use(*self.checked_method(policy, cancellation))

    @classmethod
    def for_scenario(cls, scenario: Scenario, policy: Policy = "moop") -> "Planner":
        """With every primary user of the scenario on the air."""
        ours = scenario.transmitter
        return cls(
            scenario.waveform,
            ours.max_power,
            ours.goal,
            scenario.primary_users,
            margin_db=ours.margin_db,
            policy=policy,
            amplifier=ours.known_amplifier,
            leakage_model=ours.leakage_model,
            masks=scenario.masks,
            cancellation=ours.cancellation,
        )

    @property
    def waveform(self) -> Waveform:
        return self.model.waveform

    @property
    def terms(self) -> Terms:
        return Terms(self.goal, self.policy, self.max_power, self.floor, self.headroom)

    def checked_method(self, policy: Policy, cancellation: bool) -> tuple[Policy, bool]:
        if flag("cancellation", cancellation) and self.waveform.fft_len > MAX_FFT_LEN:
            raise FieldError("cancellation", f"needs an fft_len of at most {MAX_FFT_LEN}")
        return checked_policy(policy), bool(cancellation)

    def use(self, policy: Policy, cancellation: bool) -> None:
        """A `checked_method`. Other policies stand for what is done without us, so they do not cancel."""
        self.policy, self.cancellation = policy, cancellation
        self.designer = (self.designer or Designer()) if cancellation and policy == "moop" else None
        if self.designer:
            self.designer.on_ready = self.on_design

    def plan(self, gamma: np.ndarray | None = None) -> Allocation:
        """The allocation for `fft_len` ratios of channel gain to noise, or for a good flat channel."""
        terms = self.terms
        gamma = (self._flat_gamma() if gamma is None else np.asarray(gamma, float))[self.waveform.bins]
        if self.designer is None:
            return self._allocation(*self._load("plan", gamma, terms, None))
        cancellers, cancelled = self.designer.cancellers(self.model, gamma, terms), None
        if cancellers is not None:
            with suppress(Infeasible):
                cancelled = self._load("plan", gamma, terms, cancellers)
        try:
            plain = self._load("plan", gamma, terms, None)
        except Infeasible:
            if cancelled is None:
                raise
            return self._allocation(*cancelled)
        if cancelled and advantage(cancelled[1], plain[1], gamma, terms) >= LEAST_ADVANTAGE:
            return self._allocation(*cancelled)
        return self._allocation(*plain)

    def sounding(self, cancellers: Cancellers | None = None) -> np.ndarray:
        """A safe allocation behind these cancellers, with something on every carrier that can bear it."""
        terms = Terms(_MOST_RATE, "moop", self.max_power, self.floor, self.headroom)
        power = self._load("sounding", self._flat_gamma()[self.waveform.bins], terms, cancellers)[1].power
        return self.waveform.spread(power / cancellers.cost if cancellers else power)

    def multipliers(self, allocation: Allocation) -> np.ndarray:
        """Those of the last plan, which was `allocation`: one for each user, and then that of `max_power`."""
        every = self._loaders["plan", allocation.cancellers is None].last.multipliers
        return np.append(every[: len(self.model.users)], every[-1])

    def _flat_gamma(self) -> np.ndarray:
        if self._flat[0] != (self.model.revision, self.max_power):
            self._flat = (self.model.revision, self.max_power), self._new_flat_gamma()
        return self._flat[1]

    def _new_flat_gamma(self) -> np.ndarray:
        carriers, loads = len(self.waveform.carriers), self.model.weights.sum(axis=1)
        counts = (loads > 0) & ~self.model.is_relative
        even = np.min(self.model.limits[counts] / loads[counts], initial=self.max_power / carriers)
        return np.full(self.waveform.fft_len, _FLAT_SNR / max(even, 1e-15 * self.max_power))

    def _load(
        self, purpose: str, gamma: np.ndarray, terms: Terms, cancellers: Cancellers | None
    ) -> tuple[InterferenceModel, Loading, np.ndarray]:
        loader = self._loaders[purpose, cancellers is None]
        model = self.model if cancellers is None else self.model.behind(cancellers)
        return model, *loader.load(model, gamma, terms)

    def _allocation(self, model: InterferenceModel, loading: Loading, watts: np.ndarray) -> Allocation:
        interference = dict(zip(model.names, watts[: len(model.names)].tolist(), strict=True))
        masks = {}
        if model.masks:
            shares = watts / np.maximum(model.allowed(loading.power), 1e-200)
            masks = model.windows.nearest(shares[len(model.users) :])
        power, cancelling_power = loading.power, 0.0
        if model.cancellers:
            power = power / model.cancellers.cost
            cancelling_power = float((loading.power - power).sum())
        return Allocation(
            self.waveform.spread(power),
            loading.rate,
            loading.alpha,
            interference,
            loading.note,
            masks=masks,
            cancellers=model.cancellers,
            cancelling_power=cancelling_power,
        )


def cancellation_gain(scenario: Scenario, gamma: np.ndarray | None = None) -> float:
    """The rate with cancellation over that without, on this channel. It is 1 where that cannot be told."""
    rates = []
    for cancellation in (True, False):
        ours = replace(scenario.transmitter, cancellation=cancellation)
        try:
            rates.append(Planner.for_scenario(replace(scenario, transmitter=ours)).plan(gamma).rate)
        except (FieldError, Infeasible):
            return 1.0
    return rates[0] / rates[1] if rates[1] else 1.0
