"""The parts of an allocation that tell of masks, selectivity and cancellers, and the `mask` message."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from ...allocation.cancellers import Cancellers
from ...model.mask import MAX_MASKS, Mask
from ...model.selectivity import Skirt
from ...model.waveform import Waveform
from ...protection.band_meter import Skirts
from . import Pmt, lookup, read_dict

_MOST_WEIGHT = 1e6  # far beyond any design's, and within single precision


def read_mask(message: Pmt) -> dict[str, Any]:
    """A `mask` message. One that is no dict comes out empty, which names no mask."""
    with suppress(ValueError):
        return read_dict(message)
    return {}


def masks(sampled: Sequence[Mask]) -> np.ndarray:
    """Records of: resolution, relative, floor, the band's edges and its power (or zeros), and the points."""
    return _joined(
        [
            mask.resolution,
            mask.relative,
            mask.floor,
            *(mask.band or (0, 0)),
            mask.band_power or 0,
            *np.ravel(mask.points),
        ]
        for mask in sampled
    )


def read_masks(meta: Pmt) -> tuple[Mask, ...]:
    """In cycles a sample, and named by their numbers."""
    return _masks(_flat(meta, "mask_points"))


@lru_cache(maxsize=8)
def _masks(flat: bytes) -> tuple[Mask, ...]:
    found = []
    for number, record in enumerate(_records(flat, "mask_points", 8), 1):
        resolution, relative, floor, low, high, band_power = record[:6].tolist()
        band = (low, high) if low or high else None
        points = record[6:].reshape(-1, 2).tolist()
        mask = Mask(f"number {number}", points, resolution, bool(relative), band, band_power or None, floor)
        found.append(mask.sampled(Waveform(1, 0, 1.0, 0.0)))  # which refuses a resolution that is too fine
    if len(found) > MAX_MASKS:
        raise ValueError(f"mask_points has more than {MAX_MASKS} masks")
    return tuple(found)


def skirts(given: Skirts) -> np.ndarray:
    """Records of: the band's index in `bands`, its centre, and pairs of offset and gain."""
    return _joined(
        [row, skirt.centre, *np.column_stack([skirt.offsets, skirt.gains]).ravel()] for row, skirt in given
    )


def read_skirts(meta: Pmt, bands: int) -> Skirts:
    return _skirts(_flat(meta, "skirts"), bands)


@lru_cache(maxsize=8)
def _skirts(flat: bytes, bands: int) -> Skirts:
    found = []
    for record in _records(flat, "skirts", 4):
        offsets, gains = record[2::2], record[3::2]
        is_filter = np.isfinite(record).all() and np.all(np.diff(offsets) >= 0) and gains.min() > 0
        if not (is_filter and len(offsets) == len(gains) and record[0] in range(bands)):
            raise ValueError("skirts does not describe the filter of one of the bands")
        found.append(
            (int(record[0]), Skirt(float(record[1]), tuple(offsets.tolist()), tuple(gains.tolist())))
        )
    return tuple(found)


def cancellers(chosen: Cancellers, waveform: Waveform) -> dict[str, np.ndarray]:
    """`theta` has `fft_len` complex numbers for each of `cancelling`, as real and imaginary parts."""
    signed = chosen.bins - waveform.fft_len // 2
    return {"cancelling": signed.astype(float), "theta": waveform.spread(chosen.theta).view(float)}


def read_cancellers(meta: Pmt, fft_len: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The cancellers' places in a per-subcarrier vector, and a row of weights for each."""
    signed, weights = _flat(meta, "cancelling"), _flat(meta, "theta")
    if not (signed or weights):
        return None
    bins, theta = np.frombuffer(signed) + fft_len // 2, np.frombuffer(weights)
    if not np.all((bins >= 0) & (bins < fft_len) & (bins == np.floor(bins))):
        raise ValueError("cancelling must be signed subcarrier indices")
    if len(theta) != 2 * len(bins) * fft_len or not np.abs(theta).max() < _MOST_WEIGHT:
        raise ValueError(f"theta must be {fft_len} complex weights for each of cancelling")
    return bins.astype(int), theta.view(complex).reshape(-1, fft_len)


def _flat(meta: Pmt, key: str) -> bytes:
    """A vector of real numbers, in a form that a cache can take."""
    flat = lookup(meta, key)
    if flat is not None and not (isinstance(flat, np.ndarray) and flat.dtype == float):
        raise ValueError(f"{key} must be a vector of real numbers")
    return b"" if flat is None else flat.tobytes()


def _joined(records: Any) -> np.ndarray:
    """Each record behind its length."""
    return np.array([value for record in records for value in (len(record), *record)], float)


def _records(flat: bytes, key: str, least: int) -> list[np.ndarray]:
    values, records = np.frombuffer(flat), []
    while len(values):
        if not (least <= values[0] < len(values) and values[0] % 2 == 0):
            raise ValueError(f"{key} must be records, each behind its length")
        record, values = np.split(values[1:], [int(values[0])])
        records.append(record)
    return records
