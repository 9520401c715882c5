"""The power allocator block: ports and threads around a `Supervisor`.

Every step runs on the block's own thread, so a renewed allocation shows that a new limit would get through.
The timer and the worker only wake that thread. A setter makes its change under the lock, between two steps,
and then wakes it too.
"""

import math
import secrets
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import pmt
from gnuradio import gr

from ..allocation.allocation import Allocation
from ..allocation.allocator import Strategy
from ..allocation.limits import Limits
from ..allocation.own_policy import Policy
from ..dsp.spectrum import window_sums
from ..model.amplifier import Amplifier
from ..model.checks import number
from ..model.goal import Goal
from ..model.mask import Mask, checked_masks
from ..model.primary_user import PrimaryUser, checked_users
from ..model.waveform import Waveform
from ..protection.decider import Answer
from ..protection.supervisor import Supervisor
from ..solver import warm_up
from . import messages
from .messages import Pmt, allocation as allocation_message, limits as limit_messages
from .runtime.base import Guarded
from .runtime.timer import Timer
from .runtime.values import prefixed
from .runtime.worker import Worker

_POWER_RANGE = 1e3  # without an amplifier to go by, `cmd` may raise max_power this far above the first
_VALID_FOR = 0.5  # seconds for which a stall can go unnoticed: any shorter, a busy machine looks like one
_RENEWAL = _VALID_FOR / 5  # so that four renewals may be late
_NUDGE_AGAIN = 0.02  # seconds, after which the timer looks whether its nudge has had an effect
#: Seconds from one step to the next while messages flood in. GNU Radio looks for a request to stop only when
#: it finds the queue empty, so most calls must return at once.
_REST = 0.002
#: The ports that leave the decider alone. A tick on `clock` would not, but a clocked run has no worker.
_BESIDE_A_SOLVE = ("pu", "mask", "cmd", "csi", "clock")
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
        wait_for_pu: With no `primary_users`, stays silent until the first good `pu` message.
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
        limits = Limits(
            waveform,
            max_power,
            checked_users(primary_users),
            checked_masks(masks),
            amplifier,
            margin_db,
            floor,
            leakage_model,
        )
        strategy = Strategy(Goal(alpha, target_rate, circuit_power), policy, cancellation)
        ceiling = max(amplifier.full_scale_power, max_power) if amplifier else _POWER_RANGE * max_power
        self._air_time = 0.0 if external_clock else None
        on_design = None if external_clock else self._wake  # a clocked run waits for each, so that it repeats
        self._supervisor = Supervisor(
            limits, strategy, noise_power, ceiling, csi_timeout, wait_for_pu, self._now(), on_design
        )
        self._in_force = self._supervisor.in_force
        self._fft_len = waveform.fft_len
        self._own_users = {user.name for user in limits.users}
        self._sources: set[Guarded] = set()  # those with a lease that were wired here at the last start

        signature = {} if external_clock else {"allocator": secrets.randbits(31)}
        self._composer = allocation_message.Composer(waveform, signature)
        self._message: tuple[Pmt, Pmt] | None = None
        self._seq = -1
        self._note = ""
        self._heartbeat = number("heartbeat", heartbeat, 0) or math.inf
        self._composed = -math.inf  # when the newest message was made
        self._heard = -math.inf  # when messages last got through, our own nudges included
        self._renewed = -math.inf  # the same, as of the last publication
        self._alarm = math.inf  # when the next step is due with no message
        self._rested = -math.inf  # when it may come in a flood, by `perf_counter`

        self._lock = threading.RLock()
        self._timer = Timer(self._on_timer)
        self._worker: Worker[Answer] = Worker(on_done=self._wake)
        warm_up()

        self.open_outputs("allocation")
        self.open_input("pu", self._take_user)
        self.open_input("mask", self._take_mask)
        self.open_input("cmd", self._take_command)
        self.open_input("measured", self._take_measured, lossy=True)
        self.open_input("csi", self._take_csi, newest=True)
        self._ticks = self.open_input("clock", self._take_tick, newest=True)

    @property
    def allocation(self) -> Allocation:
        """The newest allocation."""
        return self._supervisor.decision.allocation

    @property
    def policy_error(self) -> str:
        """The last failure of your own `policy`, however long ago. Empty if there was none."""
        return self._supervisor.decider.policy_error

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
            self._supervisor.change_strategy(policy=policy)

    def set_cancellation(self, cancellation: bool) -> None:
        """Switch cancellation carriers on or off."""
        with self._changing():
            self._supervisor.change_strategy(cancellation=cancellation)

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        """Replace the users that were given as an argument. Those from messages stay."""
        users = {user.name: asdict(user) for user in checked_users(primary_users)}
        with self._changing():
            for name in self._own_users - users.keys():
                self._in_force.take_user({"name": name, "active": False}, self._now())
            for values in users.values():
                self._in_force.take_user(values, self._now())
            self._own_users = set(users)

    def set_masks(self, masks: Iterable[Mask]) -> None:
        """Replace the masks that were given as an argument. Those from messages stay."""
        with self._changing():
            self._in_force.set_masks(masks, self._now())

    def start(self) -> bool:
        self._composed = -math.inf
        self._heard = time.monotonic()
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
                self._in_force.users.leases.release(source.lease_holder)

    def stop(self) -> bool:
        self._timer.stop()
        self._worker.wait()
        if self.gateway.finished() and self.failure is None:
            self._vouch(0.0, _FINISHED)
        return super().stop()

    def arrived(self, backlog: int) -> None:
        self._heard = time.monotonic()
        if self._air_time is not None:
            if self._ticks.waiting:
                with self._lock:
                    self.serve()
        elif backlog and time.perf_counter() < self._rested:
            self._set_alarm(-math.inf)
        else:
            with self._lock:
                self._step(may_wait=False)
            self._rested = time.perf_counter() + _REST

    def _now(self) -> float:
        return time.monotonic() if self._air_time is None else self._air_time

    def _step(self, may_wait: bool) -> None:
        """Under the lock. A fault of our own ends the block, and with it the allocation."""
        if self.failure is not None:
            return
        try:
            self._serve_and_publish(may_wait)
        except Exception as error:
            self.failure = error
            self._alarm = math.inf
            self.warn(f"stopped: {error!r}")
            self._vouch(0.0, f"it failed with {error!r}")
            self.finish()

    def _serve_and_publish(self, may_wait: bool) -> None:
        """Unless this thread `may_wait`, a slow solve goes to the worker."""
        supervisor = self._supervisor
        decider = supervisor.decider
        if answer := self._worker.take_result():
            supervisor.accept(answer)
        is_busy = self._worker.is_busy
        self.serve(only=_BESIDE_A_SOLVE if is_busy else ())
        request = None if is_busy else supervisor.next_request(self._now())
        if request and (may_wait or not decider.is_slow(request)):
            supervisor.accept(decider.answer(request))
            request = None

        now = self._now()
        is_new = supervisor.review(now) or now - self._composed >= self._heartbeat
        if is_new:
            self._compose(now)
        if is_new or self._heard - self._renewed >= _RENEWAL:
            self._renewed = self._heard
            self._vouch(max(self._heard + _VALID_FOR - time.monotonic(), 0.0))
        if request:  # only now, so that it does not compete with the message that holds the power back
            self._worker.start(partial(decider.answer, request))
        self._set_alarm(min(supervisor.next_deadline(now), self._composed + self._heartbeat))

    def _set_alarm(self, due: float) -> None:
        is_timer_late = due < self._alarm or self._alarm <= time.monotonic()
        self._alarm = due
        if is_timer_late:
            self._timer.wake()

    def _on_timer(self) -> float:
        """Returns the seconds until it is to be called again."""
        wait = min(self._alarm, self._heard + _RENEWAL) - time.monotonic()
        if wait > 0:
            return wait
        self._wake()
        return _NUDGE_AGAIN

    def _wake(self) -> None:
        """From any thread: bring about a step. A message that is waiting on `pu` will do that by itself."""
        if self._air_time is None and not self.gateway.nmsgs(messages.symbol("pu")):
            self.nudge()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """For a setter, in any thread. A bad value may mean silence, so that brings about a step too."""
        try:
            with self._lock:
                yield
        finally:
            self._wake()

    def _command(self, **command: float) -> None:
        with self._changing():
            self._supervisor.take_command(command)

    def _take_command(self, message: Pmt) -> None:
        self._supervisor.take_command(messages.read_command(message))

    def _take_mask(self, message: Pmt) -> None:
        self._in_force.take_mask(limit_messages.read_mask(message), self._now())

    def _take_user(self, message: Pmt) -> None:
        fields = messages.read_user(message)
        now = self._now()
        if self._air_time is not None and "lease" in fields:
            if "time" in fields:  # it comes just before the tick of that time
                now = max(now, number("time", fields["time"]))
            else:  # the wall clock's seconds mean nothing in air time
                fields["lease"] = math.inf
        self._in_force.take_user(fields, now)

    def _take_csi(self, message: Pmt) -> None:
        channel, noise = messages.read_csi(message, self._fft_len)
        self._supervisor.take_csi(channel, noise, self._now())

    def _take_measured(self, message: Pmt) -> None:
        windows = self._supervisor.decider.constraints.windows
        in_bands, sent = messages.read_measured(message, self._fft_len)
        spectrum = messages.read_spectrum(message) if windows.masks else None
        in_windows = None if spectrum is None else window_sums(spectrum, windows.bands)
        self._supervisor.take_measurement(in_bands, sent, in_windows)

    def _take_tick(self, message: Pmt) -> None:
        if self._air_time is None:
            raise ValueError("this allocator keeps its own time")
        self._air_time = max(self._air_time, messages.read_time(message))
        self._supervisor.update(self._air_time)
        self._compose(self._air_time)
        self._vouch(None)

    def _compose(self, now: float) -> None:
        """Make the message for the newest allocation."""
        self._explain(self.allocation)
        self._seq += 1
        self._composed = now
        self._message = self._composer.compose(self._supervisor, self._seq, self._air_time)

    def _vouch(self, valid_for: float | None, ended: str = "") -> None:
        """Publish the newest allocation, as good for so many seconds from now."""
        if self._message is not None:
            meta, power = self._message
            if valid_for is not None:
                meta = prefixed(meta, {"valid_for": valid_for})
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
