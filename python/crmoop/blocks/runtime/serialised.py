"""Reads a serialised PMT that came from outside.

`pmt.deserialize` trusts its input. It allocates whatever length is claimed, recurses as deep as the
pairs go, and keeps every new symbol for the life of the process. So the bytes are walked first.
"""

from collections.abc import Container, Iterator

import pmt

from .values import Pmt

_MAX_ITEMS = 128
# The tags of pmt_serial_tags.h.
_SYMBOL, _VECTOR, _PAIRS = 0x02, 0x0A, (0x07, 0x09)
_SCALAR_SIZES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x06: 0, 0x0B: 8, 0x0D: 8}
_ELEMENT_SIZES = {0x08: 4, 0x09: 8, 0x0A: 8, 0x0B: 16}  # real and complex, single and double


def deserialise(data: bytes, known_symbols: Container[bytes]) -> Pmt:
    """A small message of pairs, numbers, vectors and `known_symbols`. Anything else is a ValueError."""
    if not all(name in known_symbols for name in symbols_in(data)):
        raise ValueError("it holds an unknown symbol")
    try:
        return pmt.deserialize_str(data)
    except Exception as error:
        raise ValueError(f"it is not a PMT: {error}") from None


def symbols_in(data: bytes) -> Iterator[bytes]:
    """Raises ValueError unless `data` is exactly one such message."""
    at = 0

    def take(size: int) -> bytes:
        nonlocal at
        at += size
        if at > len(data):
            raise ValueError("it is cut short")
        return data[at - size : at]

    def unsigned(size: int) -> int:
        return int.from_bytes(take(size), "big")

    wanted = 1
    for _ in range(_MAX_ITEMS):
        tag = unsigned(1)
        wanted += 1 if tag in _PAIRS else -1
        if tag == _SYMBOL:
            yield take(unsigned(2))
        elif tag == _VECTOR:
            kind, count, padding = unsigned(1), unsigned(4), unsigned(1)
            if kind not in _ELEMENT_SIZES or not count:
                raise ValueError("it holds a vector of the wrong kind")
            take(padding + count * _ELEMENT_SIZES[kind])
        elif tag in _SCALAR_SIZES:
            take(_SCALAR_SIZES[tag])
        elif tag not in _PAIRS:
            raise ValueError("it is not a PMT of pairs, numbers and vectors")
        if not wanted:
            break
    if wanted or at < len(data):
        raise ValueError("it holds too much")
