"""The subcarrier scaler block."""

import time
from dataclasses import dataclass

import numpy as np
import pmt
from gnuradio import gr

from ..model.checks import positive, whole
from ..model.waveform import MAX_FFT_LEN
from . import messages
from .messages import ALLOCATION_TAG, Pmt, limits as limit_messages, symbol
from .messages.permit import MessagePermit, told_full_scale
from .runtime.base import OneToOne

ABSURD = 1e6  # times full scale, on one subcarrier
_BACKOFF = 16.0  # 12 dB: OFDM then clips less than one sample in ten million


def usable_full_scale(own: float, told: float | None, power: np.ndarray) -> float:
    """The watts to scale `power` by: what the allocator has `told` of the radio, or else our `own`.

    A radio that was turned down cannot be made up for by driving its converter into clipping.
    """
    return own if told is None else max(told, min(own, _BACKOFF * float(power.sum())))


@dataclass(frozen=True)
class _Scale:
    """The factor for each I and each Q, and the cancellers' places and weights, if there are any."""

    factors: np.ndarray
    cancellers: tuple[np.ndarray, np.ndarray] | None

    def apply(self, source: np.ndarray, target: np.ndarray) -> None:
        np.multiply(source, self.factors, out=target)
        if self.cancellers:
            (bins, weights), symbols = self.cancellers, target.view(np.complex64)
            symbols[:, bins] = symbols @ weights


class subcarrier_scaler(OneToOne):
    """Applies an allocation to OFDM symbols, before the inverse FFT.

        out[i] = in[i] sqrt(p[i] / full_scale_power)

    It emits zeros until its first allocation, and again when the last one has lapsed. Where an allocation has
    cancellation carriers, it overwrites them in every symbol, preamble and pilots too.

    Inputs:
        - stream: vectors of `fft_len` complex points of unit mean power, with DC at `fft_len // 2`. An
          `allocation` tag acts as a message does, exactly at its symbol, but never lapses.
        - `allocation`: p in watts, from `power_allocator`.

    Outputs:
        - stream: the scaled vectors. The first of each new allocation has the PDU as an `allocation` tag.
        - `applied`: that PDU, with the index of the `frame` from which it holds.

    Args:
        fft_len: The number of subcarriers in a vector.
        full_scale_power: The watts of a sample of magnitude 1. Make it 16 times the allocator's `max_power`,
            to leave room for peaks.
        len_tag_key: The tag with each frame's length in symbols. With it, powers change only between frames.
        timeout: Falls silent after so many seconds with no new allocation; 0 is never.

    Attributes:
        silent (str): Why it emits zeros, and what will end that. Empty otherwise.
    """

    def __init__(
        self, fft_len: int, full_scale_power: float = 1.0, len_tag_key: str = "", *, timeout: float = 0.0
    ) -> None:
        self._fft_len = whole("fft_len", fft_len, 1, MAX_FFT_LEN)
        signature = [(np.complex64, (self._fft_len,))]
        gr.basic_block.__init__(self, "subcarrier_scaler", signature, signature)
        self._full_scale = positive("full_scale_power", full_scale_power)
        self._permit = MessagePermit(timeout)
        self._length_key = symbol(len_tag_key) if len_tag_key else None
        self._scale: _Scale | None = None
        self._next: tuple[Pmt, _Scale] | None = None
        self._frames = self._frame_end = 0
        self.open_outputs("applied")
        self.open_input("allocation", self._take, newest=True, skim=self._permit.skim)

    def start(self) -> bool:
        if not self.gateway.nitems_read(0):  # new buffers
            self._frame_end = 0
        return super().start()

    def _read(self, message: Pmt) -> tuple[Pmt, _Scale]:
        """The allocation as a PDU, and what it does to a symbol."""
        meta, power = messages.read_allocation(message, self._fft_len, ABSURD * self._full_scale)
        full_scale = usable_full_scale(self._full_scale, told_full_scale(meta), power)
        factors = np.repeat(np.sqrt(power / full_scale), 2).astype(np.float32)
        if cancellers := limit_messages.read_cancellers(meta, self._fft_len):
            cancellers = cancellers[0], cancellers[1].T.astype(np.complex64)
        return pmt.cons(meta, messages.split_pdu(message)[1]), _Scale(factors, cancellers)

    def _take(self, message: Pmt) -> None:
        allocation = self._read(message)
        is_renewal = self._permit.take(pmt.car(allocation[0]), time.monotonic())
        newest = self._scale if self._next is None else self._next[1]
        if not is_renewal or newest is None or not np.array_equal(newest.factors, allocation[1].factors):
            self._next = allocation

    def convert(self, source: np.ndarray, target: np.ndarray) -> None:
        self._convert(source, target)
        refusal = self._permit.refusal()
        if not refusal:
            self.set_silent(self._permit.withheld, log=False)
        elif refusal != self._said_silent:  # zeros in, as from an idle `framer`, are nothing withheld
            self.set_silent(refusal, log=not self._permit.is_starting and bool(source.any()))

    def _convert(self, source: np.ndarray, target: np.ndarray) -> None:
        if self._permit.refusal():  # at once, however long the frame
            self._scale = self._next = None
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
        if self._next is None:
            return stop
        return max(min([self._frame_end, *(tag.offset for tag in frames)]), start)

    def _change(self, offset: int) -> None:
        assert self._next is not None
        (message, self._scale), self._next = self._next, None
        self.gateway.add_item_tag(0, offset, symbol(ALLOCATION_TAG), message)
        meta = messages.extended(pmt.car(message), {"frame": self._frames})
        self.publish("applied", pmt.cons(meta, pmt.cdr(message)))

    def _take_tag(self, value: Pmt) -> None:
        """The tag travels on by itself. A bad one leaves no allocation that is known to be meant."""
        self._scale = None
        try:
            self._scale, self._next = self._read(value)[1], None
        except (ValueError, TypeError) as error:
            self.drop("allocation", error)
        else:  # whoever tagged the stream answers for the allocation's life
            self._permit.take(pmt.PMT_NIL, time.monotonic())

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
            self._scale.apply(source, target)
