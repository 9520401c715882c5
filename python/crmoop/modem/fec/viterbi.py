"""A soft-decision Viterbi decoder in NumPy, for machines on which gr-fec's is faulty."""

import numpy as np

from .coding import POLYNOMIALS, TAIL

_STATES = 1 << TAIL
_SEGMENT = 512  # bits that each of the parallel decoders delivers
_OVERLAP = 128  # bits in which its survivors merge: five constraint lengths, tripled for puncturing to 5/6
_CERTAIN = 4096.0  # the soft value of a bit that is known to be zero

_REGISTERS = np.arange(2 * _STATES)  # bit d is the input of d steps ago
#: For each content of the register, the two coded bits as ±1.
_CODED = np.array([[2 * (int(r & taps).bit_count() % 2) - 1 for r in _REGISTERS] for taps in POLYNOMIALS])


def decode(soft: np.ndarray) -> np.ndarray:
    """A `coding.Viterbi`.

    The trellis is cut into overlapping segments, which are all decoded at once, so that each NumPy call
    does the work of many steps. The encoder starts and ends in state 0, which is the same as coded zeros
    before and after the block.
    """
    steps = len(soft) // 2
    segments = -(-steps // _SEGMENT)
    padded = np.full((segments * _SEGMENT + 2 * _OVERLAP, 2), -_CERTAIN, np.float32)
    padded[_OVERLAP : _OVERLAP + steps] = soft[: 2 * steps].reshape(-1, 2) - np.float32(128)
    length = _SEGMENT + 2 * _OVERLAP
    pairs = padded[np.arange(length)[:, None] + _SEGMENT * np.arange(segments)]

    coded, metrics = _CODED.astype(np.float32), np.zeros((segments, _STATES), np.float32)
    oldest_bit = np.empty((length, segments, _STATES), bool)
    for step, pair in enumerate(pairs):
        paths = metrics.repeat(2, axis=1) + pair @ coded
        np.greater(paths[:, _STATES:], paths[:, :_STATES], out=oldest_bit[step])
        metrics = np.maximum(paths[:, _STATES:], paths[:, :_STATES])

    bits, state, each = np.empty((length, segments), np.uint8), metrics.argmax(axis=1), np.arange(segments)
    for step in range(length - 1, _OVERLAP - 1, -1):
        bits[step] = state & 1
        state = (state >> 1) + _STATES // 2 * oldest_bit[step, each, state]
    return bits[_OVERLAP:-_OVERLAP].T.ravel()[: steps - TAIL]
