"""A soft-decision Viterbi decoder in NumPy, for machines on which gr-fec's is faulty.

The trellis is cut into overlapping segments, which are all decoded at once, so that each NumPy call does the
work of many steps. A state is the encoder's last six inputs, with the newest in bit 0.
"""

import numpy as np

from .coding import ERASURE, POLYNOMIALS, TAIL

_STATES = 1 << TAIL
_SEGMENT = 512  # bits that each of the parallel decoders delivers
_OVERLAP = 128  # bits in which its survivors merge: five constraint lengths, tripled for puncturing to 5/6
_WINDOW = _OVERLAP + _SEGMENT + _OVERLAP  # steps that each decoder takes
_CERTAIN = 4096.0  # the magnitude of the soft value of a bit that is known to be zero


def _branch_outputs() -> np.ndarray:
    """The two coded bits as ±1 for each content of the 7-bit register: shape (2, 128)."""
    outputs = np.empty((len(POLYNOMIALS), 2 * _STATES), np.float32)
    for side, taps in enumerate(POLYNOMIALS):
        for register in range(2 * _STATES):
            parity = (register & taps).bit_count() % 2
            outputs[side, register] = 2 * parity - 1
    return outputs


_BRANCH_OUTPUTS = _branch_outputs()


def decode(soft: np.ndarray) -> np.ndarray:
    """A `coding.Viterbi`: from two soft bits for each step, tail included, to the bits without the tail."""
    steps = len(soft) // 2
    windows = _windows(soft[: 2 * steps].reshape(-1, 2))
    decisions, metrics = _add_compare_select(windows)
    bits = _trace_back(decisions, metrics)
    return bits.T.ravel()[: steps - TAIL]


def _windows(pairs: np.ndarray) -> np.ndarray:
    """Each segment's soft pairs with their overlap, centred on 0: shape (`_WINDOW`, segments, 2).

    The encoder starts and ends in state 0, which is the same as sure coded zeros before and after the block.
    """
    segments = (len(pairs) + _SEGMENT - 1) // _SEGMENT
    padded = np.full((segments * _SEGMENT + 2 * _OVERLAP, 2), -_CERTAIN, np.float32)
    padded[_OVERLAP : _OVERLAP + len(pairs)] = pairs - np.float32(ERASURE)
    starts = _SEGMENT * np.arange(segments)
    return padded[np.arange(_WINDOW)[:, None] + starts]


def _add_compare_select(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The forward pass, which keeps the path into each state that correlates best with the soft bits.

    Returns:
        The bit that left the register on each surviving path, shape (`_WINDOW`, segments, states); and the
        final path metrics, shape (segments, states).
    """
    segments = windows.shape[1]
    metrics = np.zeros((segments, _STATES), np.float32)
    decisions = np.empty((_WINDOW, segments, _STATES), bool)
    for step, pairs in enumerate(windows):
        # Register r leads from state r // 2 to state r % 64.
        paths = metrics.repeat(2, axis=1) + pairs @ _BRANCH_OUTPUTS
        dropping_zero = paths[:, :_STATES]
        dropping_one = paths[:, _STATES:]
        np.greater(dropping_one, dropping_zero, out=decisions[step])
        metrics = np.maximum(dropping_one, dropping_zero)
    return decisions, metrics


def _trace_back(decisions: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """The inputs along each segment's best path, without the overlap: shape (`_SEGMENT`, segments)."""
    segments = np.arange(len(metrics))
    bits = np.empty((_WINDOW, len(segments)), np.uint8)
    state = metrics.argmax(axis=1)
    for step in range(_WINDOW - 1, _OVERLAP - 1, -1):
        bits[step] = state & 1
        oldest_bit = decisions[step, segments, state].astype(np.intp)
        state = (oldest_bit << (TAIL - 1)) | (state >> 1)
    return bits[_OVERLAP:-_OVERLAP]
