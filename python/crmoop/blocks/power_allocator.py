"""The power allocator block."""

import math
import secrets
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from typing import Any

import pmt
from gnuradio import gr

from ..allocation.own_policy import Policy
from ..allocation.planner import Allocation, Planner
from ..dsp.spectrum import window_sums
from ..model.amplifier import Amplifier
from ..model.checks import number
from ..model.goal import Goal
from ..model.mask import Mask
from ..model.primary_user import PrimaryUser, checked_users
from ..model.waveform import Waveform
from ..protection.controller import Controller
from ..solver import warm_up
from . import messages
from .messages import Pmt, allocation as allocation_message, limits as limit_messages
from .runtime.base import Guarded
from .runtime.timer import Timer
from .runtime.values import prefixed

_POWER_RANGE = 1e3  # without an amplifier to go by, `cmd` may raise max_power this far above the first
_VALID_FOR = 0.5  # seconds for which a stall can go unnoticed: any shorter, a busy machine looks like one
_RENEWAL = _VALID_FOR / 5
_VALID_FOR_KEY = messages.symbol("valid_for")
_LIMIT_PORTS = ("pu", "mask", "cmd")
_FINISHED = (
    "a block that sends it messages has finished, and may have been its source of limits. "
    "Keep that block running, and start the flowgraph again"
)


class power_allocator(Guarded, gr.basic_block):
    """Turns channel estimates and primary users' limits into watts for each subcarrier, with `solve`.

    It publishes the allocation for a flat channel at the start, and a new one after each change. An
    allocation lapses unless this block renews it, so the transmitter falls silent if the block ends, fails or
    stalls. `docs/blocks.md` gives the keys of each message.

    Inputs:
        - `csi`: the complex amplitude gain from our antenna to the receiver, for each subcarrier.
        - `pu`: a dict of `PrimaryUser` fields, which adds, changes or withdraws a user, or a source's
          renewal of its lease.
        - `mask`: the same for a `Mask`.
        - `cmd`: a new goal or `max_power`, or a copy of each command that the radio gets.
        - `measured`: the reports of `leakage_monitor`, which show distortion that was not predicted.
        - `clock`: a dict with the `time` in seconds, for `external_clock`.

    Outputs:
        - `allocation`: a PDU of `fft_len` watts, with DC at `fft_len // 2`.

    Args:
        waveform: Our signal.
        max_power: The most watts in all, on average.
        alpha: The weight on power, from 0 (the most rate) to 1 (silence).
        primary_users: The users to protect, beside those that come on `pu`.
        noise_power: The receiver's noise and interference on a subcarrier, in watts: a number, or `fft_len`
            of them. It is needed only if the `csi` messages do not carry it.
        margin_db: How many dB to aim under each limit and mask. It does not lower `max_power`.
        policy: `moop` is the optimum, and `uniform`, `waterfill` and `guard-band` are baselines. Or give your
            own function `(gamma, weights, limits, max_power)`, which returns watts, or `FILE.py:function`.
        target_rate: In place of `alpha`: use the least power that reaches this Shannon rate, in bit/s.
        circuit_power: In place of `alpha`: seek the most bits per joule, counting these watts too.
        floor: The least watts on each carrier in use.
        amplifier: The radio's distortion, to allow for in advance.
        leakage_model: `pulse`, which is what GNU Radio emits, or the paper's `sinc`.
        csi_timeout: Seconds until an estimate gives way to the flat channel; 0 is never.
        heartbeat: Publishes the allocation anew every so many seconds; 0 is never. Only a transmitter's
            `timeout` of under 0.5 s needs it.
        wait_for_pu: Stays silent until the first good `pu` message.
        external_clock: Takes its time from `clock`, and publishes one allocation for each message there. A
            source that keeps the wall clock's time then needs no lease.
        masks: The emission masks to keep, beside those that come on `mask`.
        cancellation: Lets subcarriers in and beside a protected band cancel the others' leakage, where that
            gains rate.

    Attributes:
        silent (str): Why nothing may be sent, and what will end that. Empty otherwise.
    """

    def __init__(
        self,
        waveform: Waveform,
        max_power: float,
        alpha: float = 0.5,
        primary_users: Iterable[PrimaryUser] = (),
        noise_power: Any = None,
        margin_db: float = 0.5,
        *,
        policy: Policy = "moop",
        target_rate: float | None = None,
        circuit_power: float | None = None,
        floor: float = 0.0,
        amplifier: Amplifier | None = None,
        leakage_model: str = "pulse",
        csi_timeout: float = 10.0,
        heartbeat: float = 0.0,
        wait_for_pu: bool = False,
        external_clock: bool = False,
        masks: Iterable[Mask] = (),
        cancellation: bool = False,
    ) -> None:
        gr.basic_block.__init__(self, "power_allocator", None, None)
        planner = Planner(
            waveform,
            max_power,
            Goal(alpha, target_rate, circuit_power),
            primary_users,
            margin_db=margin_db,
            policy=policy,
            floor=floor,
            amplifier=amplifier,
            leakage_model=leakage_model,
            masks=masks,
            cancellation=cancellation,
        )
        ceiling = max(amplifier.full_scale_power, max_power) if amplifier else _POWER_RANGE * max_power
        self._air_time = 0.0 if external_clock else None
        self._controller = Controller(planner, noise_power, ceiling, csi_timeout, wait_for_pu, self._now())
        self._fft_len, self._own_users = waveform.fft_len, {user.name for user in planner.model.users}
        self._heartbeat = number("heartbeat", heartbeat, 0) or math.inf
        self._seq, self._published, self._alarm = -1, -math.inf, math.inf
        self._heard = self._renewed = -math.inf  # when messages last got through, and when we last vouched
        self._message: tuple[Pmt, Pmt] | None = None
        self._note = ""
        self._sources: set[Guarded] = (
            set()
        )  # those with a lease that were wired to this block at the last start
        self._lock = threading.RLock()
        self._timer = Timer(self._on_timer)
        signature = {} if external_clock else {"allocator": secrets.randbits(31)}  # a clocked run must repeat
        self._composer = allocation_message.Composer(waveform, signature)
        if not external_clock:
            planner.on_design = self._timer.wake
            planner.use(planner.policy, planner.cancellation)
        warm_up()

        self.open_outputs("allocation")
        self.open_input("pu", self._take_user)
        self.open_input(
            "mask", lambda m: self._controller.take_mask(limit_messages.read_mask(m), self._now())
        )
        self.open_input("cmd", lambda m: self._controller.take_command(messages.read_command(m)))
        self.open_input("measured", self._take_measured, lossy=True)
        self._estimates = self.open_input("csi", self._take_csi, newest=True)
        self._ticks = self.open_input("clock", self._take_tick, newest=True)

    @property
    def allocation(self) -> Allocation:
        """The newest allocation."""
        return self._controller.allocation

    @property
    def policy_error(self) -> str:
        """The last failure of your own `policy`, however long ago. Empty if there was none."""
        return self._controller.policy_error

    def set_alpha(self, alpha: float) -> None:
        """Make the goal this weight on power, from 0 to 1."""
        self._command(alpha=alpha)

    def set_target_rate(self, target_rate: float) -> None:
        """Make the goal the least power that reaches this Shannon rate, in bit/s."""
        self._command(target_rate=target_rate)

    def set_circuit_power(self, circuit_power: float) -> None:
        """Make the goal the most bits per joule, counting these watts too."""
        self._command(circuit_power=circuit_power)

    def set_max_power(self, max_power: float) -> None:
        """Change the most watts in all."""
        self._command(max_power=max_power)

    def set_center_freq(self, center_freq: float) -> None:
        """The radio has been tuned to this frequency, in hertz. The users and masks stay where they are."""
        self._command(freq=center_freq)

    def set_full_scale_power(self, full_scale_power: float) -> None:
        """The radio's gain has changed, and a sample of magnitude 1 is now this many watts."""
        self._command(full_scale_power=full_scale_power)

    def set_policy(self, policy: Policy) -> None:
        """Change the way in which the power is shared out."""
        with self._changing():
            self._controller.set_method(policy=policy)

    def set_cancellation(self, cancellation: bool) -> None:
        """Switch cancellation carriers on or off."""
        with self._changing():
            self._controller.set_method(cancellation=cancellation)

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        """Replace the users that were given as an argument. Those from messages stay."""
        users = {user.name: asdict(user) for user in checked_users(primary_users)}
        with self._changing():
            for name in self._own_users - users.keys():
                self._controller.take_user({"name": name, "active": False}, self._now())
            for values in users.values():
                self._controller.take_user(values, self._now())
            self._own_users = set(users)

    def set_masks(self, masks: Iterable[Mask]) -> None:
        """Replace the masks that were given as an argument. Those from messages stay."""
        with self._changing():
            self._controller.set_masks(masks, self._now())

    def start(self) -> bool:
        self._published, self._heard = -math.inf, time.monotonic()
        if self._air_time is None:
            sources = self.senders()
            for source in sources:  # what is already known must be in the first allocation
                source.listener_starting()
            self._inbox.collect()
            with self._lock:
                self._release_replaced(sources)
                self._step(may_wait=True)
            self._timer.start()
        return super().start()

    def _release_replaced(self, found: list[Guarded]) -> None:
        """A source that has just made way for a new one need not renew its lease. Its users stay protected.

        A source that is not `found` may only be slower to start than this block, so its wires are what count.
        """
        has_a_new_one = any(source not in self._sources for source in found)
        unplugged = {source for source in self._sources if self.gateway.alias() not in source.listeners()}
        self._sources = self._sources.union(found) - unplugged
        if has_a_new_one and unplugged:
            self._inbox.serve(only=["pu"])  # their last words
            for source in unplugged:
                self._controller.users.leases.release(source.lease_holder)

    def stop(self) -> bool:
        self._timer.stop()
        if self.gateway.finished() and self.failure is None:
            self._vouch(0.0, _FINISHED)
        return super().stop()

    def arrived(self, backlog: int) -> None:
        self._heard = time.monotonic()
        if self._air_time is not None:
            if self._ticks.waiting:
                with self._lock:
                    self.serve()
        elif backlog and not self._controller.is_slow:
            self._timer.wake()  # in a flood the timer's thread solves, and this one gets back to GNU Radio
        else:
            with self._lock:
                due = self._step(may_wait=False)
                if due < self._alarm:
                    self._timer.wake()

    def _now(self) -> float:
        return time.monotonic() if self._air_time is None else self._air_time

    def _on_timer(self) -> float:
        """Only the block's own thread can show that a new limit would get through, so this asks it to."""
        with self._lock:
            self._alarm = self._step(may_wait=True)
        now = time.monotonic()
        if now - self._heard >= _RENEWAL and not self.gateway.nmsgs(messages.symbol("pu")):
            self.nudge()
        return min(self._alarm - now, max(self._heard + _RENEWAL - now, _RENEWAL / 5))

    def _step(self, may_wait: bool) -> float:
        """Under the lock, serve the messages and publish if need be. Returns when it is next due.

        A slow solve is left to a thread that `may_wait`, which lets go of the lock meanwhile. The others
        take in new limits alone, and hold the last allocation back for them.
        """
        if self.failure is not None:
            return math.inf
        try:
            controller, heard = self._controller, self._heard
            self._inbox.serve(only=_LIMIT_PORTS if not may_wait and controller.is_slow else ())
            now, is_slow = self._now(), controller.is_slow
            if is_slow:
                self._publish(controller.hold_back(now), heard)
                if not may_wait:
                    return -math.inf
            is_new = controller.decide(now, self._unlocked if is_slow else nullcontext)
            if is_slow:
                is_new |= controller.hold_back(self._now())
            self._publish(is_new or now - self._published >= self._heartbeat, heard)
            if self._estimates.waiting:
                return -math.inf
            return min(controller.next_deadline(now), self._published + self._heartbeat)
        except Exception as error:
            self.failure = error
            self.warn(f"stopped: {error!r}")
            self._vouch(0.0, f"it failed with {error!r}")
            self.finish()
            return math.inf

    def _publish(self, is_new: bool, heard: float) -> None:
        if is_new:
            self._compose(self._now())
        if self.failure is None and (is_new or heard - self._renewed >= _RENEWAL):
            self._renewed = heard = max(heard, self._renewed)
            self._vouch(max(heard + _VALID_FOR - time.monotonic(), 0.0))

    @contextmanager
    def _unlocked(self) -> Iterator[None]:
        self._lock.release()
        try:
            yield
        finally:
            self._lock.acquire()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """For a setter, in any thread. A bad value may mean silence, so it wakes the allocator too."""
        try:
            with self._lock:
                yield
        finally:
            if self._air_time is None and self._controller.is_slow:
                self.nudge()
            self._timer.wake()

    def _command(self, **command: float) -> None:
        with self._changing():
            self._controller.take_command(command)

    def _take_user(self, message: Pmt) -> None:
        fields = messages.read_user(message)
        now = self._now()
        if self._air_time is not None and "lease" in fields:
            if "time" in fields:  # it comes just before the tick of that time
                now = max(now, number("time", fields["time"]))
            else:  # the wall clock's seconds mean nothing in air time
                fields["lease"] = math.inf
        self._controller.take_user(fields, now)

    def _take_csi(self, message: Pmt) -> None:
        channel, noise = messages.read_csi(message, self._fft_len)
        self._controller.take_csi(channel, noise, self._now())

    def _take_measured(self, message: Pmt) -> None:
        planner = self._controller.planner
        bands, sent = messages.read_measured(message, planner.waveform.fft_len)
        spectrum = messages.read_spectrum(message) if planner.model.masks else None
        in_windows = None if spectrum is None else window_sums(spectrum, planner.model.windows.bands)
        self._controller.take_measurement(bands, sent, in_windows)

    def _take_tick(self, message: Pmt) -> None:
        if self._air_time is None:
            raise ValueError("this allocator keeps its own time")
        self._air_time = max(self._air_time, messages.read_time(message))
        self._controller.decide(self._air_time)
        self._compose(self._air_time)
        self._vouch(None)

    def _compose(self, now: float) -> None:
        """Make the message for the newest allocation."""
        self._explain(self._controller.allocation)
        self._seq, self._published = self._seq + 1, now
        self._message = self._composer.compose(self._controller, self._seq, self._air_time)

    def _vouch(self, valid_for: float | None, ended: str = "") -> None:
        """Publish the newest allocation, as good for so many seconds from now."""
        if self._message is not None:
            meta, power = self._message
            if valid_for is not None:
                meta = pmt.acons(_VALID_FOR_KEY, pmt.from_double(valid_for), meta)
            if ended:
                meta = prefixed(meta, {"ended": ended})
            self.publish("allocation", pmt.cons(meta, power))

    def _explain(self, allocation: Allocation) -> None:
        if allocation.silent or (self._said_silent and allocation.power.any()):  # or it is not back on air
            self.set_silent(allocation.silent)
        self.silent = allocation.silent
        if allocation.note and not self._note:
            self.warn(allocation.note)
        self._note = allocation.note
