"""From a reader's array, with its antenna axes and its kind of numbers, to rows of amplitudes."""

import numpy as np

from ...model.trace_format import LAYOUTS, TraceFormat
from ...model.waveform import Waveform
from .trace_tones import tones_advice

_MOST_ANTENNAS = 8  # on one side, in any Wi-Fi standard; a longer axis counts packets or tones
_WIFI_FFT_LENS = tuple(64 << doubling for doubling in range(6))  # 20 MHz of 802.11a to 160 MHz of 802.11ax


def widths(waveform: Waveform, form: TraceFormat) -> list[int]:
    """The lengths that the axis of tones may have, likeliest first."""
    own = [len(waveform.carriers), waveform.fft_len]
    if (tones := form.listed_tones) is not None:
        reach = max(-min(tones), max(tones) + 1)
        return [len(tones), *(size for size in (*_WIFI_FFT_LENS, own[1]) if size >= 2 * reach)]
    return [*map(len, LAYOUTS.values()), *own, *_WIFI_FFT_LENS] if form.is_interpolated else own


def as_rows(array: np.ndarray, waveform: Waveform, form: TraceFormat) -> np.ndarray:
    """One row for each packet and one column for each tone, of one pair of antennas."""
    if not array.size or not array.ndim and not fits(1, waveform, form):
        raise _wrong_shape(array.shape, waveform, form)
    array = np.atleast_1d(array)
    if form.columns is not None:
        count = array.shape[-1]
        array = array[..., slice(*form.columns)]
        if not array.size:
            raise ValueError(f"link.trace_columns leaves none of its {count} columns")
    array = _amplitudes(array, form.values)
    axis = _tone_axis(array.shape, waveform, form)
    rows = _of_one_pair(array, axis, waveform, form)
    if not fits(rows.shape[1], waveform, form):
        raise _wrong_shape(array.shape, waveform, form, rows.shape[1])
    if form.rows is not None:
        count, rows = len(rows), rows[slice(*form.rows)]
        if not len(rows):
            raise ValueError(f"link.trace_rows leaves none of its {count} rows")
    return rows


def fits(width: int, waveform: Waveform, form: TraceFormat) -> bool:
    """Tones that are neither listed nor of a known layout are evenly spaced, in any number."""
    return width in widths(waveform, form) or (
        form.is_interpolated and form.listed_tones is None and width > _MOST_ANTENNAS
    )


def _amplitudes(array: np.ndarray, values: str | None) -> np.ndarray:
    if values in (None, "amplitude"):
        return array
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"holds complex numbers, but link.trace_values is {values}: leave that key out")
    array = array.real.astype(float)
    if values == "db":
        return 10 ** (array / 20)
    if values == "power":
        if (array < 0).any():
            raise ValueError("has negative values, which no powers are: for dB, set link.trace_values=db")
        return np.sqrt(array)
    if array.shape[-1] % 2:
        problem = f"has {array.shape[-1]} columns, which do not pair up as link.trace_values={values} says"
        raise ValueError(f"{problem}: choose them with link.trace_columns")
    first, second = array[..., 0::2], array[..., 1::2]
    joined = first + 1j * second if values == "re_im" else second + 1j * first
    return joined[..., 0] if joined.ndim > 1 and joined.shape[-1] == 1 else joined


def _tone_axis(shape: tuple[int, ...], waveform: Waveform, form: TraceFormat) -> int:
    """The axis of a fitting length. Packets come first if there are any, so later axes are likelier."""
    if form.axis is not None:
        if form.axis >= len(shape):
            raise ValueError(f"has {len(shape)} axes, counted from 0, but link.trace_axis is {form.axis}")
        return form.axis
    known = widths(waveform, form)
    if len(shape) == 2 and shape[1] in known:
        return 1
    axes = [axis for axis, size in enumerate(shape) if size > 1] or [0]
    if len(axes) <= 2 and form.antennas is None:
        return axes[-1]
    known = known + widths(waveform, TraceFormat(tones="auto"))  # to advise on the right axis, if no more
    if fitting := [axis for axis in axes if shape[axis] in known]:
        return min(fitting, key=lambda axis: (axis == 0, known.index(shape[axis]), -axis))
    return max(axes[1:] or axes, key=lambda axis: shape[axis])


def _of_one_pair(array: np.ndarray, axis: int, waveform: Waveform, form: TraceFormat) -> np.ndarray:
    """The shortest of the other axes are the antennas, and what is left counts packets."""
    shape, chosen = array.shape, list(form.antennas or ())
    others = sorted(set(range(array.ndim)) - {axis}, key=lambda other: (shape[other], -other))
    while len(others) > len(chosen) + 1 and shape[others[0]] == 1:
        others.pop(0)
    # Where one packet keeps its axis, that is no antenna.
    if len(others) > len(chosen) and 0 in others and shape[0] == 1:
        others = [*(other for other in others if other), 0]
    antennas = sorted(others[: len(chosen)])
    if len(others) > len(chosen) + 1:
        is_one_packet = axis == 0 or (axis == 2 == len(others) and shape[others[-1]] <= _MOST_ANTENNAS)
        is_one_packet &= shape[others[-1]] <= _MOST_ANTENNAS
        example = ",".join("0" * (len(others) - (not is_one_packet)))
        advice = f"choose one pair of antennas, counted from 0, as in link.trace_antennas={example}"
        if not fits(shape[axis], waveform, form):
            advice += f"; and {tones_advice(shape[axis], waveform)}"
        raise ValueError(f"has the shape {_spelt(shape)}, with {shape[axis]} tones: {advice}")
    if len(antennas) < len(chosen) or (
        form.axis is None and any(shape[a] > _MOST_ANTENNAS for a in antennas)
    ):
        problem = f"has the shape {_spelt(shape)}, with fewer antenna axes than link.trace_antennas names"
        raise ValueError(f"{problem}: name fewer, or for antennas side by side use link.trace_columns")
    index: list[int | slice] = [slice(None)] * array.ndim
    for other, antenna in zip(antennas, chosen, strict=True):
        if antenna >= shape[other]:
            problem = (
                f"has the shape {_spelt(shape)}, so axis {other} has the antennas 0 to {shape[other] - 1}"
            )
            raise ValueError(f"{problem}, but link.trace_antennas asks for {antenna}")
        index[other] = slice(antenna, antenna + 1)
    return np.moveaxis(array[tuple(index)], axis, -1).reshape(-1, shape[axis])


def _wrong_shape(shape: tuple[int, ...], waveform: Waveform, form: TraceFormat, width: int = 0) -> ValueError:
    known = widths(waveform, form)
    if form.listed_tones is not None:
        needed = f"link.trace_tones needs {known[0]} columns, or a whole FFT that holds those tones"
    else:
        needed = f"a channel is rows of {len(waveform.carriers)} columns (the carriers in use)"
        needed += f" or {waveform.fft_len} (fft_len)" * (waveform.fft_len != len(waveform.carriers))
    cards = {len(tones) for tones in LAYOUTS.values()}
    advice = ""
    if width and len(shape) == 2 and shape[0] in known:
        advice = ": transpose it, or set link.trace_axis=0"
    elif width and width not in cards and len(shape) == 2 and shape[0] in cards:
        advice = f": if the rows are tones, set link.trace_axis=0; and {tones_advice(shape[0], waveform)}"
    elif width > 1 and form.listed_tones is None:
        advice = f": use the waveform that it was measured with, or {tones_advice(width, waveform)}"
    if width and width not in (*cards, *_WIFI_FFT_LENS) and width > min(known):
        advice += ". If some columns are times or other antennas, choose with link.trace_columns"
    if width and form.values is None and width / 2 in known:
        advice += ". If they are real and imaginary parts in turn, set link.trace_values=re_im"
    return ValueError(f"has the shape {_spelt(shape) or 'of a single number'}, but {needed}{advice}")


def _spelt(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
