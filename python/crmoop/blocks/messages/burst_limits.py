"""Reads from an allocation's message what its bursts are held to."""

import pmt

from ...protection.burst_gate import BurstLimits
from .. import messages
from ..runtime.values import MAX_VECTOR
from . import Pmt, limits as limit_messages, symbol
from .permit import told_full_scale

_VECTORS = ("bands", "pulse", "skirts", "mask_points")  # all that `_read` reads, beside the full scale


class BurstLimitsReader:
    """Most allocations repeat the last one's limits, which are then not read again."""

    def __init__(self) -> None:
        self._limits = BurstLimits()
        self._source: list[bytes] | None = None  # that they were read from

    def read(self, meta: Pmt) -> BurstLimits:
        source = _source(meta)
        if source is None or source != self._source or told_full_scale(meta) != self._limits.full_scale:
            self._limits = _read(meta)
            self._source = source
        return self._limits


def _read(meta: Pmt) -> BurstLimits:
    bands, watts = messages.read_bands(meta)
    skirts = limit_messages.read_skirts(meta, len(bands))
    masks = limit_messages.read_masks(meta)
    return BurstLimits(bands, watts, messages.read_pulse(meta), told_full_scale(meta), skirts, masks)


def _source(meta: Pmt) -> list[bytes] | None:
    """The vectors' contents, since a PMT vector can be changed in place. None unless all are of doubles."""
    source = []
    for key in _VECTORS:
        vector = pmt.dict_ref(meta, symbol(key), pmt.PMT_NIL)
        if pmt.is_null(vector):
            source.append(b"")
        elif pmt.is_f64vector(vector) and pmt.length(vector) <= MAX_VECTOR:
            source.append(pmt.serialize_str(vector))
        else:
            return None
    return source
