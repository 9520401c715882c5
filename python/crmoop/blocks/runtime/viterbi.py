"""gr-fec's soft-decision Viterbi decoder, called on arrays."""

import logging
from functools import cache

import numpy as np
from gnuradio import fec

from ...modem.fec import coding, viterbi
from .gateway import capsule_of
from .self_check import stock_ways_forced

_TRIAL_SNRS_DB = (6, 8, 11, 25)  # a sound decoder makes no error from 5 dB up; a faulty one fails in places


class ViterbiDecoder:
    """A `modem.fec.coding.Viterbi`: gr-fec's if that passes a trial, and otherwise ours, which is slower.

    A frame's header must be decoded before its payload can be cut out of the stream, so the decoder
    object is called directly, not through gr-fec's stream blocks.
    """

    def __init__(self) -> None:
        self._decode = _FecDecoder() if _fec_is_sound() else viterbi.decode

    def __call__(self, soft: np.ndarray) -> np.ndarray:
        return self._decode(soft)


class _FecDecoder:
    def __init__(self) -> None:
        self._room = 0

    def __call__(self, soft: np.ndarray) -> np.ndarray:
        count = len(soft) // 2 - coding.TAIL
        if count > self._room:
            self._make_room(2 * count)
        self._soft[: len(soft)] = soft
        self._decoder.set_frame_size(count)
        self._decoder.generic_work(*self._capsules)
        return self._bits[:count].copy()

    def _make_room(self, bits: int) -> None:
        """The buffers are kept, since finding an array's address takes longer than decoding a header."""
        self._decoder = fec.cc_decoder.make(
            bits, coding.TAIL + 1, 2, list(coding.POLYNOMIALS), 0, 0, fec.CC_TERMINATED, False
        )
        self._soft, self._bits = np.empty(2 * (bits + coding.TAIL) + 1, np.uint8), np.empty(bits, np.uint8)
        self._room, self._capsules = bits, (capsule_of(self._soft), capsule_of(self._bits))


@cache
def _fec_is_sound() -> bool:
    """VOLK picks the decoder's kernel for the processor. Its generic one in 3.2 fails on strong signals."""
    if stock_ways_forced():
        return False
    try:
        decoder, rng = _FecDecoder(), np.random.default_rng(0)
        for snr in (10 ** (decibels / 10) for decibels in _TRIAL_SNRS_DB):
            data = rng.bytes(300)
            sent = 2.0 * coding.encode(data, 0, 0) - 1
            llr = 2 * snr * (sent + rng.standard_normal(len(sent)) / snr**0.5)
            if coding.decode(coding.soft_bits(llr), len(data), 0, 0, decoder) != data:
                raise ValueError("with VOLK's kernel for this processor, it decodes wrongly")
    except Exception as error:
        logging.getLogger(__name__).warning("using a slower Viterbi decoder than gr-fec's: %s", error)
        return False
    return True
