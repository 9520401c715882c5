"""A receiver's report on a frame, in a few bits a carrier, for the way back over the air.

The sizes of the gain and of the noise are rounded in dB about their medians. Where they step from one carrier
to the next, and by how much, is Rice-coded, so a flat stretch costs next to nothing.
Phases are left out: bit loading needs none.
"""

import math
import struct
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..modem.frame.feedback import Feedback

#: The gain's step, from the finest.
STEPS_DB = (0.5, 1.0, 2.0)
_NOISE_STEP_DB = 2.0  # wide enough that an estimate of white noise stays on one level

_HEAD = struct.Struct(">BBBB")  # the step's index, rows, doppler, unknowns
_CURVE = struct.Struct(">hH")  # its median, and the number of its steps
_MEDIAN_STEP_DB = 1 / 32
_WIDTH_BITS = 3
_WIDTHS = np.arange(1 << _WIDTH_BITS)
_MOST_DB, _MOST_SNR_DB = 400.0, 120.0
_UNDER_THE_NOISE = 0.1  # of the estimate's own error: a weaker gain tells nothing, and would cost bits
_LEAST_DOPPLER, _LEAST_UNKNOWNS = 0.1, 1e-5
_STEPS_AN_OCTAVE = 12  # of those two, which then span six decades in a byte


class Verdict(NamedTuple):
    """What became of one frame, as in `Feedback`."""

    frame: int
    bad: bool
    ldpc: bool
    capacity: float | None

    @classmethod
    def of(cls, report: Feedback) -> "Verdict":
        return cls(report.frame, report.bad > 0, report.ldpc, report.capacity)


def encode(report: Feedback, coarseness: int) -> bytes:
    """All but the verdict, at `STEPS_DB[coarseness]`."""
    step, noise = STEPS_DB[coarseness], np.maximum(report.noise, 1e-300)
    gain = np.maximum(np.abs(report.gain) ** 2, _UNDER_THE_NOISE * noise / report.rows)
    measures = _octaves(report.doppler, _LEAST_DOPPLER), _octaves(report.unknowns, _LEAST_UNKNOWNS)
    return (
        _HEAD.pack(coarseness, report.rows, *measures) + _packed(gain, step) + _packed(noise, _NOISE_STEP_DB)
    )


def decode(data: bytes, verdict: Verdict, carriers: int) -> Feedback:
    """Raises ValueError on anything that `encode` could not have made for a channel."""
    if len(data) < _HEAD.size or data[0] >= len(STEPS_DB) or not data[1]:
        raise ValueError("the report's head is damaged")
    coarseness, rows, doppler, unknowns = _HEAD.unpack_from(data)
    step = STEPS_DB[coarseness]
    gain_db, rest = _unpacked(data[_HEAD.size :], step, carriers)
    noise_db, rest = _unpacked(rest, _NOISE_STEP_DB, carriers)
    if rest or (gain_db - noise_db).max() > _MOST_SNR_DB:
        raise ValueError(f"the report is not that of a channel of {carriers} carriers")
    # An even error of ±step / 2 in the size is as much as a complex one of this variance.
    rounding = 2 * (step * math.log(10) / 20) ** 2 / 12
    report = Feedback(
        verdict.frame, 10 ** (gain_db / 20) + 0j, 10 ** (noise_db / 10), rows, 0, verdict.bad, verdict.ldpc
    )
    if verdict.capacity is None:
        return replace(report, rounding=rounding)
    doppler = _LEAST_DOPPLER * 2 ** (doppler / _STEPS_AN_OCTAVE)
    unknowns = _LEAST_UNKNOWNS * 2 ** (unknowns / _STEPS_AN_OCTAVE)
    return replace(report, rounding=rounding, capacity=verdict.capacity, doppler=doppler, unknowns=unknowns)


def _octaves(value: float | None, least: float) -> int:
    return round(min(_STEPS_AN_OCTAVE * math.log2(max(value or 0.0, least) / least), 255))


def _packed(power: np.ndarray, step: float) -> bytes:
    decibels = np.clip(10 * np.log10(power), 1 - _MOST_DB, _MOST_DB - 1)
    median = round(float(np.median(decibels)) / _MEDIAN_STEP_DB)
    steps = np.diff(np.rint((decibels - median * _MEDIAN_STEP_DB) / step).astype(int), prepend=0)
    places = np.flatnonzero(steps)
    sizes = 2 * np.abs(steps[places]) - 1 - (steps[places] > 0)
    bits = np.append(_rice(np.diff(places, prepend=-1) - 1), _rice(sizes))
    return _CURVE.pack(median, len(places)) + np.packbits(bits.astype(np.uint8)).tobytes()


def _unpacked(data: bytes, step: float, carriers: int) -> tuple[np.ndarray, bytes]:
    """The levels in dB, and the bytes after them."""
    if len(data) < _CURVE.size:
        raise ValueError("the report is cut short")
    median, count = _CURVE.unpack_from(data)
    gaps, bits = _from_rice(np.unpackbits(np.frombuffer(data, np.uint8, offset=_CURVE.size)), count)
    sizes, bits = _from_rice(bits, count)
    places, steps = np.cumsum(gaps + 1) - 1, np.zeros(carriers)
    if count and places[-1] >= carriers:
        raise ValueError(f"the report is not that of a channel of {carriers} carriers")
    steps[places] = (sizes // 2 + 1) * (1 - 2 * (sizes % 2))
    levels = median * _MEDIAN_STEP_DB + step * np.cumsum(steps)
    if np.abs(levels).max() > _MOST_DB:
        raise ValueError("the report's levels are absurd")
    return levels, data[len(data) - len(bits) // 8 :]


def _rice(values: np.ndarray) -> np.ndarray:
    """The best width; then each value's low bits; then its high part, as so many zeros and a one."""
    width = int(((values >> _WIDTHS[:, None]).sum(axis=1) + _WIDTHS * len(values)).argmin())
    ends = np.cumsum((values >> width) + 1)
    high = np.zeros(ends[-1] if len(ends) else 0, int)
    high[ends - 1] = 1
    low = values[:, None] >> _WIDTHS[:width] & 1
    return np.concatenate([width >> _WIDTHS[:_WIDTH_BITS] & 1, low.ravel(), high])


def _from_rice(bits: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """So many values, and the bits after them."""
    if len(bits) < _WIDTH_BITS:
        raise ValueError("the report is cut short")
    width, bits = int(bits[:_WIDTH_BITS] @ (1 << _WIDTHS[:_WIDTH_BITS])), bits[_WIDTH_BITS:]
    low, high = bits[: width * count], bits[width * count :]
    ends = np.flatnonzero(high)[:count]
    if len(ends) < count:
        raise ValueError("the report is cut short")
    values = (np.diff(ends, prepend=-1) - 1) << width | low.reshape(count, width) @ (1 << _WIDTHS[:width])
    return values, high[ends[-1] + 1 if count else 0 :]
