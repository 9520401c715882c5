"""The receiver that `adaptive_rx` uses, which also reads frame 1."""

from ...modem.frame.feedback import Reception as Reception
from ...modem.rx.receiver import FrameReader, Receiver as SecondReceiver
from .reader import Reader


class Receiver(SecondReceiver):
    def _other_readers(self) -> list[FrameReader]:
        return [Reader(self.format.waveform, self._stream, self._viterbi)]
