"""The block that takes a receiver's feedback from the network."""

import math
import threading
import time

import numpy as np
import pmt
from gnuradio import gr

from ..mac.subscriber import subscribe, tcp_endpoint
from ..model.waveform import Waveform
from ..modem.frame.feedback import Feedback
from . import messages
from .runtime.base import Guarded
from .runtime.serialised import deserialise, symbols_in

_RATE, _BURST = 1000.0, 50  # messages a second, and at once; the rest wait at the publisher, or are lost
_BAD_COST = 5  # a bad message counts as this many, so that a flood takes little of the processor


class feedback_source(Guarded, gr.basic_block):
    """Connects to the ZeroMQ PUB Message Sink at `address`, and passes feedback on to `feedback`.

    It stands in for the stock SUB Message Source, which five bytes from the peer can abort. Whatever is
    not feedback for this waveform is counted in `dropped`; `received` counts the rest.
    """

    def __init__(self, waveform: Waveform, address: str) -> None:
        gr.basic_block.__init__(self, "feedback_source", None, None)
        self._waveform, self._endpoint = waveform, tcp_endpoint(address)
        if self._endpoint[0] == "0.0.0.0":
            raise ValueError(f"the feedback address {address!r} must name the receiver's host")
        ones = np.ones(len(waveform.carriers))
        fullest = Feedback(0, ones + 0j, ones, 1, 0, 0, True, 0.0, 0.0, 0.0)
        model = pmt.serialize_str(messages.feedback(fullest, waveform, 0.0))
        self._symbols, self._max_size = frozenset(symbols_in(model)), 2 * len(model)
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self.received = 0
        self.open_outputs("feedback")

    def start(self) -> bool:
        self._stop.clear()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()
        return super().stop()

    def _listen(self) -> None:
        due = -math.inf
        for data in subscribe(self._endpoint, self._max_size, self._stop):
            cost = 1 if self._take(data) else _BAD_COST
            now = time.monotonic()
            due = max(due, now - _BURST / _RATE) + cost / _RATE
            self._stop.wait(due - now)

    def _take(self, data: bytes | None) -> bool:
        try:
            if data is None:
                raise ValueError("it is not one ZeroMQ message of the right size")
            message = deserialise(data, self._symbols)
            messages.read_feedback(message, self._waveform)
        except Exception as error:  # this thread must outlive any message
            self.drop("feedback", error)
            return False
        self.received += 1
        self.publish("feedback", message)
        return True
