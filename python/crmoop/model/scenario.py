"""Everything that a scenario file describes, in watts, hertz, metres and seconds."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .amplifier import Amplifier
from .checks import FieldError, choice, flag, number, positive, settle, whole
from .goal import Goal
from .leakage import MODELS
from .mask import Mask, checked_masks
from .primary_user import PrimaryUser, checked_users
from .propagation import Propagation
from .trace_format import TraceFormat
from .waveform import Waveform

MAX_PACKET_LEN = 4000
SENSING_WINDOWS = ("auto", "rectangular", "hann", "blackman_harris")
_IMPAIRMENTS = ("image_rejection_db", "carrier_leak_db", "dac_bits")
_LONGEST_EDGE = 100_000  # samples of a cut or a gap: several of the longest frames


@dataclass(frozen=True)
class Transmitter:
    """Our transmitter. `backoff_db` is full scale over `max_power`.

    With `amplifier_known` false the allocator is not told of the amplifier, and must learn of it from
    the leakage monitor. `target_per` is the packet error rate that the bit loading aims for. With
    `open_loop` it sends a robust fixed mode, and takes no feedback. With `cancellation`, subcarriers beside
    a protected band may cancel the others' leakage. The last three fields are those of `Amplifier`.
    """

    max_power: float
    goal: Goal = Goal()
    backoff_db: float = 12.0
    margin_db: float = 0.5
    leakage_model: str = "pulse"
    amplifier_model: str = "linear"
    smoothness: float = 2.0
    amplifier_known: bool = True
    packet_len: int = 1000
    target_per: float = 0.005
    open_loop: bool = field(default=False, repr=False)  # as for the newer fields of `Link`
    cancellation: bool = field(default=False, repr=False)
    image_rejection_db: float | None = field(default=None, repr=False)
    carrier_leak_db: float | None = field(default=None, repr=False)
    dac_bits: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        settle(
            self,
            max_power=positive("max_power", self.max_power, 1e9),
            backoff_db=number("backoff_db", self.backoff_db, 0, 100),
            margin_db=number("margin_db", self.margin_db, 0, 100),
            leakage_model=choice("leakage_model", self.leakage_model, MODELS),
            packet_len=whole("packet_len", self.packet_len, 1, MAX_PACKET_LEN),
            target_per=number("target_per", self.target_per, 1e-6, 0.5),
            open_loop=flag("open_loop", self.open_loop),
            cancellation=flag("cancellation", self.cancellation),
        )
        settle(self, **{key: getattr(self.amplifier, key) for key in ("smoothness", *_IMPAIRMENTS)})

    @property
    def full_scale_power(self) -> float:
        return self.max_power * 10 ** (self.backoff_db / 10)

    @property
    def amplifier(self) -> Amplifier:
        impairments = {key: getattr(self, key) for key in _IMPAIRMENTS}
        return Amplifier(self.full_scale_power, self.amplifier_model, self.smoothness, **impairments)

    @property
    def known_amplifier(self) -> Amplifier | None:
        """The amplifier as far as the transmitter is told of it. It always knows the other impairments."""
        if self.amplifier_known:
            return self.amplifier
        return None if self.amplifier.is_clean else replace(self.amplifier, model="linear")


@dataclass(frozen=True, eq=False)
class Link:
    """The simulated channel from our antenna to our receiver, and the way back for feedback.

    The channel is flat unless it is given Rayleigh fading or a `trace`. Only the loopback acts on the
    `feedback_` and `burst_` fields.

    Args:
        path_loss_db: From our antenna to our receiver, in dB.
        noise_power: The receiver's noise on each subcarrier, in watts.
        delay_spread: The RMS delay spread of Rayleigh fading, in seconds.
        doppler: The largest Doppler shift of Rayleigh fading, in hertz.
        trace: Measured frequency responses: rows of complex amplitude gains across the carriers in use.
        trace_interval: Seconds between those rows.
        carrier_offset: The error of the receiver's oscillator, in hertz.
        clock_offset: The error of its sample clock, as a ratio: 20 ppm is 2e-5.
        phase_noise: Its oscillator's linewidth, in hertz.
        dc_spur: A tone at its centre frequency, in watts at its input.
        gain_db: Its gain, in dB.
        delay: Seconds that the samples take to reach it.
        feedback_delay: Seconds that each feedback message takes.
        feedback_jitter: Up to so many seconds more, which reorders messages.
        feedback_loss: The probability that a message is lost.
        feedback_repeat: The probability that one comes twice.
        burst_cut: Samples at the end of each burst that our radio never sends.
        burst_gap: The least and the most samples of silence after each burst. One number is both.
        burst_turn: If true, each burst starts at a random phase.
    """

    path_loss_db: float
    noise_power: float
    delay_spread: float | None = None
    doppler: float | None = None
    trace: np.ndarray | None = field(default=None, repr=False)
    trace_interval: float = 0.05
    carrier_offset: float = 0.0
    clock_offset: float = 0.0
    phase_noise: float = 0.0
    dc_spur: float = 0.0
    gain_db: float = 0.0
    delay: float = 0.0
    feedback_delay: float = 0.015
    feedback_jitter: float = 0.0
    feedback_loss: float = 0.0
    feedback_repeat: float = 0.0
    # Stored studies are known by the repr, so fields added since release 0.1.0 stay out of it.
    burst_cut: int = field(default=0, repr=False)
    burst_gap: tuple[int, int] = field(default=(0, 0), repr=False)
    burst_turn: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        settle(
            self,
            noise_power=positive("noise_power", self.noise_power, 1e6),
            trace_interval=positive("trace_interval", self.trace_interval),
            burst_cut=whole("burst_cut", self.burst_cut, 0, _LONGEST_EDGE),
            burst_gap=_gap_range(self.burst_gap),
            burst_turn=flag("burst_turn", self.burst_turn),
        )
        for name, (low, high) in _LINK_RANGES.items():
            if getattr(self, name) is not None or name not in ("delay_spread", "doppler"):
                settle(self, **{name: number(name, getattr(self, name), low, high)})
        if self.trace is not None:
            if self.is_rayleigh:
                raise FieldError("trace", "replaces delay_spread and doppler: give one kind of channel")
            trace = np.atleast_2d(np.asarray(self.trace, complex))
            if trace.ndim != 2 or not trace.size or not np.isfinite(trace).all():
                raise FieldError("trace", "must be rows of finite frequency responses")
            settle(self, trace=trace)

    @property
    def path_gain(self) -> float:
        return 10 ** (-self.path_loss_db / 10)

    @property
    def is_rayleigh(self) -> bool:
        return self.delay_spread is not None or self.doppler is not None

    @property
    def has_burst_faults(self) -> bool:
        return bool(self.burst_cut or self.burst_gap[1] or self.burst_turn)

    def check_fits(self, waveform: Waveform) -> None:
        """Refuse a channel that cannot be laid over this waveform."""
        if self.trace is not None and self.trace.shape[1] != len(waveform.carriers):
            problem = f"has {self.trace.shape[1]} columns, but the waveform has {len(waveform.carriers)}"
            raise FieldError("trace", f"{problem} carriers")
        if (self.delay_spread or 0) > waveform.symbol_time:
            problem = f"({self.delay_spread:g} s) is longer than a symbol ({waveform.symbol_time:g} s)"
            raise FieldError("delay_spread", problem)


def _gap_range(value: Any) -> tuple[int, int]:
    ends = value if isinstance(value, list | tuple) else (value, value)
    if len(ends) != 2:
        raise FieldError("burst_gap", f"must be a number or [least, most], not a list of {len(ends)}")
    least, most = (whole("burst_gap", end, 0, _LONGEST_EDGE) for end in ends)
    if least > most:
        raise FieldError("burst_gap", f"must be [least, most], not [{least}, {most}]")
    return least, most


_DUPLEX_SPACING = 4  # sample rates: room for a duplexer's skirts
_LINK_RANGES = {
    "path_loss_db": (0, 400),
    "delay_spread": (0, 1),
    "doppler": (0, 1e3),
    "carrier_offset": (-1e9, 1e9),
    "clock_offset": (-2e-4, 2e-4),
    "phase_noise": (0, 1e6),
    "dc_spur": (0, 1e6),
    "gain_db": (-100, 200),
    "delay": (0, 0.1),
    "feedback_delay": (0, 60),
    "feedback_jitter": (0, 60),
    "feedback_loss": (0, 1),
    "feedback_repeat": (0, 1),
}


@dataclass(frozen=True)
class Sensing:
    """Find the users that have an `on_air` timeline with an energy detector, instead of being told.

    The transmitter pauses for `quiet_time` after each frame, and the detector listens in the pauses.
    A user counts as present until nothing has been heard of it for `hold`. With `learn_floor` the
    detector is not told the noise power. `window` is the detector's.
    """

    false_alarm: float = 1e-3
    quiet_time: float = 1e-3
    hold: float = 0.05
    window: str = field(default="auto", repr=False)  # as for the newer fields of `Link`
    learn_floor: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        settle(
            self,
            false_alarm=number("false_alarm", self.false_alarm, 1e-12, 0.5),
            quiet_time=positive("quiet_time", self.quiet_time, 0.01),
            hold=number("hold", self.hold, 0),
            window=choice("window", self.window, SENSING_WINDOWS),
            learn_floor=flag("learn_floor", self.learn_floor),
        )


@dataclass(frozen=True)
class Reverse:
    """The way back of a two-way link. What is None is as on the way there, but for the frequency."""

    center_freq: float | None = None
    primary_users: tuple[PrimaryUser, ...] | None = None
    masks: tuple[Mask, ...] | None = None

    def waveform(self, forward: Waveform) -> Waveform:
        if self.center_freq is None:
            return replace(forward, center_freq=forward.center_freq + _DUPLEX_SPACING * forward.samp_rate)
        return replace(forward, center_freq=positive("center_freq", self.center_freq, 1e13))


@dataclass(frozen=True, eq=False)
class Scenario:
    """A link, the primary users around it, and the masks that it must keep.

    `trace_format` says how the link's trace was read, and how to read another file in its place.
    `valid_until` is the earliest expiry that its files name, as `time.time` counts.
    """

    waveform: Waveform
    transmitter: Transmitter
    link: Link
    primary_users: tuple[PrimaryUser, ...] = ()
    sensing: Sensing | None = None
    name: str = "scenario"
    propagation: Propagation = Propagation()
    masks: tuple[Mask, ...] = field(default=(), repr=False)
    reverse: Reverse = field(default=Reverse(), repr=False)
    trace_format: TraceFormat = field(default=TraceFormat(), repr=False)
    valid_until: float = field(default=math.inf, repr=False)

    def __post_init__(self) -> None:
        settle(self, primary_users=checked_users(self.primary_users), masks=checked_masks(self.masks))
        for mask in self.masks:
            mask.sampled(self.waveform)
        self.link.check_fits(self.waveform)

    def way_back(self) -> "Scenario":
        """The other direction of a two-way link. Its transmitter is told of its users, and senses none."""
        back, link = self.reverse, self.link
        waveform = back.waveform(self.waveform)
        check_apart(self.waveform, waveform)
        users = self.primary_users if back.primary_users is None else back.primary_users
        return replace(
            self,
            waveform=waveform,
            link=replace(link, carrier_offset=-link.carrier_offset, clock_offset=-link.clock_offset),
            primary_users=tuple(replace(user, receiver=None) for user in users),
            masks=self.masks if back.masks is None else back.masks,
            sensing=None,
            reverse=Reverse(self.waveform.center_freq, self.primary_users, self.masks),
        )

    @property
    def sensed_users(self) -> tuple[PrimaryUser, ...]:
        """The users whose comings and goings the transmitter is not told of, but must hear."""
        return tuple(user for user in self.primary_users if self.sensing and user.on_air is not None)

    @property
    def default_duration(self) -> float:
        """Two seconds, or enough to see the timelines through, up to ten."""
        edges = [edge for user in self.primary_users for span in user.on_air or () for edge in span]
        return max([2.0, *(edge + 0.5 for edge in edges if edge <= 9.5)])


def check_apart(there: Waveform, back: Waveform) -> None:
    """The two directions of a link must not overlap, or each end would hear itself."""
    if abs(there.center_freq - back.center_freq) < there.samp_rate * (1 - 1e-6):
        both = f"{there.center_freq / 1e6:.10g} MHz and {back.center_freq / 1e6:.10g} MHz"
        raise ValueError(f"the two directions must be at least the sample rate apart, not at {both}")
