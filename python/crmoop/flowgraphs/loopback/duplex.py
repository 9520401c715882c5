"""Both directions of a two-way link in one flowgraph. Each is a loopback whose feedback is the other."""

import math
import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

from gnuradio import gr

from ...allocation.own_policy import Policy
from ...blocks.air_clock import Route
from ...blocks.sigmf_recorder import stem_of
from ...blocks.transceiver import split_transceiver
from ...model.scenario import Scenario
from ...model.shared_limits import SharedLimits
from .joint_tally import JointTally
from .result import LoopbackResult
from .run import Loopback

_HOST_DELAY = 3e-3  # seconds from a frame's last sample to when its end's transmitter knows what it held
_OTHER_SEED = 1 << 32  # apart from any seed that a user is likely to give the way there
_ROUND_TRIPS = 2  # before data: an end must be heard, and must hear that it was


def reverse_prefix(record: str | os.PathLike[str]) -> str:
    """Of the way back's recording."""
    return f"{stem_of(record)}-reverse"


class _Direction(Loopback):
    _two_way: dict[str, Any]
    _shared: SharedLimits

    def _told(self) -> Scenario:
        return self._shared.told()

    @property
    def _handshake(self) -> float:
        one_way = self._scenario.link.delay + max(_HOST_DELAY, self._held_back)
        return 2 * _ROUND_TRIPS * one_way

    def _join(self, other: "_Direction") -> None:
        """Our transmitter's end has the `other` direction's receiver, and hands on its packets."""
        self._directions, self._finished = [self, other], other._finished
        lag = max(_HOST_DELAY, other._held_back)
        self._close_loop(other._far.ports, Route(lag, 1 + other._scenario.link.clock_offset))
        self.graph.msg_connect(self.chain.tx, "pdus", other._sink, "pdus")
        self._flush += lag

    def _note_progress(self) -> None:
        super()._note_progress()
        self._progress.waiting = self.chain.tx.waiting
        self._progress.other_ends_silence = self._directions[1].chain.allocator.silent
        self._progress.frames_heard |= not self._progress.waiting  # the other end has reported on one

    def _result(self, wall_time: float) -> LoopbackResult:
        counts = self.chain.tx.counts()
        more = {key: counts[key] for key in ("retransmissions", "packets_given_up", "feedback_share")}
        more |= {"center_freq_hz": self._scenario.waveform.center_freq, "waiting": self._progress.waiting}
        return replace(super()._result(wall_time), more=more)


class _WayBack(_Direction):
    def __init__(self, there: _Direction, **arguments: Any) -> None:
        self._there, self._two_way = there, there._two_way
        self._shared = SharedLimits(there._shared.theirs, there._shared.ours)
        self._carries_packets = arguments["packets"] is None
        super().__init__(**arguments)
        self._open_ended = False

    def _packets_done(self) -> int:
        """Never all, since it ends only when the way there does."""
        return -1

    def _why_nothing_arrived(self) -> str:
        return super()._why_nothing_arrived() if self._carries_packets else ""

    def _new_graph(self) -> gr.top_block:
        return self._there.graph


class DuplexLoopback(_Direction):
    """As `Loopback`, whose arguments are for the way there. The way back has the scenario's `reverse`.

    That carries test packets, or with `packets` only feedback. Those are then never given up, and the run
    ends when the last has been acknowledged. The two share the limit of each user that is in both.
    """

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
        back, self._back = scenario.way_back(), None
        self._shared = SharedLimits(scenario, back)
        self._two_way = {"two_way": split_transceiver} | ({} if packets is None else {"max_delay": math.inf})
        super().__init__(scenario, duration, seed, policy, record, packets, deliver, two_processes, ignore)
        self._back = _WayBack(
            self,
            scenario=back,
            duration=None if self._open_ended else self.tally.end,
            seed=seed ^ _OTHER_SEED,
            policy=policy,
            record=None if record is None else reverse_prefix(record),
            packets=None if packets is None else iter(()),
            two_processes=two_processes,
        )
        self._back._join(self)
        self._join(self._back)
        self._joint = JointTally(self._shared, self.tally, self._back.tally)

    def _end_at(self, end: float) -> None:
        """The way back may be up to its lag and a frame further on, so it ends that much later."""
        super()._end_at(end)
        if self._back:
            ahead = max(_HOST_DELAY, self._held_back) + self.chain.tx.max_burst_len / self._rate
            self._back._end_at(min(end + ahead, self._back.tally.end))

    def _packets_done(self) -> int:
        return self.chain.tx.packets_sent - self.chain.tx.packets_unconfirmed

    def _cut_short(self) -> None:
        super()._cut_short()
        if self._back:
            self._back.tally.end = min(self._back.tally.end, self.tally.end)
            if self._back._recorder:
                self._back._recorder.cut()

    @property
    def _rate(self) -> float:
        return self._scenario.waveform.samp_rate

    def _result(self, wall_time: float) -> LoopbackResult:
        assert self._back
        result = super()._result(wall_time)
        reverse = self._back._result(wall_time).summary()
        users = self._joint.summed(result.summary()["primary_users"], reverse["primary_users"])
        return replace(result, more=result.more | {"primary_users": users, "reverse": reverse})
