"""The block that finds and decodes frames."""

from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from ..compat.frame1.receiver import Receiver
from ..model.waveform import Waveform
from . import messages
from .runtime.base import WORK_DONE, Guarded
from .runtime.viterbi import ViterbiDecoder


class frame_receiver(Guarded, gr.sync_block):
    """The working part of `adaptive_rx`, which describes its ports. `heard` is for a `transceiver`."""

    def __init__(self, waveform: Waveform) -> None:
        gr.sync_block.__init__(self, "frame_receiver", [np.complex64], None)
        self._waveform = waveform
        self._receiver = Receiver(waveform, ViterbiDecoder())
        self.frames = self.packets = self.damaged = self._samples = 0
        self.hint = ""
        self._longest = self._receiver.format.samples(self._receiver.format.max_symbols)
        self.open_outputs("pdus", "feedback", "tick", "heard")
        self.open_input("decode", lambda message: None)  # only for its own nudges

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        """The block before this one refills its buffer only once this has returned.

        So if that holds less than a frame, the decoding is put off until then, and the two overlap.
        """
        if self.failure is not None:
            return WORK_DONE
        count = len(input_items[0])
        self._samples += count
        if not self._receiver.take(input_items[0]):
            self._tick()
        elif count < self._longest // 2:
            self.nudge()  # which the scheduler serves before it offers more, or ends the block
        else:
            self._decode()
        return count

    def arrived(self, backlog: int) -> None:
        self.serve()
        try:
            self._decode()
        except Exception as error:
            self.failure = error
            self.warn(f"stopped: {error!r}")

    def _decode(self) -> None:
        rate = self._waveform.samp_rate
        for reception in self._receiver.receptions():
            self.frames += 1
            self.packets += len(reception.packets)
            self.damaged += reception.feedback.bad
            if self.has_listener("heard"):
                self.publish("heard", messages.heard(reception, self._waveform, reception.end / rate))
                continue
            for packet in reception.packets:
                self.publish("pdus", messages.packet(packet))
            if self.has_listener("feedback"):
                self.publish(
                    "feedback", messages.feedback(reception.feedback, self._waveform, reception.end / rate)
                )
        if self._receiver.hint != self.hint:
            self.hint = self._receiver.hint
            if self.hint:
                self.warn(f"hearing a signal but no frames: {self.hint}")
        self._tick()

    def _tick(self) -> None:
        if self.has_listener("tick"):
            self.publish("tick", {"time": self._samples / self._waveform.samp_rate})
