"""Frames that carry packets under one bit loading."""

from dataclasses import dataclass, replace

import numpy as np

from ...modem.fec import coding
from ...modem.frame.packets import MIN_ROOM, PacketQueue
from .frame import FrameFormat, PayloadMap
from .header import Lead, pack_table

_PROBE_LEVEL = 0.25  # of the sounding allocation, on carriers that carry no data
_HEADER_Z = 0.17  # about one header in 10^5 is lost


@dataclass(frozen=True)
class Frame:
    """Points of at most unit mean power, the watts to scale each carrier to, and the mean that results."""

    points: np.ndarray
    power: np.ndarray
    mean_power: np.ndarray
    bits: np.ndarray
    lead: Lead


class DataFrames:
    """`power` is the allocation, and `known_power` that of the rows which fill every carrier."""

    def __init__(
        self,
        layout: FrameFormat,
        lead: Lead,
        table: bytes,
        bits: np.ndarray,
        power: np.ndarray,
        known_power: np.ndarray,
    ) -> None:
        self._layout, self._lead, self._table, self._bits = layout, lead, table, bits
        self._power, self._known_power = power, known_power
        self._payload = PayloadMap(bits)
        # A carrier too weak for data still gets its allocation, so the spectrum is the one predicted.
        self._idle = np.flatnonzero(known_power > power)
        self._idle_level = np.sqrt(power[self._idle] / known_power[self._idle]).astype(np.float32)
        self._powers: tuple[int, np.ndarray, np.ndarray] | None = None

    @classmethod
    def plan(
        cls,
        layout: FrameFormat,
        bits: np.ndarray,
        code_rate: int,
        power: np.ndarray,
        sounding: np.ndarray,
        snr_per_watt: np.ndarray,
    ) -> "DataFrames | None":
        """With the shortest header that this channel will deliver, if one leaves room for a payload."""
        if np.count_nonzero(bits) < 2:
            return None
        total = power.sum()
        probe = sounding * (_PROBE_LEVEL * total / max(sounding.sum(), total))
        known_power = np.where(bits, power, np.maximum(power, probe))
        snr, table = known_power * snr_per_watt, pack_table(bits)
        doublings = next((d for d in layout.doublings if layout.lead_field(d).mean_z(snr) < _HEADER_Z), None)
        if doublings is None:
            return None
        lead = Lead(0, doublings, code_rate, layout.least_rows(len(table)), len(table))
        while layout.payload_room(lead, layout.max_rows) > 0 and lead.table_rows <= layout.max_rows // 2:
            if layout.table_field(lead).mean_z(snr) < _HEADER_Z:
                return cls(layout, lead, table, bits, power, known_power)
            lead = replace(lead, table_rows=lead.table_rows + 1 + lead.table_rows // 4)
        return None

    def build(self, number: int, queue: PacketQueue, most_rows: int) -> Frame | None:
        """A frame with as much of the queue as fits, or None if nothing does."""
        layout, modem, code_rate = self._layout, self._payload.modem, self._lead.code_rate
        needed = -(-coding.coded_len(queue.backlog, code_rate) // modem.width)
        rows = min(needed, layout.payload_room(self._lead, most_rows))
        room = coding.capacity(rows * modem.width, code_rate)
        if room < MIN_ROOM:
            return None
        lead = replace(self._lead, number=number, payload_rows=rows)
        coded = coding.encode(queue.fill(room), code_rate, number)
        coded = np.concatenate([coded, coding.noise_bits(number, rows * modem.width - len(coded))])
        points, is_payload = layout.known(lead, self._table), layout.is_payload(lead)
        body = points[is_payload]
        body[:, self._idle] *= self._idle_level
        body[:, self._payload.data] = modem.modulate(coded.reshape(rows, -1))
        points[is_payload] = body
        if self._powers is None or self._powers[0] != rows:
            mean_power = self._power + (self._known_power - self._power) * (1 - rows / len(points))
            trim = self._power.sum() / mean_power.sum()  # the probes are paid for out of the allocation
            self._powers = rows, self._known_power * trim, mean_power * trim
        return Frame(points, *self._powers[1:], self._bits, lead)
