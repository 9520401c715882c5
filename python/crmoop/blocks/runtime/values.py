"""Python values, dicts and PDUs, to and from PMTs."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pmt

from . import vectors

Pmt = Any

_MAX_ENTRIES = 4096
MAX_VECTOR = 1 << 17
_MAX_DEPTH = 3
_NIL = pmt.PMT_NIL
_FLOATS, _BOOLS, _INTS = (float, np.floating), (bool, np.bool_), (int, np.integer)
_PACKERS = {float: pmt.from_double, int: pmt.from_long, np.ndarray: vectors.to_pmt}  # the commonest types


@lru_cache(maxsize=4096)
def symbol(text: str) -> Pmt:
    """Text from a path may hold bytes that are not UTF-8, which a symbol cannot."""
    return pmt.intern(text.encode(errors="backslashreplace").decode())


def pack(value: Any) -> Pmt:
    """A Python value as a PMT. Unlike `pmt.to_pmt`, it takes NumPy scalars and keeps doubles."""
    if type(value) is pmt.pmt_base:
        return value
    if isinstance(value, dict):
        return prefixed(_NIL, value)
    if isinstance(value, _FLOATS):
        return pmt.from_double(float(value))
    if isinstance(value, _BOOLS):
        return pmt.from_bool(bool(value))
    if isinstance(value, _INTS):
        return pmt.from_long(int(value))
    if isinstance(value, str):
        return symbol(value)
    if isinstance(value, np.ndarray):
        return vectors.to_pmt(value)
    return _NIL if value is None else value


def unpack(value: Pmt, depth: int = 0) -> Any:
    """A PMT as a Python value. One with no use here stays a PMT, which no later check accepts."""
    if value is _NIL:  # as for each key that a message lacks
        return None
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_uniform_vector(value):
        array = vectors.from_pmt(value, MAX_VECTOR)
        return value if array is None else array
    if pmt.is_symbol(value):
        with suppress(UnicodeDecodeError):
            return pmt.symbol_to_string(value)
    if pmt.is_bool(value):
        return pmt.to_bool(value)
    if pmt.is_null(value):
        return None
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    if (
        depth < _MAX_DEPTH
        and (pmt.is_tuple(value) or pmt.is_vector(value))
        and pmt.length(value) <= _MAX_ENTRIES
    ):
        item = pmt.tuple_ref if pmt.is_tuple(value) else pmt.vector_ref
        return [unpack(item(value, index), depth + 1) for index in range(pmt.length(value))]
    return value


def read_dict(message: Pmt) -> dict[str, Any]:
    """A dict, one (key . value) pair, or a PDU's metadata. Dicts within it stay PMTs.

    What cannot be read becomes the key `?`, so that a damaged message still shows whom it names.
    """
    if pmt.is_pair(message) and not pmt.is_dict(message):
        head, tail = pmt.car(message), pmt.cdr(message)
        if pmt.is_symbol(head):
            return {pmt.symbol_to_string(head): unpack(tail)}
        if pmt.is_dict(head):
            message = head
    entries: dict[str, Any] = {}
    for _ in range(_MAX_ENTRIES):
        if pmt.is_null(message):
            return entries
        if not pmt.is_pair(message):
            break
        entry, message = pmt.car(message), pmt.cdr(message)
        if pmt.is_pair(entry) and isinstance(key := unpack(pmt.car(entry), _MAX_DEPTH), str):
            entries.setdefault(key, unpack(pmt.cdr(entry)))
        else:
            entries["?"] = None
    if not entries:
        raise ValueError("it is not a dict")
    return entries | {"?": None}


def texts_in(message: Pmt) -> Iterator[str]:
    """The symbols and the bytes in a PMT of any shape, as far as a bounded walk comes."""
    waiting = [message]
    for _ in range(_MAX_ENTRIES):
        if not waiting:
            return
        item = waiting.pop()
        if pmt.is_pair(item):
            waiting += [pmt.cdr(item), pmt.car(item)]
        elif pmt.is_tuple(item) or pmt.is_vector(item):
            part = pmt.tuple_ref if pmt.is_tuple(item) else pmt.vector_ref
            waiting += [part(item, index) for index in range(min(pmt.length(item), _MAX_ENTRIES))]
        elif isinstance(value := unpack(item), str):
            yield value
        elif isinstance(value, np.ndarray) and value.dtype == np.uint8:
            yield value.tobytes().decode("latin-1")


def prefixed(base: Pmt, entries: dict[str, Any]) -> Pmt:
    """The dict `base` with entries whose keys it lacks. `extended` would search it for each."""
    for key, item in entries.items():
        base = pmt.acons(symbol(key), _PACKERS.get(type(item), pack)(item), base)
    return base


def extended(base: Pmt, entries: dict[str, Any]) -> Pmt:
    """The dict `base` with these entries."""
    for key, item in entries.items():
        base = pmt.dict_add(base, symbol(key), pack(item))
    return base


def pdu(meta: dict[str, Any], vector: np.ndarray, base: Pmt = _NIL) -> Pmt:
    return pmt.cons(prefixed(base, meta) if base is _NIL else extended(base, meta), vectors.to_pmt(vector))


def lookup_number(meta: Pmt, key: str) -> Any:
    """`lookup`, with half the calls where it finds a number. A whole one comes as a float too."""
    value = pmt.dict_ref(meta, symbol(key), _NIL)
    try:
        return None if value is _NIL else pmt.to_double(value)
    except Exception:  # which the bindings raise for any other type
        return unpack(value)


def split_pdu(message: Pmt) -> tuple[Pmt, Pmt]:
    """The metadata and the vector of a PDU, or of a bare vector."""
    meta, vector = (pmt.car(message), pmt.cdr(message)) if pmt.is_pair(message) else (_NIL, message)
    if not ((meta is _NIL or pmt.is_dict(meta)) and pmt.is_uniform_vector(vector)):
        raise ValueError("it is neither a PDU nor a vector")
    return meta, vector


def read_pdu(message: Pmt) -> tuple[Pmt, np.ndarray | None]:
    """As `split_pdu`, with the vector as an array, or None if it has no use here."""
    meta, vector = split_pdu(message)
    return meta, vectors.from_pmt(vector, MAX_VECTOR)


def lookup(meta: Pmt, key: str) -> Any:
    """One value of a dict, or None."""
    return None if meta is _NIL else unpack(pmt.dict_ref(meta, symbol(key), _NIL))
