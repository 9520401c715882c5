"""The whole link in one flowgraph, with no hardware. Time is the sample count."""

import gc
import math
import os
import reprlib
import threading
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import gr

from ...allocation.allocation import Allocation
from ...allocation.own_policy import Policy, policy_name
from ...blocks import messages
from ...blocks.air_clock import Route, air_clock
from ...blocks.burst_edges import burst_edges
from ...blocks.leakage_monitor import leakage_monitor
from ...blocks.message_sink import message_sink
from ...blocks.power_amplifier import power_amplifier
from ...blocks.sigmf_recorder import sigmf_recorder
from ...model.checks import positive, whole
from ...model.scenario import Scenario
from ...simulation.channel import block_len, seeded_fading
from ...simulation.traffic import DeliveryCheck, numbered_packets
from ..cores import threads_on, usable_cores
from ..transmitter import TransmitterChain
from .diagnosis import Progress, why_nothing_arrived
from .far_end import BUFFER, FarEnd, RemoteFarEnd
from .result import LoopbackResult
from .sensing import connect_detector
from .tally import Tally
from .victim import victims_of

_POLL = 0.05  # seconds between two looks at the run
# Seconds after an interruption by which the last frames must have arrived, and the blocks have stopped.
# That leaves the rest of a second for the result and the exit.
_TIME_TO_FLUSH, _TIME_TO_STOP = 0.35, 0.5
_PATIENCE = 5.0  # seconds of air time for which finite traffic may stand still
_BATCH = 32  # allocations that are tallied together: one at a time, each finds the processor's caches cold


class Loopback:
    """Sends `packets` (endless test packets by default) for `duration` seconds, or until they run out.

    `deliver` gets each received packet. `record` is the prefix of a SigMF recording of the antenna.
    With `two_processes`, the channel and the receiver run in a second one; the result is the same.
    The transmitter is not told of the primary users and masks that `ignore` names, but they are measured.
    """

    #: For a direction of a two-way link, the options of its transceiver.
    _two_way: dict[str, Any] | None = None

    def __init__(
        self,
        scenario: Scenario,
        duration: float | None = None,
        seed: int = 0,
        policy: Policy = "moop",
        record: str | os.PathLike[str] | None = None,
        packets: Iterator[bytes] | None = None,
        deliver: Callable[[bytes], None] | None = None,
        two_processes: bool = False,
        ignore: Collection[str] = (),
    ) -> None:
        self._scenario, self._seed, self._policy = scenario, whole("seed", seed, 0, 1 << 53), policy
        waveform, link, users = scenario.waveform, scenario.link, scenario.primary_users
        self._open_ended = duration is None and packets is not None
        self._finished, self._interrupted_at = threading.Event(), math.inf
        self._delivered, self._deliver = DeliveryCheck(), deliver
        self._last_sent = (0, 0.0)  # packets sent, and when that last changed
        self._progress = Progress()
        self._ticked: float | None = None  # the air time of the last tick
        self._untallied: list[tuple[float, Allocation]] = []  # with their air times
        self._tallying = threading.Lock()
        self.air_time = 0.0
        self.tally = Tally(scenario, seeded_fading(waveform, link, self._seed))

        self.graph = graph = self._new_graph()
        self._directions = [self]
        self._victims = victims_of(scenario, self._seed, lambda: self.tally.end)
        self._ignored, known = tuple(dict.fromkeys(ignore)), _without(self._told(), ignore)
        sensed = known.sensed_users
        self._edges = burst_edges(waveform.samp_rate, link, self._seed) if link.has_burst_faults else None
        self.chain = TransmitterChain(
            graph,
            known,
            self._delivered.watch(packets or numbered_packets(scenario.transmitter.packet_len, self._seed)),
            policy=policy,
            sensed=sensed,
            external_clock=True,
            retimer=self._edges,
            quiet_time=scenario.sensing.quiet_time if scenario.sensing and sensed else 0.0,
            seed=self._seed,
            **(self._two_way or {}),
        )
        self.amplifier = power_amplifier(scenario.transmitter.amplifier)
        self.amplifier.set_min_output_buffer(0, BUFFER)
        self._antenna: gr.basic_block = self.amplifier
        if self._edges:
            self._antenna = self._edges
            self._edges.set_min_output_buffer(0, BUFFER)
            graph.connect(self.amplifier, self._edges)
        self._far = (RemoteFarEnd if two_processes else FarEnd)(
            graph, self._antenna, scenario, self._seed, joined=True
        )
        self._monitor = leakage_monitor(waveform, users)
        self._monitor.observer = self._take_spectrum
        if not known.masks:  # the allocator reads a report's spectrum for nothing else
            self._monitor._most_bins = 0
        self._sink = message_sink(pdus=self._take_packet, heard=self._take_frame)
        graph.connect(self.chain.tx, self.amplifier)
        graph.connect(self._antenna, self._monitor)
        self._watched: list[Any] = [self.chain, self.amplifier, self._far, self._monitor, self._sink]
        for victim in self._victims:
            graph.connect(self._antenna, victim.sink)
            self._watched += [victim, victim.sink]
        self._sensed = sensed
        if not self._two_way:
            graph.msg_connect(self._far.ports, "heard", self._sink, "heard")
            self._close_loop(self._far.ports, self._feedback_route())

        self._recorder = None
        end = math.inf if self._open_ended else scenario.default_duration if duration is None else duration
        if not self._open_ended:
            positive("duration", end, 1e6)
        if record is not None:
            about = f"Simulated antenna signal of the scenario '{scenario.name}'; |x|^2 is in watts."
            self._recorder = sigmf_recorder(record, waveform, about)
            graph.connect(self._antenna, self._recorder)
            self._watched.append(self._recorder)
        self._end_at(end)

    def _told(self) -> Scenario:
        """The scenario with the limits that the transmitter is to keep."""
        return self._scenario

    def _new_graph(self) -> gr.top_block:
        return gr.top_block("loopback")

    @property
    def _held_back(self) -> float:
        """The seconds of samples that the channel may keep from the receiver."""
        waveform = self._scenario.waveform
        return (block_len(waveform, self._scenario.link) + 8) / waveform.samp_rate

    def _feedback_route(self) -> Route:
        scenario, link, rng = self._scenario, self._scenario.link, np.random.default_rng([self._seed, 4])

        def feedback_delays() -> list[float]:
            if scenario.transmitter.open_loop:  # the route stays, since it paces the run
                return []
            if not (link.feedback_loss or link.feedback_repeat or link.feedback_jitter):
                return [0.0]
            copies = (rng.uniform() >= link.feedback_loss) * (1 + (rng.uniform() < link.feedback_repeat))
            return rng.uniform(0, link.feedback_jitter, copies).tolist()

        return Route(max(link.feedback_delay, self._held_back), 1 + link.clock_offset, feedback_delays)

    def _close_loop(self, receiver: Any, route: Route) -> None:
        """Every message for the transmitter passes through the air clock, the `receiver`'s by this route."""
        scenario, link = self._scenario, self._scenario.link
        ways = {
            "feedback": (receiver, self.chain.tx, route),
            "measured": (self._monitor, self.chain.allocator, Route(0.0)),
        }
        if self._sensed:
            near, detector, way = connect_detector(
                self.graph, self._antenna, scenario, self._sensed, self._seed
            )
            self._watched += [near, detector]
            ways["pu"] = (detector, self.chain.allocator, way)

        clock = air_clock({name: route for name, (_, _, route) in ways.items()}, self._pace)
        for name, (source, target, _) in ways.items():
            self.graph.msg_connect(source, "heard" if name == "feedback" else name, clock, name)
            self.graph.msg_connect(source, "tick", clock, f"{name}_clock")
            self.graph.msg_connect(clock, f"{name}_due", target, name)
        if self._edges:
            self.graph.msg_connect(self.chain.source, "tick", self._edges, "ready")
            self.graph.msg_connect(self._edges, "air_ready", clock, "clock")
            self._watched.append(self._edges)
        else:
            self.graph.msg_connect(self.chain.source, "tick", clock, "clock")
        self.graph.msg_connect(clock, "tick", self.chain.users, "clock")
        self._watched.append(clock)
        # After the end, zeros push the last frame through the channel, the receiver and the monitor.
        self._flush = link.delay + 0.03 + 40 * scenario.waveform.symbol_time + 2 * self._held_back

    def run(self, progress: Callable[["Loopback"], None] | None = None) -> LoopbackResult:
        """Run to the end, calling `progress` several times a second."""
        ours, theirs, *_ = *usable_cores(), None, None
        started_ends = []
        try:
            for direction in self._directions:
                direction._far.start(ours, theirs)
                started_ends.append(direction._far)
            for victim in self._victims:
                victim.start()
            while not all(end.wait_until_ready(_POLL) for end in started_ends):
                if self._interrupted_at < math.inf:
                    raise KeyboardInterrupt
            started = time.perf_counter()
            with threads_on(ours, batch=True):
                self.graph.start()
            while not (self._finished.wait(_POLL) and all(victim.wait(_POLL) for victim in self._victims)):
                self._raise_failure()
                if time.monotonic() > self._interrupted_at + _TIME_TO_FLUSH:
                    self._cut_short()
                elif progress:
                    progress(self)
        finally:
            self._stop_victims()
            has_stopped = self._stop_graph()
            for end in started_ends:
                end.stop()
            for direction in self._directions:
                if direction._recorder:
                    direction._recorder.close(keeps_silence=not direction.chain.allocator.policy_error)
        if has_stopped:
            for direction in self._directions:
                direction._sink.drain()
            self._raise_failure()
        return self._result(time.perf_counter() - started)

    def _result(self, wall_time: float) -> LoopbackResult:
        self._note_allocation(batch=0)
        return LoopbackResult(
            self._scenario,
            policy_name(self._policy),
            self._seed,
            wall_time,
            self.tally,
            self.chain.tx.packets_sent,
            self._delivered,
            {victim.name: victim.reception() for victim in self._victims},
            self._ignored,
            silent=self.chain.allocator.silent,
            policy_error=self.chain.allocator.policy_error,
            why_nothing_arrived=self._why_nothing_arrived(),
        )

    def interrupt(self) -> None:
        """End the run at the next frame, or where it is if that is slow. Safe in a signal handler."""
        self._interrupted_at = min(self._interrupted_at, time.monotonic())

    def _cut_short(self) -> None:
        """End without the last frames' packets, at the samples that have reached the antenna."""
        self._finished.set()
        self._stop_victims()
        sent = self._recorder.cut() if self._recorder else self._antenna.nitems_written(0)
        if not sent:
            raise KeyboardInterrupt
        self.tally.end = min(self.tally.end, sent / self._scenario.waveform.samp_rate)

    def _stop_victims(self) -> None:
        for victim in self._victims:
            victim.stop()

    def _stop_graph(self) -> bool:
        """False if an interrupted run leaves a block behind, to stop when its solve has ended."""
        self.graph.stop()
        waiter = threading.Thread(target=self.graph.wait, daemon=True)
        waiter.start()
        while waiter.is_alive() and time.monotonic() < self._interrupted_at + _TIME_TO_STOP:
            waiter.join(_POLL)
        return not waiter.is_alive()

    def _end_at(self, end: float) -> None:
        rate = self._scenario.waveform.samp_rate
        samples = end if end == math.inf else max(round(end * rate), 1)
        self.tally.end = samples / rate
        if self._recorder:
            self._recorder.limit = samples

    def _pace(self, now: float) -> float | None:
        self._note_allocation()
        if self._ticked is not None and self._ticked < self.tally.end:
            self._note_progress()
        self.air_time = self._ticked = now
        done = self._packets_done()
        if done != self._last_sent[0]:
            self._last_sent = done, now
        all_sent = self.chain.source.exhausted and done == self.chain.source.offered
        stuck = now - self._last_sent[1] > _PATIENCE
        if self._finished.is_set():
            return None
        is_interrupted = self._interrupted_at < math.inf
        if now < self.tally.end and (is_interrupted or all_sent or (self._open_ended and stuck)):
            self._end_at(now)
        if all(direction._has_flushed() for direction in self._directions):
            self._finished.set()
            return None
        return self.tally.end

    def _note_progress(self) -> None:
        """Of the burst that has just left."""
        silence = self.chain.tx.silent
        self._progress.silence = silence or self._progress.silence
        self._progress.is_silent_at_the_end = bool(silence)
        self._progress.note = self.chain.allocator.allocation.note

    def _why_nothing_arrived(self) -> str:
        if self._delivered.packets:
            return ""
        self._progress.packets_sent = self.chain.tx.packets_sent
        return why_nothing_arrived(self._scenario, self.tally, self._progress, self._handshake)

    @property
    def _handshake(self) -> float:
        """The seconds that samples and feedback spend on their way before the first data can be sent."""
        link = self._scenario.link
        if self._scenario.transmitter.open_loop:
            return 0.0
        return link.delay + max(link.feedback_delay, self._held_back)

    def _packets_done(self) -> int:
        return self.chain.tx.packets_sent

    def _has_flushed(self) -> bool:
        return self.air_time > self.tally.end + self._flush + self._scenario.link.feedback_delay

    def _raise_failure(self) -> None:
        for part in (part for direction in self._directions for part in direction._watched):
            if part.failure is not None:
                raise part.failure

    def _take_spectrum(self, start: float, stop: float, spectrum: np.ndarray) -> None:
        self.tally.add_spectrum(start, stop, spectrum, self._monitor.duty, self._monitor.reach)

    def _take_packet(self, message: messages.Pmt) -> None:
        self._count(messages.read_packet(message))

    def _take_frame(self, message: messages.Pmt) -> None:
        self._progress.frames_heard += 1
        for packet in messages.read_heard_packets(message):
            self._count(packet)

    def _count(self, packet: bytes) -> None:
        self._delivered.take(packet)
        if self._deliver:
            self._deliver(packet)

    def _note_allocation(self, batch: int = _BATCH) -> None:
        """The allocator's answer to the last tick, which stands until the next tick."""
        with self._tallying:  # an interrupted run may take its result while the clock still runs
            if self._ticked is not None:
                self._untallied.append((self._ticked, self.chain.allocator.allocation))
            if len(self._untallied) > batch:
                for start, each in self._untallied:
                    self.tally.add_allocation(start, each.power, each.alpha, each.interference)
                self._untallied.clear()


def _without(scenario: Scenario, names: Collection[str]) -> Scenario:
    users, masks = scenario.primary_users, scenario.masks
    present = [user.name for user in users] + [mask.name for mask in masks]
    for name in set(names) - set(present):
        raise ValueError(f"cannot ignore {name!r}: the users and masks are {reprlib.repr(present)}")
    return replace(
        scenario,
        primary_users=tuple(user for user in users if user.name not in names),
        masks=tuple(mask for mask in masks if mask.name not in names),
    )


def run_loopback(
    scenario: Scenario, duration: float | None = None, seed: int = 0, policy: Policy = "moop"
) -> LoopbackResult:
    """Runs a scenario through the transmitter, the simulated channel and the receiver.

    Args:
        scenario: From `load_scenario`.
        duration: Seconds of air time. By default 2, or the length of the scenario's timeline.
        seed: The same seed gives the same run.
        policy: As for `power_allocator`. If your own function fails, the link is silent meanwhile, and the
            summary's `policy_error` says why.

    Returns:
        The result. Its `summary()` is the dict that `gr-crmoop loopback --json` prints, with `goodput_bps`,
            `tx_power_w` and `primary_users` among its keys. `docs/loopback.md` gives them all.
    """
    gc.collect()  # earlier flowgraphs' buffers are shared memory, of which a system allows only so much
    return Loopback(scenario, duration, seed, policy).run()
