"""Chooses and builds the next frame, from the allocation, the feedback and the waiting packets."""

import math

import numpy as np

from ...model.waveform import Waveform
from ...modem.adaptation.bits import MAX_BITS, load_bits, tolerable_z
from ...modem.frame.packets import PacketQueue
from .adaptation import LinkEstimate
from .data_frames import DataFrames, Frame
from .frame import FrameFormat
from .header import FRAME_NUMBERS, Lead

_DOUBT = 0.05  # seconds without feedback, after which the link sounds between its data frames
_TIMEOUT = 0.25  # and after which packets wait
_CALL_TIME = 0.1
_SOUNDING_ROWS = 4  # of lead at least: the noise estimate needs them
_SOUNDING_INTERVAL = 0.01
_SOUNDING_SNR = 10.0
_LONGEST_FRAME = 12e-3  # seconds: a new limit waits for one frame and half of another


class FrameBuilder:
    """The transmitter's side of the link, up to the subcarrier scaler."""

    def __init__(
        self,
        waveform: Waveform,
        target_per: float,
        queue_len: int,
        first_number: int,
        max_bits: int = MAX_BITS,
    ) -> None:
        self.format = FrameFormat(waveform)
        self.max_rows = min(
            self.format.max_rows, max(int(_LONGEST_FRAME / waveform.symbol_time), self.format.min_rows)
        )
        self.queue = PacketQueue(queue_len)
        self.link = LinkEstimate(target_per)
        self.number = first_number % FRAME_NUMBERS
        self._target_per, self._max_bits = target_per, max_bits
        self._power = self._sounding = np.zeros(self.format.carriers)
        self._loaded: tuple[tuple[float, ...], DataFrames | None] | None = None
        self._sounding_due = 0.0
        self._first_call = math.inf  # when there first was something to send

    def allocate(self, power: np.ndarray, sounding: np.ndarray) -> None:
        """Watts on each carrier in use, for data and for sounding."""
        self._power, self._sounding, self._loaded = power, sounding, None

    def build(self, now: float, until: float = math.inf) -> Frame | None:
        """The frame to send at `now` and end by `until`, or None to stay quiet."""
        waveform, unheard = self.format.waveform, now - self.link.heard
        room = ((until - now) * waveform.samp_rate - waveform.flank_len) / waveform.symbol_len
        rows = int(min(room, self.max_rows))
        has_data = bool(self.queue) and self._power.any()
        if has_data:
            self._first_call = min(self._first_call, now)
        may_sound = (now >= self._sounding_due or self._is_calling(now)) and self._sounding.any()
        frame = None
        if has_data and unheard < (_DOUBT if may_sound else _TIMEOUT) and (frames := self._data_frames()):
            frame = frames.build(self.number, self.queue, rows)
        if frame is None and may_sound:
            frame = self._sounding_frame(self._sounding * self._sounding_level(now))
        if frame is None or len(frame.points) > rows:
            return None
        if unheard < _DOUBT or not frame.lead.payload_rows:
            self._sounding_due = now + max(_SOUNDING_INTERVAL, 2 * len(frame.points) * waveform.symbol_time)
        self.link.remember(self.number, frame.power, frame.lead.payload_rows > 0, now)
        self.number = (self.number + 1) % FRAME_NUMBERS
        return frame

    def why_waiting(self, now: float) -> str:
        """What keeps packets in the queue."""
        if now - self.link.heard >= _TIMEOUT:
            return (
                "no feedback is coming from a receiver, and until it does only the channel is sounded. "
                "Connect adaptive_rx's feedback output, and see that it hears the signal"
            )
        return "the receiver reports too little SNR to carry data at this allocation"

    def _data_frames(self) -> DataFrames | None:
        """The loading, which holds until the allocation, the estimate or the size of the packets changes."""
        exposure = self.queue.exposure(self.format.max_rows * self.format.carriers / 2)
        packet_len = 2 ** (math.ceil(4 * math.log2(exposure)) / 4)
        key = self.link.heard, self.link.margin_db, packet_len
        if self._loaded is None or self._loaded[0] != key:
            snr_per_watt = self.link.safe_snr(1.0)
            tolerable = tolerable_z(self._target_per, packet_len)
            bits, code_rate = load_bits(self._power * snr_per_watt, tolerable, self._max_bits)
            frames = DataFrames.plan(self.format, bits, code_rate, self._power, self._sounding, snr_per_watt)
            self._loaded = key, frames
        return self._loaded[1]

    def _is_calling(self, now: float) -> bool:
        """While the first packets wait for the first answer, soundings follow one another without a pause."""
        return self.link.heard < 0 and self._first_call <= now < self._first_call + _CALL_TIME

    def _sounding_level(self, now: float) -> float:
        """No more than the allocation, or than the receiver needs, unless it has failed to answer."""
        level = self._power.sum() / self._sounding.sum()
        if now - self.link.heard < _DOUBT:
            snr = np.median(self._sounding * np.abs(self.link.channel) ** 2 / self.link.noise)
            return min(max(level, _SOUNDING_SNR / (snr + 1e-9)), 1.0)
        return min(level, 1.0) if self._is_calling(now) else 1.0

    def _sounding_frame(self, power: np.ndarray) -> Frame:
        """Short, with every fourth one as long and as robust as a lead can be."""
        options = self.format.doublings
        enough = [d for d in options if self.format.lead_rows(d) >= _SOUNDING_ROWS]
        lead = Lead(self.number, enough[0] if enough and self.number % 4 else options[-1])
        return Frame(self.format.known(lead, b""), power, power, np.zeros(len(power), np.uint8), lead)
