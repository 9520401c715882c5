"""The subcarrier scaler block."""

import math
import time

import numpy as np
import pmt
from gnuradio import gr

from ..model.checks import number, positive, whole
from ..model.waveform import MAX_FFT_LEN
from . import messages
from .messages import ALLOCATION_TAG, Pmt, symbol
from .runtime.base import OneToOne

_ABSURD = 1e6  # times full scale, on one subcarrier


class subcarrier_scaler(OneToOne):
    """Multiplies subcarrier i by sqrt(p[i] / full_scale_power); emits zeros until its first allocation.

    With `len_tag_key` it changes only between frames. It tags the first symbol of each new allocation,
    and says on `applied` which frame that was. An `allocation` tag on the input acts as a message does,
    exactly at its symbol. After `timeout` seconds without an allocation it emits zeros again.
    """

    def __init__(
        self, fft_len: int, full_scale_power: float = 1.0, len_tag_key: str = "", *, timeout: float = 0.0
    ) -> None:
        self._fft_len = whole("fft_len", fft_len, 1, MAX_FFT_LEN)
        signature = [(np.complex64, (self._fft_len,))]
        gr.basic_block.__init__(self, "subcarrier_scaler", signature, signature)
        self._full_scale = positive("full_scale_power", full_scale_power)
        self._timeout = number("timeout", timeout, 0) or math.inf
        self._length_key = symbol(len_tag_key) if len_tag_key else None
        self._scale: np.ndarray | None = None
        self._next: tuple[Pmt, np.ndarray] | None = None
        self._lapses, self._lapsed = math.inf, False
        self._frames = self._frame_end = 0
        self.open_outputs("applied")
        self.open_input("allocation", self._take, newest=True)

    def start(self) -> bool:
        if not self.gateway.nitems_read(0):  # new buffers
            self._frame_end = 0
        return super().start()

    def _take(self, message: Pmt) -> None:
        meta, power = messages.read_allocation(message, self._fft_len, _ABSURD * self._full_scale)
        scale = np.repeat(np.sqrt(power / self._full_scale), 2).astype(np.float32)  # for I and for Q
        self._next = pmt.cons(meta, messages.split_pdu(message)[1]), scale
        self._lapses = time.monotonic() + self._timeout

    def convert(self, source: np.ndarray, target: np.ndarray) -> None:
        source, target = source.view(np.float32), target.view(np.float32)
        start, count = self.gateway.nitems_read(0), len(target)
        tags = self.gateway.get_tags_in_range(0, start, start + count, symbol(ALLOCATION_TAG))
        if self._length_key is None:
            lengths = []
        else:
            lengths = self.gateway.get_tags_in_range(0, start, start + count, self._length_key)
        done = 0
        for tag in [*sorted(tags, key=lambda tag: tag.offset), None]:
            stop = count if tag is None else tag.offset - start
            if stop > done:
                frames = lengths if not tags else [t for t in lengths if done <= t.offset - start < stop]
                change = self._change_point(start + done, start + stop, frames) - start
                if change < stop:
                    self._multiply(source[done:change], target[done:change])
                    self._change(start + change)
                    done = change
                self._multiply(source[done:stop], target[done:stop])
                self._note_frames(frames)
                done = stop
            if tag is not None:
                self._take_tag(tag.value)

    def _change_point(self, start: int, stop: int, frames: list[Pmt]) -> int:
        """The first symbol from `start` on at which a change is both due and allowed, or `stop`."""
        if self._next is None and (self._scale is None or time.monotonic() < self._lapses):
            return stop
        return max(min([self._frame_end, *(tag.offset for tag in frames)]), start)

    def _change(self, offset: int) -> None:
        lapsed = time.monotonic() >= self._lapses
        if lapsed != self._lapsed:
            self.warn(
                f"silent: no allocation has come for {self._timeout:g} s" if lapsed else "transmitting again"
            )
        self._lapsed, self._scale = lapsed, None
        if self._next is not None and not lapsed:
            message, self._scale = self._next
            self.gateway.add_item_tag(0, offset, symbol(ALLOCATION_TAG), message)
            meta = messages.extended(pmt.car(message), {"frame": self._frames})
            self.publish("applied", pmt.cons(meta, pmt.cdr(message)))
        self._next = None

    def _take_tag(self, value: Pmt) -> None:
        """The tag travels on by itself. A bad one leaves no allocation that is known to be meant."""
        self._scale = None
        try:
            self._take(value)
        except (ValueError, TypeError) as error:
            self.drop("allocation", error)
        else:
            assert self._next is not None
            self._scale, self._next = self._next[1], None

    def _note_frames(self, frames: list[Pmt]) -> None:
        if frames:
            last = max(frames, key=lambda tag: tag.offset)
            length = messages.unpack(last.value)
            self._frames += len(frames)
            self._frame_end = last.offset + (length if isinstance(length, int) else 0)

    def _multiply(self, source: np.ndarray, target: np.ndarray) -> None:
        if self._scale is None:
            target[:] = 0
        else:
            np.multiply(source, self._scale, out=target)
