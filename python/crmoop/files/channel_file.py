"""Reading frequency responses from NumPy, MATLAB and CSV files."""

import os
from pathlib import Path

import numpy as np

from ..model.waveform import Waveform
from .array_file import is_npy, parse_npy
from .channel_table import parse_channel_table
from .mat_file import is_mat, parse_mat
from .text_file import MIB, decode, read_bytes

MAX_ARRAY_FILE_SIZE = 256 * MIB
MAX_TABLE_SIZE = 64 * MIB
MAX_MAGNITUDE = 1e15


def load_channel(path: str | os.PathLike[str], waveform: Waveform) -> np.ndarray:
    """Frequency responses as a complex array with a column for each of the waveform's carriers.

    The file holds one response or rows of them: across the carriers in use, ascending, or `fft_len`
    wide with DC at `fft_len // 2`. The values are not rescaled.
    """
    path = Path(os.path.expanduser(path))
    suffix = path.suffix.lower()
    data = read_bytes(path, MAX_TABLE_SIZE if suffix in (".csv", ".tsv", ".txt") else MAX_ARRAY_FILE_SIZE)
    if is_npy(data) or suffix in (".npy", ".npz"):
        array = parse_npy(data, path)
    elif is_mat(data) or suffix == ".mat":
        array = parse_mat(data, path, (len(waveform.carriers), waveform.fft_len))
    elif len(data) > MAX_TABLE_SIZE:
        raise ValueError(f"{path}: is larger than the limit of {MAX_TABLE_SIZE // MIB} MiB")
    else:
        array = parse_channel_table(decode(data, path), path, waveform)
    try:
        return _on_carriers(_as_rows(array, waveform), waveform)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _as_rows(array: np.ndarray, waveform: Waveform) -> np.ndarray:
    widths = (len(waveform.carriers), waveform.fft_len)
    rows = np.atleast_2d(array if array.ndim == 2 and array.shape[1] in widths else array.squeeze())
    if rows.ndim == 2 and rows.size and rows.shape[1] in widths:
        return rows
    needed = f"{widths[0]} columns (the carriers in use)"
    if widths[0] != widths[1]:
        needed += f" or {widths[1]} (fft_len)"
    advice = ": transpose it" if rows.ndim == 2 and rows.size and rows.shape[0] in widths else ""
    shape = " × ".join(map(str, array.shape)) or "a single number"
    raise ValueError(f"has the shape {shape}, but a channel is rows of {needed}{advice}")


def _on_carriers(rows: np.ndarray, waveform: Waveform) -> np.ndarray:
    columns = np.arange(rows.shape[1])
    if rows.shape[1] != len(waveform.carriers):
        _refuse_other_layouts(rows, waveform)
        columns = waveform.bins
    with np.errstate(all="ignore"):
        used = np.ascontiguousarray(rows[:, columns], complex)
        sound = np.abs(used) <= MAX_MAGNITUDE
    if not sound.all():
        row, column = np.unravel_index(np.argmin(sound), sound.shape)
        problem = f"is not a finite gain of at most {MAX_MAGNITUDE:g}"
        raise ValueError(
            f"row {row + 1}, column {columns[column] + 1}: {rows[row, columns[column]]} {problem}"
        )
    return used


def _refuse_other_layouts(rows: np.ndarray, waveform: Waveform) -> None:
    """Rows that are `fft_len` wide, but would give the wrong values if read with DC in the middle."""
    in_use = waveform.spread(np.ones(len(waveform.carriers), bool))
    filled = rows.any(axis=0)
    if (filled == np.fft.ifftshift(in_use)).all() and (filled != in_use).any():
        raise ValueError("has DC in its first column: apply fftshift, to put DC in the middle")
    if waveform.fft_len == 2 * in_use.sum() and rows.dtype.kind != "c" and (rows < 0).any() and filled.all():
        raise ValueError("may hold real and imaginary parts in columns of their own: save complex numbers")
