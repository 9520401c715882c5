"""The frame's layout. A row is one OFDM symbol, a column one carrier in use.

    training ×2 | lead | table | payload ... | probe | payload ... | probe

Training, lead, table and probe rows fill every carrier, so that the receiver hears of carriers that
carry no data. A frame with no table and no payload only sounds the channel.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...dsp.arrays import golden_stride
from ...model.waveform import Waveform
from ...modem.fec import coding
from ...modem.frame.layout import known_points, qpsk
from .header import LEAD_DOUBLINGS, LEAD_LEN, Lead, unpack_table
from .qam import Modem

TRAINING_ROWS = 2
MIN_CARRIERS = 8
MAX_CARRIERS = 8192
PROBE_SPACING = 32  # payload rows

_FRAME_TIME = 8e-3  # with the buffers behind it, a frame under way must end within 20 ms of a new limit
_LONGEST_TIME = 16e-3
_HEADER_PILOT_SPACING = 8
_CARRIERS_PER_PILOT = 40


@dataclass(frozen=True, eq=False)
class HeaderField:
    """Where the coded bits of a lead or a table go: round and round, until its rows are full."""

    pilots: np.ndarray  # (rows, carriers): the known point of a pilot cell, zero elsewhere
    cells: np.ndarray  # flat indices of the other cells
    source: np.ndarray  # the coded bit on each of their I and Q
    flips: np.ndarray  # applied to those bits, so that repeats do not look alike
    size: int

    def points(self, data: bytes) -> np.ndarray:
        points = self.pilots.copy()
        points.ravel()[self.cells] = qpsk(coding.encode(data, 0, seed=-3)[self.source] ^ self.flips)
        return points

    def read(self, matched: np.ndarray, viterbi: coding.Viterbi) -> bytes:
        """Decode from received points times conj(gain) / noise."""
        llr = matched.ravel()[self.cells].view(np.float32) * np.where(self.flips, -math.sqrt(8), math.sqrt(8))
        return coding.decode(coding.soft_bits(self._gather(llr)), self.size, 0, -3, viterbi)

    def mean_z(self, snr: np.ndarray) -> float:
        """The mean Bhattacharyya parameter of the coded bits, given each carrier's SNR."""
        return float(np.exp(-self._gather(np.repeat(snr[self.cells % len(snr)], 2)) / 2).mean())

    def _gather(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.source, values, coding.coded_len(self.size, 0))


@lru_cache(maxsize=256)
def header_field(carriers: int, rows: int, size: int) -> HeaderField:
    """The field that carries `size` bytes in `rows` rows. More rows leave the first ones as they are."""
    row, column = np.indices((rows, carriers))
    is_pilot = (column + 3 * row) % _HEADER_PILOT_SPACING == 0
    cells = np.flatnonzero(~is_pilot)
    length = coding.coded_len(size, 0)
    turn, place = np.divmod(np.arange(2 * len(cells)), length)
    source = (place + turn * round(length * (math.sqrt(2) - 1))) * golden_stride(length) % length
    return HeaderField(
        known_points(-4, rows, carriers) * is_pilot, cells, source, coding.noise_bits(-2, len(source)), size
    )


@lru_cache(maxsize=4)
def _table_points(field: HeaderField, table: bytes) -> np.ndarray:
    return field.points(table)


class PayloadMap:
    """Which of the loaded carriers are pilots, and the modem for the others."""

    def __init__(self, bits: np.ndarray) -> None:
        loaded = np.flatnonzero(bits)
        count = max(min(4, len(loaded) // 4), len(loaded) // _CARRIERS_PER_PILOT, 1)
        # The middling carrier of each stretch: a weak one would be noisy, a strong one a waste.
        stretches = loaded[: len(loaded) // count * count].reshape(count, -1)
        middling = bits[stretches].argsort(kind="stable")[:, (stretches.shape[1] - 1) // 2]
        self.pilots = stretches[np.arange(count), middling]
        is_data = bits > 0
        is_data[self.pilots] = False
        self.data = np.flatnonzero(is_data)
        self.modem = Modem(bits[self.data])


@lru_cache(maxsize=4)
def payload_map(table: bytes, carriers: int) -> PayloadMap | None:
    """None if the table is damaged, or loads too few carriers for a pilot and data."""
    bits = unpack_table(table, carriers)
    return None if bits is None or np.count_nonzero(bits) < 2 else PayloadMap(bits)


class FrameFormat:
    """The sizes that follow from a waveform."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.carriers = len(waveform.carriers)
        if not MIN_CARRIERS <= self.carriers <= MAX_CARRIERS:
            raise ValueError(f"the link needs {MIN_CARRIERS} to {MAX_CARRIERS} carriers, not {self.carriers}")
        if waveform.cp_len < 1:
            raise ValueError("the link needs a cyclic prefix, but cp_len is 0")
        self._lead_rows = self.least_rows(LEAD_LEN)
        least = 4 * (TRAINING_ROWS + self.lead_rows(0) + self.least_rows(self.carriers // 4 + 4))
        self.min_rows = min(least // 2 + 2, 255)  # a header, and as much again
        rows = max(int(_FRAME_TIME / waveform.symbol_time), 24, least)
        self.max_rows = min(rows, max(int(_LONGEST_TIME / waveform.symbol_time), self.min_rows), 255)
        self.doublings = [d for d in LEAD_DOUBLINGS if self.lead_rows(d) <= self.max_rows // 2]

    @cached_property
    def training(self) -> np.ndarray:
        """The points of both training rows."""
        return known_points(-5, 1, self.carriers)[0]

    def least_rows(self, size: int) -> int:
        """The fewest rows that hold each coded bit of a header field once."""
        cells = self.carriers - -(-self.carriers // _HEADER_PILOT_SPACING)
        return -(-coding.coded_len(size, 0) // (2 * cells))

    def lead_rows(self, doublings: int) -> int:
        return self._lead_rows << doublings

    def lead_field(self, doublings: int) -> HeaderField:
        return header_field(self.carriers, self.lead_rows(doublings), LEAD_LEN)

    def table_field(self, lead: Lead) -> HeaderField:
        return header_field(self.carriers, lead.table_rows, lead.table_len)

    def header_rows(self, lead: Lead) -> int:
        return TRAINING_ROWS + self.lead_rows(lead.doublings) + lead.table_rows

    def rows(self, lead: Lead) -> int:
        return self.header_rows(lead) + lead.payload_rows + -(-lead.payload_rows // PROBE_SPACING)

    def payload_room(self, lead: Lead, rows: int) -> int:
        """The most payload rows that fit behind this header, in a frame of at most `rows` rows."""
        left = max(rows - self.header_rows(lead), 0)
        return left - -(-left // (PROBE_SPACING + 1))

    def is_payload(self, lead: Lead) -> np.ndarray:
        """Which rows of the frame are payload. The probes are evenly spaced, the last at the very end."""
        start, rows = self.header_rows(lead), self.rows(lead)
        probes = rows - start - lead.payload_rows
        mask = np.arange(rows) >= start
        mask[start - 1 + np.arange(1, probes + 1) * (rows - start) // max(probes, 1)] = False
        return mask

    def known(self, lead: Lead, table: bytes) -> np.ndarray:
        """The whole frame with everything but its data, in whose place are more known points."""
        points = known_points(lead.number + (1 << 17), self.rows(lead), self.carriers)
        table_start = TRAINING_ROWS + self.lead_rows(lead.doublings)
        points[:TRAINING_ROWS] = self.training
        points[TRAINING_ROWS:table_start] = self.lead_field(lead.doublings).points(lead.pack())
        if table:
            points[table_start : self.header_rows(lead)] = _table_points(self.table_field(lead), table)
        return points

    def samples(self, rows: int) -> int:
        """The length of a burst: the prefixer adds the last symbol's falling flank."""
        return rows * self.waveform.symbol_len + self.waveform.flank_len
