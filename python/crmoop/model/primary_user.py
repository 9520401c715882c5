"""A licensed user, and what the transmitter knows of the channel to it."""

import math
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chndtrix, ndtri

from .checks import FieldError, choice, number, positive, settle
from .leakage import leakage
from .waveform import Waveform

KNOWLEDGE = ("path_loss", "statistics", "full")
FADING = ("rayleigh", "rician", "lognormal")
MAX_USERS = 1024
MAX_NAME_LEN = 256


@dataclass(frozen=True)
class PrimaryUser:
    """A receiver that may get at most `limit` watts from us.

    With no band it is co-channel, and all our power counts. `csi` says what is known of its channel:
    the `path_loss` alone; its `statistics` too (`fading` with mean power `mean_gain`, a Rician
    `k_factor` or a log-normal deviation `shadowing_db`); or, with `full`, the fading's power `gain`.

    `on_air` ((start, stop) pairs in seconds; None is always) drives a PU source and the simulated
    channel. `signal_power` is what our receiver hears of this user in that channel, in watts.

    >>> round(PrimaryUser("tv", 1e-13, 100, csi="statistics").coupling * 1e10, 3)
    2.303
    """

    name: str
    limit: float
    path_loss_db: float
    center_freq: float | None = None
    bandwidth: float | None = None
    csi: str = "path_loss"
    confidence: float = 0.9
    mean_gain: float = 1.0
    gain: float | None = None
    fading: str = "rayleigh"
    k_factor: float | None = None
    shadowing_db: float | None = None
    on_air: Sequence[tuple[float, float]] | None = None
    signal_power: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or len(self.name) > MAX_NAME_LEN:
            problem = f"must be text of 1 to {MAX_NAME_LEN} characters, not {reprlib.repr(self.name)}"
            raise FieldError("name", problem)
        settle(
            self,
            limit=number("limit", self.limit, 0, 1e12),
            path_loss_db=number("path_loss_db", self.path_loss_db, 0, 400),
            csi=choice("csi", self.csi, KNOWLEDGE),
            confidence=positive("confidence", self.confidence, 1),
            mean_gain=positive("mean_gain", self.mean_gain, 1e12),
            fading=choice("fading", self.fading, FADING),
            on_air=None if self.on_air is None else _checked_intervals(self.on_air),
        )
        for field, high in _OPTIONAL.items():
            if getattr(self, field) is not None:
                settle(self, **{field: number(field, getattr(self, field), 0, high)})
        if self.confidence == 1:
            raise FieldError("confidence", "must be below 1: fading has no upper bound")
        if self.bandwidth is not None:
            positive("bandwidth", self.bandwidth)
        for field, needed, reason in (
            ("bandwidth", self.center_freq is not None, "center_freq is only half a band"),
            ("center_freq", self.bandwidth is not None, "bandwidth is only half a band"),
            ("gain", self.csi == "full", "csi 'full' needs it"),
            ("k_factor", self.fading == "rician", "fading 'rician' needs it"),
            ("shadowing_db", self.fading == "lognormal", "fading 'lognormal' needs it"),
        ):
            if needed and getattr(self, field) is None:
                raise FieldError(field, f"is missing: {reason}")

    @property
    def path_gain(self) -> float:
        return 10 ** (-self.path_loss_db / 10)

    @cached_property
    def coupling(self) -> float:
        """Watts at this user for each watt that we put in its band: 1/X in the paper."""
        if self.csi == "statistics":
            return self.path_gain * float(self.fading_quantile(self.confidence))
        return self.path_gain * (self.gain if self.csi == "full" and self.gain is not None else 1.0)

    def fading_quantile(self, probability: float | np.ndarray) -> np.ndarray:
        """The power gain that this user's fading stays below with the given probability."""
        if self.fading == "rician":
            k = self.k_factor or 0.0
            return self.mean_gain * chndtrix(probability, 2, 2 * k) / (2 * (k + 1))
        if self.fading == "lognormal":
            sigma = (self.shadowing_db or 0.0) * math.log(10) / 10
            return self.mean_gain * np.exp(sigma * ndtri(probability) - sigma**2 / 2)
        return -self.mean_gain * np.log1p(-np.asarray(probability))

    def band(self, waveform: Waveform) -> tuple[float, float]:
        """The band's edges in hertz from the waveform's centre; infinite when co-channel."""
        if self.center_freq is None or self.bandwidth is None:
            return -math.inf, math.inf
        offset = self.center_freq - waveform.center_freq
        return offset - self.bandwidth / 2, offset + self.bandwidth / 2

    def sampled_band(self, waveform: Waveform) -> tuple[float, float]:
        """`band` in cycles a sample."""
        low, high = self.band(waveform)
        return low / waveform.samp_rate, high / waveform.samp_rate

    def shares(self, waveform: Waveform, model: str = "pulse") -> np.ndarray:
        """The share of each subcarrier's power that counts against this user."""
        if self.center_freq is None or self.bandwidth is None:
            return np.ones(waveform.fft_len)
        return leakage(waveform, self.center_freq, self.bandwidth, model)

    def is_on_air(self, time: float) -> bool:
        return self.on_air is None or any(start <= time < stop for start, stop in self.on_air)


_OPTIONAL = {
    "center_freq": 1e13,
    "bandwidth": 1e13,
    "gain": 1e12,
    "k_factor": 1e5,
    "shadowing_db": 30.0,
    "signal_power": 1e6,
}


def checked_users(users: Iterable[PrimaryUser]) -> tuple[PrimaryUser, ...]:
    """`users` as a tuple of primary users with distinct names."""
    users = (users,) if isinstance(users, PrimaryUser) else tuple(users)
    if len(users) > MAX_USERS:
        raise FieldError("primary_users", f"lists {len(users)} users; the most is {MAX_USERS}")
    names = set()
    for user in users:
        if not isinstance(user, PrimaryUser):
            raise FieldError("primary_users", f"must hold PrimaryUser objects, not {reprlib.repr(user)}")
        if user.name in names:
            raise FieldError("primary_users", f"has two users named {user.name!r}")
        names.add(user.name)
    return users


def _checked_intervals(intervals: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [(start, stop) for start, stop in intervals]
    except (TypeError, ValueError):
        raise FieldError("on_air", "must be a list of [start, stop] pairs") from None
    checked = []
    for start, stop in pairs:
        start, stop = number("on_air", start, 0), stop if stop == math.inf else number("on_air", stop)
        if stop <= start:
            raise FieldError("on_air", f"must stop after it starts, not run from {start:g} s to {stop:g} s")
        checked.append((start, stop))
    return tuple(sorted(checked))
