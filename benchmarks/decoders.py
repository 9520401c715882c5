"""The LDPC decoder where the link runs it, and gr-fec's Viterbi decoder, in information bits a second."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from gnuradio.crmoop.blocks.runtime.viterbi import _FecDecoder
from gnuradio.crmoop.modem.fec import coding, ldpc

from .ldpc_curves import Channel

# A frame of `neighbours` has about 6 blocks of 8,000 bits at this rate, in QAM of this order.
_BLOCKS, _INFO_BITS, _RATE, _ORDER = 6, 8000, 0.78, 1024
_BLOCK_ERRORS = 0.005  # the transmitter's default `target_per`
_MARGIN = 0.03  # of information over that. Blocks then take 5 or 6 iterations, as they do in the loopback
_FRAMES = 20


def _rate(decodings: list[Callable[[], object]]) -> float:
    start = time.perf_counter()
    for decode in decodings:
        decode()
    return len(decodings) * _BLOCKS * _INFO_BITS / (time.perf_counter() - start)


def ldpc_turn() -> Callable[[], float]:
    """A function that decodes some frames, and returns how fast."""
    rng, code = np.random.default_rng(0), ldpc.code(_INFO_BITS, round(_INFO_BITS / _RATE))
    channel = Channel(_ORDER, ldpc.needed_information(_RATE, _INFO_BITS, _BLOCK_ERRORS) + _MARGIN)
    bits = rng.integers(0, 2, (_FRAMES, _BLOCKS, _INFO_BITS), np.uint8)
    heard = [channel(code.encode(frame), rng) for frame in bits]
    if (np.array([code.decode(llr)[0] for llr in heard]) == bits).all(axis=2).mean() < 0.97:
        raise RuntimeError("the LDPC decoder lost over 3% of its blocks, so its speed means nothing")
    return partial(_rate, [partial(code.decode, llr) for llr in heard])


def viterbi_turn() -> Callable[[], float]:
    """The same for as many blocks of that size, at rate 1/2. Its speed does not depend on what it hears."""
    decoder = _FecDecoder()
    heard = np.random.default_rng(0).integers(0, 256, (_BLOCKS, 2 * (_INFO_BITS + coding.TAIL)), np.uint8)
    return partial(_rate, [lambda: [decoder(soft) for soft in heard]] * _FRAMES)
