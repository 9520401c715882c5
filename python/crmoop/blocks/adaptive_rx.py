"""The adaptive receiver."""

from collections.abc import Callable

import numpy as np
from gnuradio import gr

from ..model.waveform import Waveform
from ..modem.frame.feedback import Feedback
from .frame_receiver import frame_receiver
from .runtime.composite import Composite

_Watcher = Callable[[Feedback, np.ndarray, float], None]


class _watched_receiver(frame_receiver):
    def watch(self, take: _Watcher) -> None:
        rate = self._waveform.samp_rate
        self._receiver.reader.on_table = lambda report, told, end: take(report, told, end / rate)


class adaptive_rx(Composite):
    """The adaptive OFDM receiver. Each frame describes itself, so it needs nothing but the waveform.

    Inputs:
        - stream: complex samples, at any gain.

    Outputs:
        - `pdus`: the packets whose CRC holds.
        - `feedback`: the channel and the noise that each frame showed, for `adaptive_tx`.
        - `tick`: a dict with the `time` of the samples taken so far, in seconds.

    Args:
        waveform: The transmitter's signal.
    """

    def __init__(self, waveform: Waveform) -> None:
        gr.hier_block2.__init__(
            self, "adaptive_rx", gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        )
        self._receiver = _watched_receiver(waveform)
        self.connect(self, self._receiver)
        self.expose(self._receiver, outputs=("pdus", "feedback", "tick"))

    def watch(self, take: _Watcher) -> None:
        """Have the block's thread give `take` each data frame's report, its told amplitudes, and its time."""
        self._receiver.watch(take)

    @property
    def frames_received(self) -> int:
        """The number of frames found so far."""
        return self._receiver.frames

    @property
    def packets_received(self) -> int:
        """The number of packets whose CRC held."""
        return self._receiver.packets

    @property
    def packets_damaged(self) -> int:
        """Packets that came with a bad CRC. Those in frames that were missed altogether are not counted."""
        return self._receiver.damaged

    @property
    def hint(self) -> str:
        """What is likely wrong, while it hears a signal but no frames. Empty otherwise."""
        return self._receiver.hint

    @property
    def failure(self) -> BaseException | None:
        """The exception that ended it, if any."""
        return self._receiver.failure
