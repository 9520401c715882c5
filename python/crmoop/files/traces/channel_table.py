"""Frequency responses as delimited text: `1+2i`, `(1+2j)`, or real and imaginary columns."""

import math
import re
import reprlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import product, takewhile, zip_longest
from pathlib import Path

import numpy as np

from ...model.trace_format import LAYOUTS, TraceFormat
from ...model.waveform import MAX_FFT_LEN, Waveform
from ..entry import FileError
from ..numerals import MAX_NUMERAL_LEN, plain
from ..table_file import MAX_TITLE_ROWS, Row, delimiters, rows

MAX_TABLE_VALUES = 2**22
MAX_TABLE_LINES = 2**18

_SPELLING = str.maketrans({"i": "j", "I": "j", "J": "j", ",": ".", "*": None, "(": None, ")": None})
_COMMENT = re.compile(r"^[ \t]*(%|#(?!N/A|[A-Z/0]+[!?])).*", re.MULTILINE)  # #DIV/0! is a bad cell
_MEANT_AS_NUMBER = re.compile(r"[(+-]*\.?\d(?!.*[a-z]{2}).*|#.*|n/a|[(+-]*(nan|inf)\b.*", re.I)
_REAL = re.compile(r"(?<![a-z])(re|real|i|in[ _-]?phase)(?![a-z])", re.IGNORECASE)
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary|q|quadrature)(?![a-z])", re.IGNORECASE)
_LEVEL = re.compile(r"(?<![a-z])dbm?(?![a-z])", re.IGNORECASE)
_PHASE = re.compile(r"(?<![a-z])(phases?|angle|deg(rees)?|rad(ians)?)(?![a-z])", re.IGNORECASE)
_DEGREES = re.compile(r"(?<![a-z])deg|°", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?(|dbm?|deg(rees)?|°|rad(ians)?|[kmg]?hz)[)\]]?", re.IGNORECASE)
_INDEX = re.compile(r"(?:(?<![a-zA-Z0-9])-)?[0-9]+(?:\.[0-9]+)?")
_BRACKETED = re.compile(r"\([0-9.,]+\)")
_AS_IT_STANDS = TraceFormat()
_FREQUENCY_AXIS = re.compile(r"((sub)?carrier|tone|freq(uency)?)( ?[(\[_]\D*)?", re.IGNORECASE)
_OTHER_AXIS = re.compile(r"|(time|timestamp|t|index|row|frame|packet|snapshot)( ?[(\[_]\D*)?", re.IGNORECASE)


def parse_channel_table(
    text: str, path: Path, waveform: Waveform, form: TraceFormat = _AS_IT_STANDS
) -> np.ndarray:
    """The table's numbers, without its title, header and column of row labels.

    Where the header numbers tones and antennas, as `Sub 3 RXTX 0/1` does, each gets an axis.
    """
    found = list(_rows(_COMMENT.sub("", text), path))
    for line, cells in found:
        while not cells[-1]:
            cells.pop()
        if len(cells) > 2 * MAX_FFT_LEN + 1:
            raise FileError(f"{path}, line {line}: has {len(cells):,} values, more than any waveform takes")
    titles = list(takewhile(lambda row: _is_heading(row[1], found[-1][1], waveform), found[:MAX_TITLE_ROWS]))
    body = found[len(titles) :]
    if not body:
        raise FileError(f"{path}: has no rows of numbers such as 1+2i")

    first_line, first = body[0]
    line, header = _header(titles)
    _put_carriers_first(header, body)
    place, corner = f"{path}, line {line}", header[0]
    labels, is_stated = 0, form.order == "fft" or isinstance(form.tones, tuple)
    if len(header) == len(first) > 1:
        labels = int(bool(_OTHER_AXIS.fullmatch(corner) or _FREQUENCY_AXIS.fullmatch(corner)))
        if not is_stated:
            _refuse_disorder(header[labels:], place)
        if _FREQUENCY_AXIS.fullmatch(corner) and not is_stated:
            _refuse_disorder([cells[0] for _, cells in body], place)

    table = []
    for line, cells in body:
        table.append(_numbers(cells, labels, f"{path}, line {line}"))
        if len(cells) != len(first):
            problem = f"has {len(cells)} values, but line {first_line} has {len(first)}"
            raise FileError(f"{path}, line {line}: {problem}")
    values = np.array(table, complex)
    header = header[labels:]
    if not values.imag.any():
        _refuse_brackets(body, path)
        values = _from_real_columns(values.real, header, place, form)
    is_flat = form.antennas is None and values.shape[1] in (len(waveform.carriers), waveform.fft_len)
    if is_flat or form.columns is not None or len(header) != values.shape[1]:
        return values
    return _on_axes(values, header, is_stated)


def _on_axes(values: np.ndarray, header: list[str], keeps_tones: bool) -> np.ndarray:
    """An axis for each number in the labels, ascending. With `keeps_tones`, the longest is as it stands."""
    indices = [tuple(map(float, _INDEX.findall(plain(label[:100])))) for label in header]
    axes = [list(dict.fromkeys(axis)) for axis in zip(*indices, strict=False)]
    columns = {index: column for column, index in enumerate(indices)}
    if {len(index) for index in indices} != {len(axes)} or len(axes) < 2:
        return values
    if not math.prod(map(len, axes)) == len(columns) == len(header):
        return values
    axes = [axis if keeps_tones and axis is max(axes, key=len) else sorted(axis) for axis in axes]
    return values[:, [columns[index] for index in product(*axes)]].reshape(len(values), *map(len, axes))


def _header(titles: list[Row]) -> Row:
    """The last of the titles, or the one above it with those units."""
    line, header = titles[-1] if titles else (0, [""])
    if len(titles) < 2 or not all(_UNIT.fullmatch(cell) for cell in header):
        return line, header
    line, names = titles[-2]
    if len(names) < len(header):
        return titles[-1]
    return line, [
        f"{name} ({unit})" if unit else name for name, unit in zip_longest(names, header, fillvalue="")
    ]


def _put_carriers_first(header: list[str], body: list[Row]) -> None:
    """Where one later column numbers the carriers, move it to where row labels are."""
    found = [column for column, cell in enumerate(header) if _FREQUENCY_AXIS.fullmatch(cell)]
    if len(found) == 1 and all(len(cells) == len(header) for _, cells in body):
        for cells in (header, *(cells for _, cells in body)):
            cells.insert(0, cells.pop(found[0]))


def _refuse_brackets(body: list[Row], path: Path) -> None:
    """Around a real number, they may be a spreadsheet's minus sign."""
    for line, cells in body:
        if cell := next((cell for cell in cells if cell[:1] == "(" and _BRACKETED.fullmatch(cell)), ""):
            raise FileError(f"{path}, line {line}: {cell} may be negative: write a sign, and no brackets")


def _rows(text: str, path: Path) -> Iterator[Row]:
    """Rows by the delimiter that makes numbers of most of the last lines; spaces, as `savetxt` has it."""
    if text.count("\n") > MAX_TABLE_LINES:
        raise FileError(f"{path}: has more than the limit of {MAX_TABLE_LINES:,} lines: use .npy")
    last = [line[:5000] for line in text.rstrip("\n\t ,;|").rsplit("\n", 3)[-3:]]
    candidates = delimiters(text)
    if len(candidates) > 1:
        candidates += " "

    def score(delimiter: str) -> tuple[int, bool]:
        cells = [cell.strip('" ') for line in last for cell in line.split(delimiter)]
        numbers = [cell for cell in cells if cell and _number(cell) is not None]
        return -len("".join(cells)) + len("".join(numbers)), len(numbers) > len(last)

    delimiter = max(candidates, key=score)
    if text.count(delimiter) + text.count("\n") > MAX_TABLE_VALUES + MAX_TITLE_ROWS:
        raise FileError(f"{path}: holds more than the limit of {MAX_TABLE_VALUES:,} values: use .npy")
    return rows(text, delimiter, path)


def _number(cell: str) -> complex | None:
    if len(cell) > MAX_NUMERAL_LEN:
        return None
    spelt = (cell if cell.isascii() else plain(cell)).translate(_SPELLING)
    if " " in spelt:
        spelt = re.sub(r" *([+-]) *| +(?=j)", r"\1", spelt)
    with suppress(ValueError):
        return complex(spelt.replace("+-", "-").replace("jnf", "inf"))
    return None


def _numbers(cells: list[str], first: int, place: str) -> list[complex | None]:
    values = [_number(cell) for cell in cells[first:]]
    if None in values:
        column = first + values.index(None)
        problem = (
            f"{reprlib.repr(cells[column])} is not a number such as 1+2i" if cells[column] else "is empty"
        )
        raise FileError(f"{place}, column {column + 1}: {problem}")
    return values


def _is_heading(cells: list[str], last_row: list[str], waveform: Waveform) -> bool:
    """Whether a row is a title, is mostly words, or numbers the columns. Misspelt numbers are none."""
    if 2 * len(cells) <= len(last_row) and any(_number(cell) is None for cell in cells):
        return True
    spelt = [plain(cell[:MAX_NUMERAL_LEN]) for cell in cells if cell]
    numbers = [cell for cell in spelt if _MEANT_AS_NUMBER.fullmatch(cell)]
    if 2 * len(numbers) < len(spelt) + (spelt[0] not in numbers[:1]):
        return True
    if len(numbers) <= 4 or not all(re.fullmatch(r"[+-]?[0-9]+", number) for number in numbers):
        return False
    indices, count = sorted(map(int, numbers)), len(numbers)
    runs = (range(start, start + count) for start in (0, 1, -(count // 2)))
    return any(indices == list(numbering) for numbering in (waveform.carriers, *runs, *LAYOUTS.values()))


def _refuse_disorder(labels: list[str], place: str) -> None:
    """Carriers are told apart by their position, so labels that number them must ascend."""
    found = [
        re.findall(r"(?:(?<![a-zA-Z])-)?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?", plain(label[:100]))
        for label in labels
    ]
    if all(len(numbers) == 1 for numbers in found):
        order = [float(numbers[0]) for numbers in found]
        negated = [-abs(number) for number in order] if all("-" in label for label in labels) else order
        if len(set(order)) == len(order) and order != sorted(order) and negated != sorted(negated):
            advice = "sort them, set link.trace_order=fft, or list them in link.trace_tones"
            raise FileError(f"{place}: the carriers are not in ascending order: {advice}")


def _from_real_columns(values: np.ndarray, header: list[str], place: str, form: TraceFormat) -> np.ndarray:
    """Real numbers stand alone, unless the header pairs them: real and imaginary, or magnitude and phase."""
    if form.columns is not None or form.values in ("re_im", "im_re"):
        return values
    phases = [i for i, cell in enumerate(header) if _PHASE.search(cell) and not _REAL.search(cell)]
    if phases:
        return _from_polar_columns(values, header, phases, place)
    if form.values is None and any(_LEVEL.search(cell) for cell in header):
        raise FileError(f"{place}: levels in dB are not amplitudes: set link.trace_values=db")
    real = [i for i, cell in enumerate(header) if _REAL.search(cell)]
    imaginary = [i for i, cell in enumerate(header) if _IMAGINARY.search(cell)]
    if len(real) == len(imaginary) and sorted(real + imaginary) == list(range(values.shape[1])):
        return values[:, real] + 1j * values[:, imaginary]
    return values


def _from_polar_columns(values: np.ndarray, header: list[str], phases: list[int], place: str) -> np.ndarray:
    """The header says which magnitudes are in dB, and which phases in degrees."""
    if not 2 * len(phases) == len(header) == values.shape[1]:
        raise FileError(f"{place}: each phase needs a column with its magnitude: or save complex numbers")
    sizes = sorted(set(range(len(header))) - set(phases))
    in_degrees = np.array([bool(_DEGREES.search(header[i])) for i in phases])
    is_unmarked = np.array(["rad" not in header[i].lower() for i in phases]) & ~in_degrees
    if (np.abs(values[:, phases][:, is_unmarked]) > 2 * np.pi).any():
        raise FileError(f"{place}: the phases may be degrees or radians: write (deg) or (rad) in the header")
    with np.errstate(all="ignore"):
        in_db = [bool(_LEVEL.search(header[i])) for i in sizes]
        magnitude = np.where(in_db, 10 ** (values[:, sizes] / 20), values[:, sizes])
        if (magnitude < 0).any():
            raise FileError(f"{place}: a magnitude is negative: for levels, write (dB) in the header")
        return magnitude * np.exp(1j * np.where(in_degrees, np.radians(values[:, phases]), values[:, phases]))
