"""The message side of a transmitter: it takes packets, feedback and allocations, and chooses each frame."""

import math
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ..model.checks import number, whole
from ..model.waveform import Waveform
from ..modem.frame.constellations import MOST_BITS
from ..modem.frame.frame import Frame
from ..modem.frame.header_words import FRAME_NUMBERS
from ..modem.tx.builder import OPEN_LOOP, FrameBuilder
from ..modem.tx.modulator import Weights
from ..protection.burst_gate import BurstLimits
from . import messages
from .messages import ALLOCATION_TAG, LENGTH_TAG, Pmt, limits as limit_messages, symbol
from .messages.burst_limits import BurstLimitsReader
from .messages.permit import MessagePermit
from .runtime.base import WORK_DONE, Guarded
from .runtime.values import prefixed

_IDLE_TIME = 2e-3
_MOST_WATTS = 1e12  # on a subcarrier, as for `max_power`
_WORTH_SAYING = 1.0  # seconds of air time for which packets may wait before the log says why
_PATIENCE = 5.0  # and before a transmitter whose source has finished gives them up
_FLUSH_TIME = 0.02  # of zeros at the end, which push the last frame through the blocks behind


class LinkOptions(NamedTuple):
    """As `adaptive_tx` describes them."""

    target_per: float
    max_bits: int
    queue_len: int
    quiet_time: float
    timeout: float
    external_clock: bool
    seed: int | None
    open_loop: bool = False


class _Terms(NamedTuple):
    """An allocation's metadata, and what was read from it."""

    meta: Pmt
    limits: BurstLimits
    cancellers: Weights | None


class FrameSource(Guarded, gr.basic_block):
    """The base of `burst_source` and `framer`. `adaptive_tx` describes its arguments and ports.

    It emits one burst of `item`s after another, each a frame or a stretch of zeros, with a tag for its length
    and one for a frame's powers. When a block that sends it messages finishes, it empties its queue and ends.
    """

    def __init__(self, item: Any, waveform: Waveform, options: LinkOptions) -> None:
        target_per, max_bits, queue_len, quiet_time, timeout, external_clock, seed, open_loop = options
        gr.basic_block.__init__(self, "framer", None, [item])
        self._waveform = waveform
        self.builder = self._new_builder(
            number("target_per", target_per, 1e-6, 0.5),
            whole("queue_len", queue_len, 1, 1 << 20),
            secrets.randbelow(FRAME_NUMBERS) if seed is None else whole("seed", seed, 0) * 40503,
            whole("max_bits", max_bits, 1, MOST_BITS),
            open_loop,
        )
        self._idle_symbols = math.ceil(_IDLE_TIME / waveform.symbol_time)
        self._quiet_symbols = math.ceil(number("quiet_time", quiet_time, 0, 0.01) / waveform.symbol_time)
        self.max_symbols = max(self.builder.format.max_symbols + self._quiet_symbols, self._idle_symbols)
        self._permit = MessagePermit(timeout)
        self._limits_reader = BurstLimitsReader()
        self.external_clock = external_clock
        self._terms: _Terms | None = None
        self._most_watts = _MOST_WATTS
        self._has_power = False
        self._until = self._ends = math.inf
        self._is_closing = self._has_said_why = False
        self._progress = (0, 0.0)  # packets sent, and since when the next one has waited
        self._last_silent = 0.0
        self._samples = self._taken = 0
        self._pending = np.zeros(0, np.complex64)
        self._may_send = self._answered = False

        self.open_outputs("csi", "ready", "loading", "tick")
        self.open_input("pdus", self._take_packet)
        self.open_input("feedback", self._take_feedback, lossy=True)
        self._allocations = self.open_input(
            "allocation", self._take_allocation, newest=True, lazy=True, skim=self._permit.skim
        )
        self.open_input("clock", self._take_tick, newest=True)
        self.on_finished_sender(self._close)

    def _new_builder(
        self, target_per: float, queue_len: int, first_number: int, max_bits: int, open_loop: bool
    ) -> FrameBuilder:
        mode = OPEN_LOOP._replace(bits=min(OPEN_LOOP.bits, max_bits)) if open_loop else None
        return FrameBuilder(self._waveform, target_per, queue_len, first_number, max_bits, mode)

    @property
    def air_time(self) -> float:
        return self._samples / self._waveform.samp_rate

    def start(self) -> bool:
        if not self.gateway.nitems_written(0):  # new buffers: what was under way is gone
            self._pending = self._pending[:0]
        self._may_send, self._ends, self._is_closing = True, math.inf, False
        self._announce()
        return super().start()

    def _close(self) -> None:
        self._is_closing = True
        self._progress = self._progress[0], self.air_time

    def _take_packet(self, message: Pmt) -> None:
        self._taken += 1
        if not self.builder.queue.put(messages.read_packet(message)):
            raise ValueError(f"the queue of {self.builder.queue.capacity} packets is full")

    def _take_feedback(self, message: Pmt) -> None:
        if self.builder.link.update(messages.read_feedback(message, self._waveform), self.air_time):
            self._publish_csi()

    def _publish_csi(self) -> None:
        link, spread = self.builder.link, self._waveform.spread
        self.publish("csi", messages.csi(spread(link.channel), spread(link.noise)))

    def _take_allocation(self, message: Pmt) -> None:
        size, bins = self._waveform.fft_len, self._waveform.bins
        meta, power = messages.read_allocation(message, size, self._most_watts)
        given = messages.lookup(meta, "sounding")
        sounding = power if given is None else messages.watts_of(given, size, "sounding", self._most_watts)
        limits = self._limits_reader.read(meta)
        cancellers = limit_messages.read_cancellers(meta, size)
        if not self._permit.take(meta, self._allocations.arrival):
            self._terms = _Terms(meta, limits, cancellers)
        self._has_power = bool(np.count_nonzero(sounding) or np.count_nonzero(power))
        self.builder.allocate(power[bins], sounding[bins])
        self._answered = messages.lookup(meta, "time") == self.air_time

    def _take_tick(self, message: Pmt) -> None:
        """Passed on behind the estimates that came before it."""
        if not self.external_clock:
            raise ValueError("this transmitter keeps its own time")
        if pmt.is_dict(message):  # as it nearly always is, and one key is quicker to read than all
            until = messages.lookup_number(message, "until")
        else:
            until = messages.read_dict(message).get("until")
        self._until = math.inf if until is None else number("until", until)
        self.publish("tick", message)

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        if self._is_closing and self.external_clock:
            return WORK_DONE
        is_due = self._may_send and not len(self._pending)
        if is_due:
            self.serve(lazy=True)
            if self._has_finished():
                return WORK_DONE
        if is_due and (self._answered or not self.external_clock):
            self._answered, (self._pending, samples) = False, self._next_burst()
            self._samples += samples
            if len(self._pending):
                self._tag(LENGTH_TAG, pmt.from_long(len(self._pending)))
            self._announce()
        count = min(len(output_items[0]), len(self._pending))
        if count:
            output_items[0][:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def _has_finished(self) -> bool:
        """Whether it is closing, and the last frame and the zeros behind it have left."""
        queue, now = self.builder.queue, self.air_time
        is_held_back = self._permit.withheld and not self._permit.refusal()  # the allocator says why
        if queue.sent != self._progress[0] or not queue or is_held_back:
            self._progress, self._has_said_why = (queue.sent, now), False
        waited = now - self._progress[1]
        if self.silent:  # the link needs a moment to come back
            self._last_silent = now
        if min(waited, now - self._last_silent) >= _WORTH_SAYING and not self._has_said_why:
            self._has_said_why = True
            self.warn(f"{len(queue)} packets are waiting: {self.builder.why_waiting(now)}")
        is_stuck = waited >= _PATIENCE or self._permit.has_ended
        if self._is_closing and queue and is_stuck and self._ends == math.inf:
            cause = self._permit.refusal() or self.silent or self.builder.why_waiting(now)
            self.warn(f"ending with {len(queue)} packets unsent: {cause}")
        is_over = self._is_closing and (is_stuck or not queue)
        self._ends = min(self._ends, now + _FLUSH_TIME) if is_over else math.inf
        return now >= self._ends

    def _next_burst(self) -> tuple[np.ndarray, int]:
        """The items for `_next_frame`, and the samples of air time that they take."""
        raise NotImplementedError

    def _next_frame(self, obstacle: str = "") -> Frame | None:
        """`obstacle` is why the last frame could not leave, if it could not."""
        permit = self._permit
        if refusal := permit.refusal():
            self.set_silent(refusal, log=not permit.is_starting)
        elif permit.withheld or not self._has_power:
            self.set_silent(permit.withheld or "the allocation is all zeros, as at an alpha of 1", log=False)
        else:
            self.set_silent(obstacle)
        if self._terms is None or refusal or self._ends < math.inf:
            return None
        frame = self.builder.build(self.air_time, self._until)
        if frame is not None:
            self._describe(frame, self._terms.meta)
        return frame

    def _describe(self, frame: Frame, meta: Pmt) -> None:
        spread = self._waveform.spread
        meta = prefixed(meta, {"mean_power": spread(frame.mean_power)})
        self._tag(ALLOCATION_TAG, messages.pdu({}, spread(frame.power), meta))
        if frame.header.payload_symbols and self.has_listener("loading"):
            facts = {
                "frame": frame.header.number,
                "code_rate": frame.code_rate,
                "margin_db": self.builder.link.margin_db,
                "doppler": self.builder.link.forecast.doppler,
            }
            self.publish("loading", messages.pdu(facts, spread(frame.bits.astype(float))))

    def _tag(self, key: str, value: Pmt) -> None:
        self.gateway.add_item_tag(0, self.gateway.nitems_written(0), symbol(key), value)

    def _appetite(self) -> tuple[int, int]:
        """The packets that there is room for, and the bytes that would keep the link busy."""
        queue, layout = self.builder.queue, self.builder.format
        wanted = 3 * layout.max_symbols * layout.carriers - queue.backlog  # a cell holds about a byte
        return 0 if self._is_closing else queue.capacity - len(queue), wanted

    def _announce(self) -> None:
        room, wanted = self._appetite()
        self.publish(
            "ready",
            {
                "time": self.air_time,
                "room": room,
                "wanted": max(wanted, 0),
                "taken": self._taken,
                "frame": (self.builder.number - 1) % FRAME_NUMBERS,
            },
        )
