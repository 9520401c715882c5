"""Frequency responses as delimited text: `1+2i`, `(1+2j)`, or real and imaginary columns."""

import re
import reprlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from .array_file import MAX_ARRAY_VALUES
from .entry import FileError
from .numerals import plain
from .table_file import Row, delimiters, rows
from .waveform import Waveform

_MAX_TITLE_ROWS = 100
_SPELLING = str.maketrans({"i": "j", "I": "j", "J": "j", ",": ".", "*": None, "(": None, ")": None})
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_REAL = re.compile(r"(?<![a-z])(re|real|i)(?![a-z])", re.IGNORECASE)
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary|q)(?![a-z])", re.IGNORECASE)
_NOT_AMPLITUDE = re.compile(r"(?<![a-z])(dbm?|phase|deg|rad)(?![a-z])", re.IGNORECASE)
_AXIS = re.compile(
    r"|(time|t|index|row|frame|packet|snapshot|(sub)?carrier|tone|freq(uency)?)([ _]?[(\[_].*)?"
)


def parse_channel_table(text: str, path: Path, waveform: Waveform) -> np.ndarray:
    """The table's numbers, without its title, header and column of row labels."""
    titles: list[Row] = []
    lines: list[int] = []
    table: list[np.ndarray] = []
    labelled = False
    for line, cells in _rows(_COMMENT.sub("", text), path):
        while not cells[-1]:
            cells.pop()
        if not table and len(titles) < _MAX_TITLE_ROWS and _is_heading(cells, waveform):
            titles.append((line, cells))
            continue
        if not table and titles:
            header = titles[-1][1]
            is_axis = _AXIS.fullmatch(header[0].lower()) and header[0].lower() != header[-1].lower()
            labelled = len(header) == len(cells) and bool(is_axis)
        table.append(_numbers(cells, int(labelled), f"{path}, line {line}"))
        lines.append(line)
        if len(table[-1]) != len(table[0]):
            problem = f"has {len(table[-1])} values, but line {lines[0]} has {len(table[0])}"
            raise FileError(f"{path}, line {line}: {problem}")
        if len(table) * len(table[0]) > MAX_ARRAY_VALUES:
            raise FileError(f"{path}, line {line}: holds more than the limit of {MAX_ARRAY_VALUES:,} values")
    if not table:
        raise FileError(f"{path}: has no rows of numbers such as 1+2i")
    values = np.array(table)
    if values.imag.any():
        return values
    return _from_real_columns(values.real, titles[-1] if titles else (0, []), labelled, path)


def _rows(text: str, path: Path) -> Iterator[Row]:
    """Rows by the delimiter that makes the most numbers of the last line; spaces, as `savetxt` has it."""
    last = text.rstrip("\n\t ,;|").rpartition("\n")[2][:20_000]
    candidates = delimiters(text)
    if len(candidates) > 1:
        candidates += " "
    scores = dict.fromkeys(candidates, (0.0, 0))
    for delimiter in candidates:
        with suppress(FileError):
            for _, cells in rows(last, delimiter, path):
                count = sum(_number(cell) is not None for cell in cells)
                scores[delimiter] = (round(count / sum(map(bool, cells)) + 0.01), count > 1)
    return rows(text, max(candidates, key=scores.__getitem__), path)


def _number(cell: str) -> complex | None:
    spelt = (cell if cell.isascii() else plain(cell)).translate(_SPELLING)
    if " " in spelt:
        spelt = re.sub(r" *([+-]) *| +(?=j)", r"\1", spelt)
    with suppress(ValueError):
        return complex(spelt.replace("+-", "-").replace("jnf", "inf"))
    return None


def _numbers(cells: list[str], first: int, place: str) -> np.ndarray:
    values = [_number(cell) for cell in cells[first:]]
    if None in values:
        column = first + values.index(None)
        problem = (
            f"{reprlib.repr(cells[column])} is not a number such as 1+2i" if cells[column] else "is empty"
        )
        raise FileError(f"{place}, column {column + 1}: {problem}")
    return np.array(values, complex)


def _is_heading(cells: list[str], waveform: Waveform) -> bool:
    """Whether a row is mostly words, or numbers the columns."""
    numbers = [cell for cell in cells if cell.lower() not in ("i", "j") and _number(cell) is not None]
    filled = sum(map(bool, cells))
    if 2 * len(numbers) < filled or (2 * len(numbers) == filled and _number(cells[0]) is None):
        return True
    count = len(numbers)
    numberings = (
        waveform.carriers,
        range(count),
        range(1, count + 1),
        range(-(count // 2), (count + 1) // 2),
    )
    spelt = [plain(number).removeprefix("+") for number in numbers]
    return count > 4 and any(spelt == list(map(str, numbering)) for numbering in numberings)


def _from_real_columns(values: np.ndarray, heading: Row, labelled: bool, path: Path) -> np.ndarray:
    """Real numbers are amplitudes, unless the header pairs them up as real and imaginary parts."""
    line, header = heading[0], heading[1][labelled:]
    if any(_NOT_AMPLITUDE.search(cell) for cell in header):
        raise FileError(f"{path}, line {line}: levels in dB and phases are not read: save complex numbers")
    real = [i for i, cell in enumerate(header) if _REAL.search(cell)]
    imaginary = [i for i, cell in enumerate(header) if _IMAGINARY.search(cell)]
    if len(real) == len(imaginary) and sorted(real + imaginary) == list(range(values.shape[1])):
        return values[:, real] + 1j * values[:, imaginary]
    return values
