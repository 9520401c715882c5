"""Which subcarrier each column of a channel file is, and the way from those to our carriers."""

import numpy as np

from ...model.trace_format import LAYOUTS, STRETCH, TraceFormat
from ...model.waveform import Waveform
from .trace_bins import FFT_ORDER, is_in_fft_order, measured_bins
from .trace_timing import common_gap, slopes

_OVERHANG = 2  # tones past the last that was measured: 802.11n has so many more than 802.11a
_WIDE_GAP = 4  # usual gaps; across more, a spline swings with the noise, so a straight line is drawn


def tones_advice(width: int, waveform: Waveform) -> str:
    """The keys that lay `width` columns on this waveform."""
    names = [name for name, tones in LAYOUTS.items() if len(tones) == width]
    reach = max(LAYOUTS[names[0]]) if names else 0.4 * width  # an FFT has guard bins
    advice = f"to interpolate its tones, set link.trace_tones={' or '.join(names) or 'auto'}"
    if max(map(abs, waveform.carriers)) > reach + _OVERHANG:
        advice += f", and link.trace_spacing=312.5kHz (Wi-Fi's) or {STRETCH}"
    return advice


def locate(rows: np.ndarray, waveform: Waveform, form: TraceFormat) -> tuple[np.ndarray, np.ndarray]:
    """The columns that hold measurements, and the subcarrier of each, ascending."""
    width, listed = rows.shape[1], form.listed_tones
    whole_fft = np.arange(width) - width // 2
    if listed is not None and len(listed) == width:
        tones = np.array(listed)
    elif listed is None and form.is_interpolated and width != waveform.fft_len and _layout(width):
        tones = np.array(_layout(width))
    elif listed is None and width == len(waveform.carriers) and not _is_a_cards_fft(width, form):
        tones = np.array(waveform.carriers)
    else:
        tones = whole_fft
    is_whole = tones is whole_fft
    if form.order == "fft":
        tones = np.concatenate([np.sort(tones[tones >= 0]), np.sort(tones[tones < 0])])
    columns = np.argsort(tones)
    if is_whole and not form.is_interpolated:
        columns = columns[waveform.bins]
    elif is_whole:
        if form.order is None and is_in_fft_order(rows):
            raise ValueError(FFT_ORDER)
        if listed is not None:
            columns = columns[np.isin(tones[columns], listed)]
        elif form.tones is not None:
            columns = columns[measured_bins(rows[:, columns])]
            if len(columns) < 2:
                raise ValueError("has no tones that stand out as measured: list them in link.trace_tones")
            first, last = tones[columns[[0, -1]]]
            if first * last >= 0:  # a narrow frame, caught in one part of a wide channel
                tones = tones - (first + last) // 2
    return columns, tones[columns]


def _layout(width: int) -> tuple[int, ...]:
    return next((tones for tones in LAYOUTS.values() if len(tones) == width), ())


def _is_a_cards_fft(width: int, form: TraceFormat) -> bool:
    return form.is_interpolated and width & (width - 1) == 0


def on_carriers(rows: np.ndarray, tones: np.ndarray, waveform: Waveform, form: TraceFormat) -> np.ndarray:
    """The responses at our carriers, by a cubic spline through the complex values.

    Each row's delay is taken out first and put back after: it turns the phase by up to a radian from one
    grouped tone to the next, and no polynomial follows that.
    """
    wanted = _positions(tones, waveform, form.spacing)
    if np.isin(wanted, tones).all():
        return rows[:, np.searchsorted(tones, wanted)]
    from scipy.interpolate import CubicSpline

    slope = slopes(rows, tones)[:, None]
    level = rows * np.exp(-1j * slope * tones)
    inside = np.clip(wanted, tones[0], tones[-1])
    values = CubicSpline(tones, level, axis=1, bc_type="natural")(inside)
    below = np.minimum(np.searchsorted(tones, inside, "right") - 1, len(tones) - 2)
    gaps = np.diff(tones)[below]
    share = (inside - tones[below]) / gaps
    straight = level[:, below] * (1 - share) + level[:, below + 1] * share
    return np.where(gaps > _WIDE_GAP * common_gap(tones), straight, values) * np.exp(1j * slope * wanted)


def _positions(tones: np.ndarray, waveform: Waveform, spacing: float | str | None) -> np.ndarray:
    """Our carriers, counted in the file's subcarriers."""
    carriers = np.array(waveform.carriers, float)
    if isinstance(spacing, str):
        return np.interp(carriers, carriers[[0, -1]], tones[[0, -1]])
    wanted = carriers if spacing is None else carriers * (waveform.spacing / spacing)
    if wanted[0] < tones[0] - _OVERHANG or wanted[-1] > tones[-1] + _OVERHANG:
        advice = "to the hertz between its subcarriers (312.5kHz for Wi-Fi), or " if spacing is None else ""
        raise ValueError(
            f"has the tones {tones[0]} to {tones[-1]}, but our carriers need {wanted[0]:.4g} to "
            f"{wanted[-1]:.4g}: set link.trace_spacing {advice}to {STRETCH}, which fits its band to ours"
        )
    return wanted
