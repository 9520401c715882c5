"""Reading frequency responses from NumPy, MATLAB and CSV files."""

import logging
import os
from pathlib import Path

import numpy as np

from ...model.trace_format import TraceFormat
from ...model.waveform import Waveform
from ..text_file import MIB, decode, read_bytes
from . import trace_doubts
from .array_file import MAX_ARRAY_VALUES, is_npy, parse_npy
from .channel_table import parse_channel_table
from .mat_file import is_mat, parse_mat
from .trace_axes import as_rows, widths
from .trace_timing import aligned
from .trace_tones import locate, on_carriers

MAX_ARRAY_FILE_SIZE = 256 * MIB
MAX_TABLE_SIZE = 64 * MIB
MAX_MAGNITUDE = 1e15

_AS_IT_STANDS = TraceFormat()
_CAPTURES = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n")  # pcap and pcapng
_log = logging.getLogger(__name__)


def load_channel(
    path: str | os.PathLike[str],
    waveform: Waveform,
    form: TraceFormat = _AS_IT_STANDS,
    path_loss_db: float = 0.0,
) -> np.ndarray:
    """Frequency responses as a complex array with a column for each of the waveform's carriers.

    The file holds one response or rows of them: across the carriers in use, ascending, or `fft_len`
    wide with DC at `fft_len // 2`. The values are not rescaled. `form` says how to read any other file,
    and what looks wrong is logged as a warning. `path_loss_db` is what the caller will apply on top.
    """
    path = Path(os.path.expanduser(path))
    array = _read_array(path, waveform, form)
    try:
        with np.errstate(all="ignore"):
            responses, doubts = _responses(as_rows(array, waveform, form), waveform, form, path_loss_db)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for doubt in doubts:
        _log.warning("%s: %s", path, doubt)
    return responses


def _read_array(path: Path, waveform: Waveform, form: TraceFormat) -> np.ndarray:
    suffix = path.suffix.lower()
    data = read_bytes(path, MAX_TABLE_SIZE if suffix in (".csv", ".tsv", ".txt") else MAX_ARRAY_FILE_SIZE)
    if is_npy(data) or suffix in (".npy", ".npz"):
        return parse_npy(data, path)
    if is_mat(data) or suffix == ".mat":
        return parse_mat(data, path, widths(waveform, form))
    if _is_a_cards_log(data, suffix):
        advice = "parse it with a reader such as csiread or CSIKit, and save the array with numpy.save"
        raise ValueError(f"{path}: is a card's own log of packets: {advice}")
    if len(data) > MAX_TABLE_SIZE:
        raise ValueError(f"{path}: is larger than the limit of {MAX_TABLE_SIZE // MIB} MiB")
    return parse_channel_table(decode(data, path), path, waveform, form)


def _is_a_cards_log(data: bytes, suffix: str) -> bool:
    """Nexmon writes pcap, an ESP32 marks its lines, and the other tools write binary .dat or .csi files."""
    head = data[:4096]
    is_binary = bool(set(head) & set(range(1, 9)))
    return b"CSI_DATA," in head or is_binary and (head.startswith(_CAPTURES) or suffix in (".dat", ".csi"))


def _responses(
    rows: np.ndarray, waveform: Waveform, form: TraceFormat, path_loss_db: float
) -> tuple[np.ndarray, list[str]]:
    """The responses on our carriers, and the doubts about them."""
    is_whole_fft = rows.shape[1] == waveform.fft_len
    if is_whole_fft and rows.shape[1] != len(waveform.carriers) and not form.is_interpolated:
        _refuse_other_layouts(rows, waveform, form)
    if len(rows) * len(waveform.carriers) > MAX_ARRAY_VALUES:
        problem = f"would give more than the limit of {MAX_ARRAY_VALUES:,} values on our carriers"
        raise ValueError(f"{problem}: take fewer rows with link.trace_rows")
    columns, tones = locate(rows, waveform, form)
    used = _finite(rows, columns, form)
    doubts = list(trace_doubts.about_numbers(used, form))
    is_misread = bool(doubts)  # then its levels say nothing
    if is_whole_fft and not is_misread:
        doubts += trace_doubts.about_bins(rows, columns, form)
    if form.antennas is not None or form.normalise in ("mean", "rows") or form.align:
        filled = used.any(axis=1)
        if not filled.any():
            key = "link.trace_tones" if form.antennas is None else "link.trace_antennas"
            raise ValueError(f"holds only zeros where it is read: check {key}")
        if not filled.all():  # readers pad the packets that came with fewer antennas
            doubts.append(f"{np.count_nonzero(~filled)} of its {len(used)} rows are zero, and are left out")
            used = used[filled]
    if form.align:
        used = aligned(used, tones)
    doubts += trace_doubts.about_timing(used, tones, form)
    responses = on_carriers(used, tones, waveform, form) if form.is_interpolated else used
    if form.normalise in ("mean", "rows"):
        power = np.mean(np.abs(responses) ** 2, axis=1 if form.normalise == "rows" else None, keepdims=True)
        responses = responses / np.sqrt(np.where(power > 0, power, 1))
    if not is_misread:
        doubts += trace_doubts.about_gain(responses, form, path_loss_db)
    return np.ascontiguousarray(responses), doubts


def _finite(rows: np.ndarray, columns: np.ndarray, form: TraceFormat) -> np.ndarray:
    used = np.ascontiguousarray(rows[:, columns], complex)
    sound = np.abs(used) <= MAX_MAGNITUDE
    if not sound.all():
        row, column = np.unravel_index(np.argmin(sound), sound.shape)
        problem = f"is not a finite gain of at most {MAX_MAGNITUDE:g}"
        if form.values == "db":
            problem += ": is link.trace_values=db right?"
        elif used[row, column] == -np.inf:
            problem += ": for levels in dB, set link.trace_values=db"
        raise ValueError(
            f"row {row + 1}, column {columns[column] + 1}: {rows[row, columns[column]]} {problem}"
        )
    return used


def _refuse_other_layouts(rows: np.ndarray, waveform: Waveform, form: TraceFormat) -> None:
    """Rows that are `fft_len` wide, but would give the wrong values if read with DC in the middle."""
    in_use = waveform.spread(np.ones(len(waveform.carriers), bool))
    filled = rows.any(axis=0)
    if form.order is None and (filled == np.fft.ifftshift(in_use)).all() and (filled != in_use).any():
        raise ValueError("has DC in its first column: set link.trace_order=fft, or apply fftshift")
    may_be_parts = form.values is None and rows.dtype.kind != "c" and (rows < 0).any() and filled.all()
    if waveform.fft_len == 2 * in_use.sum() and may_be_parts:
        raise ValueError(
            "may hold real and imaginary parts in columns of their own, or levels in dB: "
            "set link.trace_values=re_im or db"
        )
