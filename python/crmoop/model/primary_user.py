"""A licensed user, and what the transmitter knows of the channel to it."""

import math
import os
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chndtrix, ndtri

from .checks import MAX_NAME_LEN as MAX_NAME_LEN, FieldError, choice, label, number, positive, settle
from .leakage import leakage, weighted_leakage
from .selectivity import Skirt, checked_selectivity
from .waveform import Waveform

KNOWLEDGE = ("path_loss", "statistics", "full")
FADING = ("rayleigh", "rician", "lognormal")
RECEIVERS = ("dvb-t",)
#: Only a simulation acts on these, so no message needs them.
SIMULATED_FIELDS = ("on_air", "signal_power", "receiver", "recording")
MAX_USERS = 1024


@dataclass(frozen=True)
class PrimaryUser:
    """A licensed receiver that may get at most `limit` watts from us.

    With p watts on each subcarrier, its limit is

        coupling Σ shares p <= limit,    coupling = 10^(-path_loss_db / 10) g

    where g allows for its fading, as `csi` says. These are the three cases of arXiv:1801.07562.

    Args:
        name: Tells it from the other users, in messages and reports.
        limit: The most watts that it may get from us.
        path_loss_db: From our antenna to it, in dB.
        center_freq: The middle of its band, in hertz. With no band it is co-channel: all our power counts.
        bandwidth: The width of its band, in hertz.
        csi: What we know of its channel. With `path_loss`, g is 1. With `statistics`, g is the gain that its
            fading stays under with probability `confidence`. With `full`, g is `gain`.
        confidence: With `statistics`: the share of the fades in which the limit holds, below 1.
        mean_gain: The fading's mean power, as a ratio.
        gain: With `full`: the fading's power now, as a ratio.
        fading: With `statistics`: `rayleigh`, `rician` or `lognormal`.
        k_factor: For `rician`: the direct path's power over the scattered power, as a ratio.
        shadowing_db: For `lognormal`: the standard deviation, in dB.
        on_air: (start, stop) pairs in seconds, or None for always. `pu_source` and the simulated channel
            follow them.
        signal_power: The watts that our receiver hears of this user, in the simulated channel.
        selectivity: Its filter beside the band, as (hertz from the band's centre, power gain) pairs. The gain
            ramps in dB from 1 at the band's edge, and the last one holds. What passes counts as interference.
        receiver: With `dvb-t`, the loopback runs a television link in this band.
        recording: The path of a SigMF file that the simulated channel plays as this user's signal.

    Examples:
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
    # Stored studies are known by the repr, so fields added since release 0.1.0 stay out of it.
    selectivity: Sequence[tuple[float, float]] | None = field(default=None, repr=False)
    receiver: str | None = field(default=None, repr=False)
    recording: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        settle(
            self,
            name=label("name", self.name),
            limit=number("limit", self.limit, 0, 1e12),
            path_loss_db=number("path_loss_db", self.path_loss_db, 0, 400),
            csi=choice("csi", self.csi, KNOWLEDGE),
            confidence=positive("confidence", self.confidence, 1),
            mean_gain=positive("mean_gain", self.mean_gain, 1e12),
            fading=choice("fading", self.fading, FADING),
            on_air=None if self.on_air is None else _checked_intervals(self.on_air),
        )
        for key, high in _OPTIONAL.items():
            if getattr(self, key) is not None:
                settle(self, **{key: number(key, getattr(self, key), 0, high)})
        if self.confidence == 1:
            raise FieldError("confidence", "must be below 1: fading has no upper bound")
        if self.bandwidth is not None:
            positive("bandwidth", self.bandwidth)
        for key, needed, reason in (
            ("bandwidth", self.center_freq is not None, "center_freq is only half a band"),
            ("center_freq", self.bandwidth is not None, "bandwidth is only half a band"),
            ("gain", self.csi == "full", "csi 'full' needs it"),
            ("k_factor", self.fading == "rician", "fading 'rician' needs it"),
            ("shadowing_db", self.fading == "lognormal", "fading 'lognormal' needs it"),
        ):
            if needed and getattr(self, key) is None:
                raise FieldError(key, f"is missing: {reason}")
        if self.selectivity is not None:
            settle(self, selectivity=checked_selectivity(self.selectivity, self.bandwidth))
        if self.receiver is not None and choice("receiver", self.receiver, RECEIVERS) and not self.bandwidth:
            raise FieldError("receiver", "needs a band: give center_freq and bandwidth")
        if self.recording is not None:
            if not isinstance(self.recording, str | os.PathLike) or not os.fspath(self.recording):
                raise FieldError(
                    "recording", f"must be the path of a file, not {reprlib.repr(self.recording)}"
                )
            settle(self, recording=os.fspath(self.recording))

    @property
    def path_gain(self) -> float:
        """The path loss as a power ratio, at most 1."""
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

    def skirt(self, waveform: Waveform) -> Skirt | None:
        """`selectivity` in cycles a sample."""
        if self.selectivity is None or self.bandwidth is None:
            return None
        points = [(self.bandwidth / 2, 1.0), *self.selectivity]
        offsets = tuple(offset / waveform.samp_rate for offset, _ in points)
        return Skirt(sum(self.sampled_band(waveform)) / 2, offsets, tuple(gain for _, gain in points))

    def shares(self, waveform: Waveform, model: str = "pulse") -> np.ndarray:
        """The share of each subcarrier's power that counts against this user."""
        if self.center_freq is None or self.bandwidth is None:
            return np.ones(waveform.fft_len)
        shares, skirt = leakage(waveform, self.center_freq, self.bandwidth, model), self.skirt(waveform)
        return shares if skirt is None else shares + weighted_leakage(waveform, skirt.stairs(), model)

    def is_on_air(self, time: float) -> bool:
        """Whether `time`, in seconds, is in one of its `on_air` intervals."""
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
