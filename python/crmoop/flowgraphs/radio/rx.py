"""The receiver on a radio."""

from typing import Any

from gnuradio import zeromq

from ...blocks import messages
from ...blocks.adaptive_rx import adaptive_rx
from ...blocks.message_sink import message_sink
from ...blocks.sigmf_recorder import sigmf_recorder
from ...mac.subscriber import tcp_endpoint
from .device import RadioSide
from .intake import Intake
from .run import RadioRun
from .traffic import IncomingFile, PacketCount

_FILE_PATIENCE = 5.0  # seconds without a frame, after which the rest of a file is given up


class UsrpReceiver(RadioRun):
    """Receives through `radio`, and publishes feedback at the address `feedback`.

    If `file` is set before the run, it gets what is not a test packet, and the run ends when it does.
    """

    _core = -2

    def __init__(self, radio: RadioSide, feedback: str) -> None:
        super().__init__("usrp_rx", radio)
        graph, waveform = self.graph, radio.waveform
        host, port = tcp_endpoint(feedback)
        address = f"tcp://{host}:{port}"
        try:
            # PUB never waits for its peer. PUSH does, and would hang stop() while no transmitter runs.
            self._publisher = zeromq.pub_msg_sink(address, 100, True)
        except RuntimeError as error:
            raise ValueError(f"cannot publish feedback at {address}: {error}") from None
        if not host.startswith("127."):
            self.notes.append(f"anyone who can reach {address} can read the feedback.")
        self._address, self.rx = address, adaptive_rx(waveform)
        self._intake = Intake(graph, radio, self.rx)
        self.meter = self._intake.meter
        self.count = PacketCount()
        self.file: IncomingFile | None = None
        self._heard = (0, 0.0)  # frames, and when that last changed
        self._sink = message_sink(pdus=self._take_packet)
        graph.msg_connect(self.rx, "pdus", self._sink, "pdus")
        graph.msg_connect(self.rx, "feedback", self._publisher, "in")
        self._watched += [self.rx, self.meter, self._sink]

    def record(self, prefix: str) -> sigmf_recorder:
        """Before the run: save every sample as SigMF. The caller closes the recorder after it."""
        gain = self._intake.summary()["gain_db"]
        description = f"Received by {self.radio.settings.device} at a gain of {gain:g} dB; 1 is full scale."
        recorder = sigmf_recorder(prefix, self.radio.waveform, description)
        self.graph.connect(self.radio.block, recorder)
        self._watched.append(recorder)
        return recorder

    def summary(self) -> dict[str, Any]:
        """What `gr-crmoop radio rx --json` prints."""
        return self._intake.summary() | {
            "feedback": self._address,
            "duration_s": self.elapsed,
            "frames_received": self.rx.frames_received,
            "packets_received": self.count.packets,
            "packets_damaged": self.rx.packets_damaged,
            "packets_missing": self.count.missing,
            "packets_other": self.count.other,
            "transmitter_restarts": self.count.restarts,
            "goodput_bps": 8 * self.count.bytes / self.elapsed if self.elapsed else 0.0,
            "notes": self.notes,
            "why_nothing_arrived": "" if self.count.packets else self._why_nothing_arrived(),
        }

    def _why_nothing_arrived(self) -> str:
        if self.rx.packets_damaged:
            return "frames were heard, but their packets were damaged. Check the gains, and for clipping"
        if self.rx.frames_received:
            return (
                "the frames that were heard held no whole packet. See that the feedback reaches the "
                "transmitter, and run for longer"
            )
        if self.rx.hint:
            return f"a signal was heard, but no frame: {self.rx.hint}"
        return "no frame was heard. See that the transmitter runs, on this frequency, and run for longer"

    def _take_packet(self, message: messages.Pmt) -> None:
        packet = messages.read_packet(message)
        if not self.count.take(packet) and self.file is not None:
            self.file.take(packet)

    def _position(self) -> float:
        return self.meter.samples

    def _is_done(self) -> bool:
        if self.rx.frames_received != self._heard[0]:
            self._heard = self.rx.frames_received, self.elapsed
        if self.file is None or not self.file.has_begun:
            return False
        return self.file.has_ended or self.elapsed - self._heard[1] > _FILE_PATIENCE

    def _stopped(self) -> None:
        self._sink.drain()
