"""The encoder and the decoder as loops for Numba. `arrays.py` does the same in NumPy.

A column is stored twice, end to end, so that any rotation of it is one contiguous stretch. Each inner loop
runs along such a stretch, with indices that cannot be negative, and so becomes SIMD instructions.
"""

import numpy as np

from ....jit import Bools, Bytes3, Ints, Shorts3, UnsignedShorts, callee, kernel
from .graph import CORE_LAYERS, LIFTINGS
from .rules import MAX_ITERATIONS, MAX_MESSAGE, PATIENCE, combined, hopeless

_LANES = 16  # loops are rounded up to whole vectors, and what the spare lanes compute is never used

# Where a layer's four running values start in one array. As four arrays they could overlap in more ways
# than the LLVM of Numba 0.57 will test for, and it would not vectorise. `_negatives` reads the first.
_SIGNS, _LEAST, _REST, _WHOLE, _END = (part * LIFTINGS[-1] for part in range(5))


@kernel(math="strict")
def encode(
    words: Bytes3,
    starts: UnsignedShorts,
    columns: UnsignedShorts,
    shifts: UnsignedShorts,
    core_shift: int,
    layers: int,
) -> None:
    """Fill in the last `layers` columns of (blocks, columns, Z) bits."""
    blocks, count, size = words.shape
    first = count - layers
    width = -(-size // _LANES) * _LANES
    twice = np.zeros((count, 2 * width), np.uint8)
    total = np.empty(width, np.uint8)
    for block in range(blocks):
        for column in range(count):
            if column < first:
                for i in range(size):
                    total[i] = words[block, column, i]
            else:
                # The core's layers add up to the first parity column. Every other one ends some layer.
                layer = column - first - (column - first < CORE_LAYERS)
                begin, end = (0, CORE_LAYERS) if column == first else (layer, layer + 1)
                back = core_shift if column == first else 0
                total[:] = 0
                for edge in range(starts[begin], starts[end]):
                    source, offset = columns[edge], _offset(shifts[edge], back, size)
                    if source < column:
                        for i in range(width):
                            total[i] ^= twice[source, offset + i]
                for i in range(size):
                    words[block, column, i] = total[i]
            for i in range(size):
                twice[column, i] = total[i]
            _repeat(twice, column, size)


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
    """Improve (blocks, columns, Z) beliefs in place. Only `last_checks` of the last layer's checks count.

    A column stays rotated as the last layer left it, and `turns` says by how much.
    """
    blocks, count, size = beliefs.shape
    layers = len(schedule)
    checks = layers * size
    width = -(-size // _LANES) * _LANES
    twice = np.zeros((count, 2 * width), np.int16)
    shared = count - layers + CORE_LAYERS  # later columns have one layer each, and are never rotated
    turns = np.empty(count, np.uint16)
    messages = np.empty((starts[layers], width), np.int16)
    work = np.empty(_END, np.int16)
    failing = np.empty(MAX_ITERATIONS, np.int64)

    for block in range(blocks):
        for column in range(count):
            for i in range(size):
                twice[column, i] = beliefs[block, column, i]
            _repeat(twice, column, size)
        turns[:] = 0
        messages[:] = 0
        failing[:] = 0

        for iteration in range(MAX_ITERATIONS):
            for layer in schedule:
                for i in range(width):
                    work[_SIGNS + i], work[_LEAST + i], work[_REST + i] = 0, MAX_MESSAGE, MAX_MESSAGE
                for edge in range(starts[layer], starts[layer + 1]):
                    column = columns[edge]
                    offset = _offset(shifts[edge], turns[column], size)
                    for i in range(width):
                        q = np.int16(twice[column, offset + i] - messages[edge, i])
                        messages[edge, i] = q  # kept here until the new message is known
                        work[_SIGNS + i] ^= q
                        magnitude, smallest = np.maximum(q, np.int16(-q)), work[_LEAST + i]
                        work[_LEAST + i] = np.minimum(magnitude, smallest)
                        work[_REST + i] = combined(work[_REST + i], np.maximum(magnitude, smallest))
                for i in range(width):
                    work[_WHOLE + i] = combined(work[_REST + i], work[_LEAST + i])
                    work[_REST + i] -= work[_WHOLE + i]  # what the least sure bit gets beyond the others
                failing[iteration] += _negatives(work, size)
                for edge in range(starts[layer], starts[layer + 1]):
                    column = columns[edge]
                    for i in range(width):
                        q, extra = messages[edge, i], work[_REST + i]
                        is_least = np.maximum(q, np.int16(-q)) == work[_LEAST + i]
                        magnitude = np.int16(work[_WHOLE + i] + (extra if is_least else np.int16(0)))
                        message = np.int16(-magnitude) if np.int16(work[_SIGNS + i] ^ q) < 0 else magnitude
                        messages[edge, i] = message
                        twice[column, i] = q + message
                    turns[column] = shifts[edge]
                    if column < shared:
                        _repeat(twice, column, size)

            holds = True
            for layer in range(layers):
                for i in range(width):
                    work[_SIGNS + i] = 0
                for edge in range(starts[layer], starts[layer + 1]):
                    column = columns[edge]
                    offset = _offset(shifts[edge], turns[column], size)
                    for i in range(width):
                        work[_SIGNS + i] ^= twice[column, offset + i]
                if _negatives(work, last_checks if layer == layers - 1 else size):
                    holds = False
                    break
            valid[block] = holds and _decided(twice, count - layers, size)
            iterations[block] = iteration + 1
            if valid[block]:
                break
            if iteration >= PATIENCE and hopeless(failing[iteration], failing[iteration - PATIENCE], checks):
                break

        for column in range(count):
            offset = _offset(0, turns[column], size)
            for i in range(size):
                beliefs[block, column, i] = twice[column, offset + i]


@callee(math="strict", inline=True)
def _offset(shift: int, turn: int, size: int) -> np.uint16:
    """Where a column that is already rotated by `turn` starts, to be read rotated by `shift`."""
    difference = np.int64(shift) - np.int64(turn)
    return np.uint16(difference + size if difference < 0 else difference)


@callee(math="strict", inline=True)
def _repeat(twice: np.ndarray, column: int, size: int) -> None:
    for i in range(size):
        twice[column, np.uint16(size) + i] = twice[column, i]


@callee(math="strict", inline=True)
def _negatives(values: np.ndarray, size: int) -> np.int16:
    count = np.int16(0)
    for i in range(size):
        count = np.int16(count + (values[i] < 0))
    return count


@callee(math="strict", inline=True)
def _decided(twice: np.ndarray, info_columns: int, size: int) -> bool:
    """Whether every information bit leans one way: beliefs of zero would pass for the all-zero word."""
    undecided = False
    for column in range(info_columns):
        for i in range(size):
            undecided |= twice[column, i] == 0
    return not undecided
