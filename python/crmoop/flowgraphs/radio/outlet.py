"""How samples get into a device, and how to tell that they have left it: one way for each backend."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr

from ...blocks import messages
from ...blocks.converter_feed import converter_feed
from ...blocks.message_sink import message_sink
from ...blocks.radio_meter import radio_meter
from .device import RadioSide
from .ending import await_acks
from .shortfall import Shortfall
from .soapy_drivers import driver_of
from .tally import RadioTally

_QUIET = 0.1  # seconds of air time with no sample, after which the host has no frame left for the device
_WIND_DOWN = 4.0  # the longest wait for that
_GUESSED_BUFFER = 1 << 18  # samples of silence for a device whose buffer is not known
_POLL = 0.01
_SPLATTER = "which the measured figures do not show. Lower the sample rate, or free the processor."


class Outlet(ABC):
    """The samples go to `input`, and to `meter` beside it. `parts` are its blocks that can fail."""

    input: Any

    def __init__(self, radio: RadioSide, meter: radio_meter, tally: RadioTally) -> None:
        self._radio, self._meter, self._tally = radio, meter, tally
        self._rate = radio.waveform.samp_rate
        self.parts: list[Any] = []

    def watch(self) -> None:  # noqa: B027
        """Called several times a second during the run."""

    @abstractmethod
    def drain(self, air_time: Callable[[], float], interrupted: Callable[[], bool]) -> None:
        """Once the transmitter has been told to fall silent: wait until its last frame has left."""

    @abstractmethod
    def close(self) -> bool:
        """After the run: whether that frame is known to have left. What went wrong joins the notes."""

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...


class BurstOutlet(Outlet):
    """gr-uhd's: tagged bursts, each of which the device acknowledges."""

    def __init__(self, graph: gr.top_block, radio: RadioSide, meter: radio_meter, tally: RadioTally) -> None:
        super().__init__(radio, meter, tally)
        self.input = radio.block  # a block in front of it would add its buffer to the time that a limit takes
        self._acks_in_time = -1  # until a run has wound down
        self._events = message_sink(events=tally.take_event)
        graph.msg_connect(radio.block, "async_msgs", self._events, "events")

    def drain(self, air_time: Callable[[], float], interrupted: Callable[[], bool]) -> None:
        if self._await_quiet(air_time):
            await_acks(lambda: self._meter.bursts - self._tally.acks, self._rate, interrupted)
            # Counted now: the sink ends an empty burst as it stops, which has an ack too.
            self._acks_in_time = self._tally.acks

    def close(self) -> bool:
        # The sink reports from a thread that outlives the run, and aborts if its listener has gone.
        listener = pmt.cons(self._events.gateway.alias_pmt(), messages.symbol("events"))
        self._radio.block.message_port_unsub(messages.symbol("async_msgs"), listener)
        self._events.drain()
        notes, tally, bursts = self._radio.notes, self._tally, self._meter.bursts
        if self._acks_in_time < bursts:
            notes.append(
                f"the end was not confirmed: the device reported {tally.acks} of {bursts} "
                "bursts as sent. What it still held when it was closed is lost."
            )
        if tally.underflows:
            notes.append(f"{tally.underflows} underflows cut into bursts. Each one splatters, {_SPLATTER}")
        return self._acks_in_time >= bursts

    def summary(self) -> dict[str, Any]:
        return {
            "on_air_s": self._meter.samples / self._rate,
            "tx_power_w": self._tally.power,
            "underflows": self._tally.underflows,
            "sequence_errors": self._tally.sequence_errors,
        }

    def _await_quiet(self, air_time: Callable[[], float]) -> bool:
        """True once no more frames come, and the device has taken all its samples."""
        deadline, given, since = time.monotonic() + _WIND_DOWN, -1, air_time()
        while air_time() - since < _QUIET and time.monotonic() < deadline:
            if not given == self._radio.block.nitems_read(0) == self._meter.samples:
                given, since = self._radio.block.nitems_read(0), air_time()
            time.sleep(_POLL)
        return air_time() - since >= _QUIET


class StreamOutlet(Outlet):
    """gr-soapy's: an unbroken stream, of which the device reports nothing.

    The last frame has left once the device has taken more zeros behind it than it can hold.
    """

    def __init__(self, graph: gr.top_block, radio: RadioSide, meter: radio_meter, tally: RadioTally) -> None:
        super().__init__(radio, meter, tally)
        driver = driver_of(radio.settings)
        self.input = self._feed = converter_feed(self._rate, driver.cast_steps)
        graph.connect(self._feed, radio.block)
        self.parts.append(self._feed)
        self._buffer, self._shortfall = driver.buffer, Shortfall(self._rate)
        self._flushed = -1  # where the signal ended, once enough zeros have followed
        if self._buffer is None:
            radio.notes.append(
                "the device's buffer is not known, so neither is how long a new limit takes to reach the "
                "antenna, nor when the last frame has left. Give --device-buffer."
            )
        else:
            radio.notes.append(
                f"the device's buffers add up to {1e3 * self._delay(self._buffer):.0f} ms to the 20 ms that "
                "a new limit takes."
            )

    def watch(self) -> None:
        self._shortfall.take(time.monotonic(), self._taken())

    def drain(self, air_time: Callable[[], float], interrupted: Callable[[], bool]) -> None:
        """As long after an interrupt too: a frame that is cut off splatters."""
        held = _GUESSED_BUFFER if self._buffer is None else self._buffer
        first = taken = self._taken()
        moved, patience = time.monotonic(), _WIND_DOWN + held / self._rate
        while taken - max(self._feed.signal_end, first) < max(held, _QUIET * self._rate):
            time.sleep(_POLL)
            if self._taken() != taken:
                taken, moved = self._taken(), time.monotonic()
            if time.monotonic() - moved > patience or self._feed.signal_end - first > patience * self._rate:
                return
        self._flushed = self._feed.signal_end

    def close(self) -> bool:
        notes = self._radio.notes
        is_out = self._flushed == self._feed.signal_end
        if self._buffer is None or not is_out:
            cause = "the device's buffer is not known" if is_out else "the device did not empty its buffer"
            notes.append(
                f"the end was not confirmed: {cause}. What it still held when it was closed is lost."
            )
        if self._shortfall.seconds:
            notes.append(
                f"the device went without samples for about {self._shortfall.seconds:.2g} s. "
                f"A gap in a frame splatters, {_SPLATTER}"
            )
        return is_out and self._buffer is not None

    def summary(self) -> dict[str, Any]:
        duty = self._tally.duty
        return {
            "on_air_s": duty * self._meter.samples / self._rate,
            "tx_power_w": self._tally.power / duty if duty else 0.0,
            "underflows": None,
            "sequence_errors": None,
            "starved_s": self._shortfall.seconds,
            "buffer_s": None if self._buffer is None else self._delay(self._buffer),
        }

    def _taken(self) -> int:
        return self._radio.block.nitems_read(0)

    def _delay(self, held: int) -> float:
        return (held + self._feed.buffer) / self._rate
