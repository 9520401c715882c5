"""Builds the next frame from the allocation, the feedback and the waiting packets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..loading.bits import MAX_BITS, load_bits, tolerable_z
from ..model.waveform import Waveform
from . import coding
from .adaptation import LinkEstimate
from .frame import FrameFormat, PayloadMap
from .header import FRAME_NUMBERS, Lead, pack_table
from .packets import MIN_ROOM, PacketQueue

_DOUBT = 0.05  # seconds without feedback, after which the link sounds between its data frames
_TIMEOUT = 0.25  # and after which packets wait
_PROBE_LEVEL = 0.25  # of the sounding allocation, on carriers that carry no data
_HEADER_Z = 0.17  # about one header in 10^5 is lost
_SOUNDING_ROWS = 4  # of lead at least: the noise estimate needs them
_SOUNDING_INTERVAL = 0.01
_SOUNDING_SNR = 10.0
_CALL_TIME = 0.1


@dataclass(frozen=True)
class Frame:
    """Points of at most unit mean power, the watts to scale each carrier to, and the mean that results."""

    points: np.ndarray
    power: np.ndarray
    mean_power: np.ndarray
    bits: np.ndarray
    lead: Lead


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
        self.queue = PacketQueue(queue_len)
        self.link = LinkEstimate(target_per)
        self._target_per, self._max_bits = target_per, max_bits
        self.number = first_number % FRAME_NUMBERS
        self._sounding_due = 0.0
        self._first_call = math.inf  # when there first was something to send

    def build(
        self, power: np.ndarray, sounding: np.ndarray, now: float, until: float = math.inf
    ) -> Frame | None:
        """The frame to send at `now` and end by `until`, or None. Powers are for the carriers in use."""
        waveform, unheard = self.format.waveform, now - self.link.heard
        rows = int(
            min(
                ((until - now) * waveform.samp_rate - waveform.flank_len) / waveform.symbol_len,
                self.format.max_rows,
            )
        )
        if self.queue and power.any():
            self._first_call = min(self._first_call, now)
        may_sound = sounding.any() and (now >= self._sounding_due or self._is_calling(now))
        frame = None
        if self.queue and power.any() and unheard < (_DOUBT if may_sound else _TIMEOUT):
            frame = self._data_frame(power, sounding, rows)
        if frame is None and may_sound:
            frame = self._sounding_frame(sounding * self._sounding_level(sounding, power, now))
        if frame is None or len(frame.points) > rows:
            return None
        if unheard < _DOUBT or not frame.lead.payload_rows:
            self._sounding_due = now + max(_SOUNDING_INTERVAL, 2 * len(frame.points) * waveform.symbol_time)
        self.link.remember(self.number, frame.power, frame.lead.payload_rows > 0, now)
        self.number = (self.number + 1) % FRAME_NUMBERS
        return frame

    def _is_calling(self, now: float) -> bool:
        """While the first packets wait for the first answer, soundings follow one another without a pause."""
        return self.link.heard < 0 and self._first_call <= now < self._first_call + _CALL_TIME

    def _sounding_level(self, sounding: np.ndarray, power: np.ndarray, now: float) -> float:
        """No more than the allocation, or than the receiver needs, unless it has failed to answer."""
        level = power.sum() / sounding.sum()
        if now - self.link.heard < _DOUBT:
            snr = np.median(sounding * np.abs(self.link.channel) ** 2 / self.link.noise)
            return min(max(level, _SOUNDING_SNR / (snr + 1e-9)), 1.0)
        return min(level, 1.0) if self._is_calling(now) else 1.0

    def _sounding_frame(self, sounding: np.ndarray) -> Frame:
        """Short, with every fourth one as long and as robust as a lead can be."""
        options = self.format.doublings
        enough = [d for d in options if self.format.lead_rows(d) >= _SOUNDING_ROWS]
        lead = Lead(self.number, enough[0] if enough and self.number % 4 else options[-1])
        return Frame(
            self.format.known(lead, b""), sounding, sounding, np.zeros(len(sounding), np.uint8), lead
        )

    def _data_frame(self, power: np.ndarray, sounding: np.ndarray, most_rows: int) -> Frame | None:
        tolerable = tolerable_z(self._target_per, self.queue.mean_len)
        bits, code_rate = load_bits(self.link.safe_snr(power), tolerable, self._max_bits)
        if np.count_nonzero(bits) < 2:
            return None
        probe = sounding * (_PROBE_LEVEL * power.sum() / max(sounding.sum(), power.sum()))
        known_power = np.where(bits > 0, power, np.maximum(power, probe))
        table = pack_table(bits)
        lead = self._robust_lead(self.link.safe_snr(known_power), len(table))
        if lead is None:
            return None

        payload = PayloadMap(bits)
        width = payload.modem.width
        needed = -(-coding.coded_len(self.queue.backlog, code_rate) // width)
        lead = replace(
            lead, code_rate=code_rate, payload_rows=min(needed, self.format.payload_room(lead, most_rows))
        )
        room = coding.capacity(lead.payload_rows * width, code_rate)
        if room < MIN_ROOM:
            return None
        coded = coding.encode(self.queue.fill(room), code_rate, lead.number)
        coded = np.concatenate(
            [coded, coding.noise_bits(lead.number, lead.payload_rows * width - len(coded))]
        )

        points, rows = self.format.known(lead, table), self.format.is_payload(lead)
        body = points[rows]
        # A carrier too weak for data still gets its allocation, so the spectrum is the one predicted.
        body *= np.sqrt(power / np.maximum(known_power, np.finfo(float).tiny)).astype(np.float32)
        body[:, payload.data] = payload.modem.modulate(coded.reshape(-1, width))
        points[rows] = body
        mean_power = power + (known_power - power) * (1 - rows.mean())
        trim = power.sum() / mean_power.sum()  # the probes are paid for out of the allocation
        return Frame(points, known_power * trim, mean_power * trim, bits, lead)

    def _robust_lead(self, snr: np.ndarray, table_len: int) -> Lead | None:
        """The shortest header that this channel will deliver, if one leaves room for a payload."""
        layout = self.format
        doublings = next((d for d in layout.doublings if layout.lead_field(d).mean_z(snr) < _HEADER_Z), None)
        if doublings is None:
            return None
        lead = Lead(self.number, doublings, table_rows=layout.least_rows(table_len), table_len=table_len)
        while layout.payload_room(lead, layout.max_rows) > 0 and lead.table_rows <= layout.max_rows // 2:
            if layout.table_field(lead).mean_z(snr) < _HEADER_Z:
                return lead
            lead = replace(lead, table_rows=lead.table_rows + 1 + lead.table_rows // 4)
        return None
