"""The decoder of `kernels.py`, faster, for liftings that are whole vectors. The bits are the same.

Blocks of over 5,300 bits all have such liftings. A vector of a layer's checks goes through all of its edges
at a time, so that the running values stay in registers. A column is never rotated: its first vector is
repeated behind its end, so that a vector can be read from any place in it.
"""

from typing import Any

import numpy as np

from ....jit import Bools, Ints, Shorts3, UnsignedShorts, callee, kernel
from ....jit.lanes import SHORTS, excess, filled, load, store, where_equal, where_less
from .rules import CURVATURE_BITS, HALF, MAX_ITERATIONS, MAX_MESSAGE, PATIENCE, REACH, hopeless

_SIGN_BIT = 15
_MOST_EDGES = 19  # of a layer, in either base graph
_LANE_NUMBERS = np.arange(SHORTS, dtype=np.int16)


@callee(math="strict", inline=True)
def _least(first: Any, second: Any) -> Any:
    return where_less(first, second, first, second)


@callee(math="strict", inline=True)
def _most(first: Any, second: Any) -> Any:
    return where_less(second, first, first, second)


@callee(math="strict", inline=True)
def _magnitude(value: Any) -> Any:
    return where_less(value, 0, 0 - value, value)


@callee(math="strict", inline=True)
def _combined(first: Any, second: Any) -> Any:
    """As `rules.combined`."""
    near, far = excess(REACH, _magnitude(first - second)), excess(REACH, first + second)
    return _least(first, second) - ((near * near - far * far + HALF) >> CURVATURE_BITS)


@callee(math="strict", inline=True)
def _total(lanes: Any, spare: np.ndarray) -> int:
    store(spare, 0, lanes)
    total = 0
    for i in range(SHORTS):
        total += spare[i]
    return total


@callee(math="strict", inline=True)
def _hear(
    held: np.ndarray,
    messages: np.ndarray,
    places: np.ndarray,
    at: int,
    spare: np.ndarray,
    slot: int,
    heard: Any,
) -> Any:
    """The running values of a vector of checks, with one more of their bits. Its q stay in that `slot`."""
    (signs, least, rest), q = heard, load(held, places[np.uint64(at)]) - load(messages, at * SHORTS)
    store(spare, slot * SHORTS, q)
    magnitude = _magnitude(q)
    return signs ^ q, _least(magnitude, least), _combined(rest, _most(magnitude, least))


@callee(math="strict", inline=True)
def _answer(
    held: np.ndarray,
    messages: np.ndarray,
    places: np.ndarray,
    at: int,
    spare: np.ndarray,
    slot: int,
    heard: Any,
) -> None:
    """Their messages to one of their bits."""
    (signs, least, rest, whole), q = heard, load(spare, slot * SHORTS)
    sign = (signs ^ q) >> _SIGN_BIT
    message = (where_equal(_magnitude(q), least, rest, whole) ^ sign) - sign
    store(messages, at * SHORTS, message)
    store(held, places[np.uint64(at)], q + message)


@callee(math="strict", inline=True)
def _concluded(heard: Any) -> Any:
    signs, least, rest = heard
    return signs, least, rest, _combined(rest, least)


@callee(math="strict", inline=True)
def _update(
    held: np.ndarray,
    messages: np.ndarray,
    places: np.ndarray,
    first: int,
    edges: int,
    vectors: int,
    spare: np.ndarray,
) -> Any:
    """One layer, whose edges are in `places` from `first` on. Returns how many checks failed in each lane.

    Hearing is a chain of steps that wait for each other. To fill those waits, two vectors of checks hear
    their bits together while the two before them answer theirs. An odd last vector is paired with itself.
    """
    failed, sure, last = filled(np.int16(0)), filled(np.int16(MAX_MESSAGE)), first + (vectors - 1) * edges
    even = odd = nothing = failed, sure, sure
    for edge in range(edges):
        even = _hear(held, messages, places, first + edge, spare, 2 * edge, even)
        odd = _hear(held, messages, places, min(first + edges, last) + edge, spare, 2 * edge + 1, odd)
    for at in range(first, last + 1, 2 * edges):
        failed = failed - (even[0] >> _SIGN_BIT)
        if at < last:
            failed = failed - (odd[0] >> _SIGN_BIT)
        even_heard, odd_heard, even, odd = _concluded(even), _concluded(odd), nothing, nothing
        beside, ahead, further = min(at + edges, last), at + 2 * edges, min(at + 3 * edges, last)
        for edge in range(edges):
            _answer(held, messages, places, at + edge, spare, 2 * edge, even_heard)
            _answer(held, messages, places, beside + edge, spare, 2 * edge + 1, odd_heard)
            if ahead <= last:
                even = _hear(held, messages, places, ahead + edge, spare, 2 * edge, even)
                odd = _hear(held, messages, places, further + edge, spare, 2 * edge + 1, odd)
    return failed


@callee(math="strict", inline=True)
def _edges(starts: np.ndarray, layer: int) -> tuple[Any, Any]:
    """A layer's first edge, and how many it has."""
    first = np.int64(starts[layer])
    return first, np.int64(starts[layer + 1]) - first


@callee(math="strict", inline=True)
def _places(
    starts: np.ndarray, columns: np.ndarray, shifts: np.ndarray, layers: int, size: int
) -> np.ndarray:
    """Where each edge's beliefs are held: by layer, then by vector of checks, then by edge."""
    vectors = size // SHORTS
    places = np.empty(starts[layers] * vectors, np.int64)
    for layer in range(layers):
        first, edges = _edges(starts, layer)
        for edge in range(edges):
            head = columns[first + edge] * (size + SHORTS)
            for vector in range(vectors):
                place = shifts[first + edge] + vector * SHORTS
                places[first * vectors + vector * edges + edge] = head + place - size * (place >= size)
    return places


@callee(math="strict", inline=True)
def _mend_repeat(held: np.ndarray, head: int, size: int, shift: int) -> None:
    """Make a column's first vector and its repeat agree: the vector that wrapped round wrote to that."""
    newest = where_less(load(_LANE_NUMBERS, 0), shift % SHORTS, load(held, head + size), load(held, head))
    store(held, head, newest)
    store(held, head + size, newest)


@callee(math="strict", inline=True)
def _failures(held: np.ndarray, places: np.ndarray, first: int, edges: int, checks: int) -> Any:
    """How many of a layer's first `checks` fail, in each lane."""
    failed = filled(np.int16(0))
    for vector in range(-(-checks // SHORTS)):
        signs = filled(np.int16(0))
        for edge in range(edges):
            signs = signs ^ load(held, places[np.uint64(first + vector * edges + edge)])
        failed = failed - where_less(load(_LANE_NUMBERS, 0), checks - vector * SHORTS, signs >> _SIGN_BIT, 0)
    return failed


@callee(math="strict", inline=True)
def _undecided(held: np.ndarray, length: int) -> Any:
    """1 in the lanes that have a belief of zero, which would pass for the all-zero word."""
    found = filled(np.int16(0))
    for at in range(0, length, SHORTS):
        found = where_equal(load(held, at), 0, 1, found)
    return found


@kernel(math="strict")
def decode(
    beliefs: Shorts3,
    starts: UnsignedShorts,
    columns: UnsignedShorts,
    shifts: UnsignedShorts,
    schedule: UnsignedShorts,
    last_checks: int,
    valid: Bools,
    iterations: Ints,
) -> None:
    """Improve (blocks, columns, Z) beliefs in place. Only `last_checks` of the last layer's checks count."""
    blocks, count, size = beliefs.shape
    layers, vectors, stride = len(schedule), size // SHORTS, size + SHORTS
    given, places = beliefs.reshape(-1), _places(starts, columns, shifts, layers, size)
    held = np.empty(count * stride, np.int16)
    messages = np.empty(len(places) * SHORTS, np.int16)
    spare = np.empty(2 * _MOST_EDGES * SHORTS, np.int16)
    failing = np.empty(MAX_ITERATIONS, np.int64)

    for block in range(blocks):
        for column in range(count):
            source = (block * count + column) * size
            for at in range(0, size, SHORTS):
                store(held, column * stride + at, load(given, source + at))
            store(held, column * stride + size, load(given, source))
        messages[:] = 0

        for iteration in range(MAX_ITERATIONS):
            failed = filled(np.int16(0))
            for layer in schedule:
                first, edges = _edges(starts, layer)
                failed = failed + _update(held, messages, places, first * vectors, edges, vectors, spare)
                for edge in range(first, first + edges):
                    _mend_repeat(held, columns[edge] * stride, size, shifts[edge])
            failing[iteration] = _total(failed, spare)

            holds = True
            for layer in range(layers):
                first, edges = _edges(starts, layer)
                checks = last_checks if layer == layers - 1 else size
                if _total(_failures(held, places, first * vectors, edges, checks), spare):
                    holds = False
                    break
            valid[block] = holds and not _total(_undecided(held, (count - layers) * stride), spare)
            iterations[block] = iteration + 1
            if valid[block]:
                break
            checks = layers * size
            if iteration >= PATIENCE and hopeless(failing[iteration], failing[iteration - PATIENCE], checks):
                break

        for column in range(count):
            for at in range(0, size, SHORTS):
                store(given, (block * count + column) * size + at, load(held, column * stride + at))
