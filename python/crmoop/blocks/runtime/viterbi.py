"""gr-fec's soft-decision Viterbi decoder, called on arrays."""

import numpy as np
from gnuradio import fec

from ...phy.coding import POLYNOMIALS, TAIL
from .gateway import capsule_of


class ViterbiDecoder:
    """A `phy.coding.Viterbi`.

    A frame's header must be decoded before its payload can be cut out of the stream, so the decoder
    object is called directly, not through gr-fec's stream blocks.
    """

    def __init__(self) -> None:
        self._room = 0

    def __call__(self, soft: np.ndarray) -> np.ndarray:
        soft = np.ascontiguousarray(soft, np.uint8)
        bits = np.empty(len(soft) // 2 - TAIL, np.uint8)
        if len(bits) > self._room:
            self._room = 2 * len(bits)
            self._decoder = fec.cc_decoder.make(
                self._room, TAIL + 1, 2, list(POLYNOMIALS), 0, 0, fec.CC_TERMINATED, False
            )
        self._decoder.set_frame_size(len(bits))
        self._decoder.generic_work(capsule_of(soft), capsule_of(bits))
        return bits
