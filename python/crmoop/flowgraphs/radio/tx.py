"""The transmitter on a USRP."""

import time
from collections.abc import Iterable
from itertools import takewhile
from typing import Any

import pmt

from ...blocks import messages
from ...blocks.feedback_source import feedback_source
from ...blocks.leakage_monitor import leakage_monitor
from ...blocks.message_sink import message_sink
from ...blocks.radio_meter import radio_meter
from ...files.user_file import load_users
from ...model.checks import number
from ...model.scenario import Scenario
from ...simulation.traffic import numbered_packets
from ..transmitter import TransmitterChain
from .calibration import calibrate
from .ending import await_acks
from .offset_dirt import OffsetDirt, is_offset
from .run import RadioRun
from .scenario import blind_spots, on_a_radio, without_offset_dirt
from .settings import DEFAULT_FEEDBACK, DEFAULT_HEADROOM_DB
from .tally import RadioTally
from .usrp import Radio

_QUIET = 0.1  # seconds of air time with no sample, after which the host has no frame left for the device
_WIND_DOWN = 4.0  # the longest wait for that


class UsrpTransmitter(RadioRun):
    """Sends `packets` (endless test packets by default) through `radio`, with feedback from `feedback`.

    `full_scale_power` is the user's calibration, and `max_power` stays `headroom_db` under full scale.
    `users_path` names a table of further primary users to follow. `scenario` is the one really in force.
    In open loop, `feedback` is unused and nothing connects to it.
    After a run, `has_sent_all` says that the device was given every packet, and `end_confirmed` that it
    reported every burst as sent.
    """

    _core = -1

    def __init__(
        self,
        scenario: Scenario,
        radio: Radio,
        feedback: str = DEFAULT_FEEDBACK,
        *,
        full_scale_power: float | None = None,
        headroom_db: float = DEFAULT_HEADROOM_DB,
        policy: str = "moop",
        packets: Iterable[bytes] | None = None,
        users_path: str = "",
        seed: int | None = None,
    ) -> None:
        super().__init__("usrp_tx", radio)
        graph, waveform, ours = self.graph, radio.waveform, scenario.transmitter
        headroom_db = number("the headroom in dB", headroom_db, 6, 40)
        self.calibration = calibrate(radio, full_scale_power, ours.max_power * 10 ** (headroom_db / 10))
        full_scale = self.calibration.full_scale_power
        self.scenario = on_a_radio(scenario, waveform, full_scale, headroom_db, self.notes)
        dirt = None
        if (ours.amplifier.leak or ours.amplifier.image) and is_offset(waveform, radio.lo_freq):
            dirt = OffsetDirt(waveform, self.scenario.transmitter, radio.lo_freq)
            listed = load_users(users_path, waveform.center_freq, scenario.propagation) if users_path else ()
            self.scenario = without_offset_dirt(
                self.scenario, dirt, scenario.primary_users + listed, self.notes
            )
        self._facts = {"scenario": scenario.name, "policy": policy, **radio.summary()}
        self.air_time = 0.0
        self._ending = self.has_sent_all = self.end_confirmed = False
        self._acks_in_time = -1  # until a run has wound down

        packets = numbered_packets(ours.packet_len) if packets is None else packets
        self.chain = chain = TransmitterChain(
            graph,
            self.scenario,
            takewhile(lambda _: not self._ending, packets),
            policy=policy,
            users_path=users_path,
            drop_idle=True,
            seed=seed,
        )
        users, masks = chain.primary_users, self.scenario.masks
        if dirt:  # also for users that the table gains later
            users, chain.users.adjust = tuple(map(dirt.user_left, users)), dirt.user_left
            chain.allocator.set_primary_users(users)
        self.notes.extend(
            blind_spots(users, waveform, radio.lo_freq, masks, ours.carrier_leak_db is not None)
        )
        if users_path:
            self.notes.append(f"following {users_path}; on_air there counts from the start of the run.")
        self.feedback = None if ours.open_loop else feedback_source(waveform, feedback)
        self.meter = radio_meter(waveform.samp_rate)
        self.tally = RadioTally(users, masks)
        self._monitor = leakage_monitor(waveform, users, full_scale, masks=masks)
        self._sink = message_sink(
            pu=lambda message: self.tally.take_user(message, self.meter.samples / waveform.samp_rate),
            measured=lambda message: self.tally.take_report(message, chain.allocator.allocation.interference),
            ready=self._take_ready,
            events=self.tally.take_event,
        )
        # Side by side: a block in front of the sink would add its buffer to the time that a limit takes.
        for reader in (radio.block, self._monitor, self.meter):
            graph.connect(chain.tx, reader)
        if self.feedback is not None:
            graph.msg_connect(self.feedback, "feedback", chain.tx, "feedback")
        graph.msg_connect(self._monitor, "measured", chain.allocator, "measured")
        graph.msg_connect(chain.users, "pu", self._monitor, "pu")
        graph.msg_connect(chain.users, "pu", self._sink, "pu")
        graph.msg_connect(self._monitor, "measured", self._sink, "measured")
        graph.msg_connect(chain.tx, "ready", self._sink, "ready")
        graph.msg_connect(radio.block, "async_msgs", self._sink, "events")
        self._watched += [chain, self._monitor, self.meter]

    def summary(self) -> dict[str, Any]:
        """What `gr-crmoop usrp tx --json` prints."""
        ours = self.scenario.transmitter
        return self._facts | {
            "calibration": self.calibration.source,
            "full_scale_power_w": self.calibration.full_scale_power,
            "max_power_w": ours.max_power,
            "headroom_db": ours.backoff_db,
            "duration_s": self.elapsed,
            "on_air_s": self.meter.samples / self.radio.waveform.samp_rate,
            "tx_power_w": self.tally.power,
            "peak_dbfs": self.meter.peak_db,
            "clipped_samples": self.meter.clipped,
            "underflows": self.tally.underflows,
            "sequence_errors": self.tally.sequence_errors,
            "end_confirmed": self.end_confirmed,
            "packets_sent": self.chain.tx.packets_sent,
            "open_loop": ours.open_loop,
            "feedback_received": self.feedback.received if self.feedback else 0,
            "feedback_dropped": self.feedback.dropped if self.feedback else 0,
            "primary_users": self.tally.users(self.radio.waveform),
            "masks": self.tally.masks(),
            "notes": self.notes,
        }

    def _take_ready(self, message: messages.Pmt) -> None:
        self.air_time = messages.read_time(message)

    def _position(self) -> float:
        return self.air_time

    def _is_done(self) -> bool:
        return self.chain.source.exhausted and self.chain.tx.packets_sent == self.chain.source.offered

    def _wind_down(self) -> None:
        """Let the frames under way leave the antenna: a burst that is cut off is lost, and splatters."""
        self.has_sent_all, self._ending = self._is_done(), True
        self.chain.allocator.set_alpha(1)  # no power is wanted, not even to sound with
        if self._await_quiet():
            rate = self.radio.waveform.samp_rate
            await_acks(lambda: self.meter.bursts - self.tally.acks, rate, lambda: self._interrupted)
            # Counted now: the sink ends an empty burst as it stops, which has an ack too.
            self._acks_in_time = self.tally.acks

    def _await_quiet(self) -> bool:
        """True once no more frames come, and the device has taken all its samples."""
        deadline, given, since = time.monotonic() + _WIND_DOWN, -1, self.air_time
        while self.air_time - since < _QUIET and time.monotonic() < deadline:
            if not given == self.radio.block.nitems_read(0) == self.meter.samples:
                given, since = self.radio.block.nitems_read(0), self.air_time
            time.sleep(0.01)
        return self.air_time - since >= _QUIET

    def _stopped(self) -> None:
        # The sink reports from a thread that outlives the run, and aborts if its listener has gone.
        listener = pmt.cons(self._sink.gateway.alias_pmt(), messages.symbol("events"))
        self.radio.block.message_port_unsub(messages.symbol("async_msgs"), listener)
        self._sink.drain()
        self.end_confirmed = self._acks_in_time >= self.meter.bursts
        if not self.end_confirmed:
            self.notes.append(
                f"the end was not confirmed: the device reported {self.tally.acks} of {self.meter.bursts} "
                "bursts as sent. What it still held when it was closed is lost."
            )
        if self.tally.underflows:
            self.notes.append(
                f"{self.tally.underflows} underflows cut into bursts. Each one splatters, which the measured "
                "figures do not show. Lower the sample rate, or free the processor."
            )
