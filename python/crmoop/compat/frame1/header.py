"""What a frame says about itself, so that the receiver needs nothing but its samples.

The lead has a fixed size, and gives the size of the table; the table gives each carrier's bits.
"""

import re
import zlib
from dataclasses import dataclass

import numpy as np

from ...modem.adaptation.bits import MAX_BITS

_CHECK_LEN = 3
_WIDTHS = (16, 2, 2, 7, 13, 8)
LEAD_LEN = sum(_WIDTHS) // 8 + _CHECK_LEN
FRAME_NUMBERS = 1 << _WIDTHS[0]
LEAD_DOUBLINGS = range(1 << _WIDTHS[1])

_STEP_CODES = {0: "0", 1: "100", -1: "101"}
_ORDERS = range(MAX_BITS + 1)
_CODES = [[_STEP_CODES.get(value - before, f"11{value:04b}") for value in _ORDERS] for before in _ORDERS]
_VALUES = [{code: value for value, code in enumerate(codes)} for codes in _CODES]
_CODE = re.compile("0|10[01]|11[01]{4}")


@dataclass(frozen=True)
class Lead:
    """`doublings` is how often the lead's own length was doubled; `table_len` is in bytes."""

    number: int
    doublings: int
    code_rate: int = 0
    table_rows: int = 0
    table_len: int = 0
    payload_rows: int = 0

    def pack(self) -> bytes:
        word = 0
        for value, width in zip(vars(self).values(), _WIDTHS, strict=True):
            word = word << width | value
        return _sealed(word.to_bytes(LEAD_LEN - _CHECK_LEN, "big"))

    @classmethod
    def unpack(cls, data: bytes) -> "Lead | None":
        """None if the check fails."""
        if _sealed(data[:-_CHECK_LEN]) != data:
            return None
        word, values = int.from_bytes(data[:-_CHECK_LEN], "big"), []
        for width in reversed(_WIDTHS):
            word, value = divmod(word, 1 << width)
            values.append(value)
        return cls(*reversed(values))


def pack_table(bits: np.ndarray) -> bytes:
    """Each carrier's bits against its neighbour's: `0` the same, `10s` one apart, `11bbbb` otherwise."""
    values = bits.tolist()
    text = "".join([_CODES[before][value] for before, value in zip([0, *values], values, strict=False)])
    size = -(-len(text) // 8)
    return _sealed(int(text.ljust(8 * size, "0"), 2).to_bytes(size, "big"))


def unpack_table(data: bytes, carriers: int) -> np.ndarray | None:
    """None if the check fails, or the table is not one for this many carriers."""
    body = data[:-_CHECK_LEN]
    if _sealed(body) != data:
        return None
    codes = _CODE.findall(f"{int.from_bytes(body, 'big'):0{8 * len(body)}b}")[:carriers]
    value = 0
    try:
        values = [value := _VALUES[value][code] for code in codes]
    except KeyError:
        return None
    return np.array(values, np.uint8) if len(values) == carriers else None


def _sealed(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "big")[:_CHECK_LEN]
