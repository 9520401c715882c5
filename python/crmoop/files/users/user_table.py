"""A spreadsheet of primary users: one user a row, under a header of keys."""

import re
import reprlib
from itertools import islice
from pathlib import Path

from ...model.primary_user import MAX_USERS
from .. import keys
from ..entry import Entry, FileError
from ..numerals import marks_in_use, plain
from ..section import match_key, unknown_key
from ..table_file import MAX_TITLE_ROWS, Row, delimiters, rows
from ..units import is_unit

MAX_COLUMNS = 256

_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_COLUMNS = (*keys.USER, *_REMARKS)
_NOT_GIVEN = ("", "-", "--", "n/a", "na", "none", "null")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)? ?[^\W\d]{0,3}", re.IGNORECASE)


def parse_user_table(text: str, path: Path) -> Entry:
    """The table as a list of entries, one a user, like a list in YAML."""
    delimiter, header_line = _find_header(text, path)
    above, header, body = _split(text, delimiter, header_line, path)
    for line, cells in above:
        if _numbers_in(cells) >= 2 and not cells[0].startswith("#"):
            raise FileError(f"{path}, line {line}: looks like a user, but the header comes after it")
    columns = _columns(header, f"{path}, line {header_line}")
    if body and all(is_unit(unit) or unit in _NOT_GIVEN for unit in _as_units(body[0][1])):
        units = _as_units(body.pop(0)[1]) + [""] * len(header)
        columns = {i: (key, units[i] if is_unit(units[i]) else unit) for i, (key, unit) in columns.items()}
    if not body:
        raise FileError(f"{path}, line {header_line}: the header has no users below it")
    last_line, last = body[-1]
    if len(last) <= max(columns) and not text.endswith("\n"):
        raise FileError(f"{path}, line {last_line}: the file ends in the middle of this row")

    numeric = [i for i, (key, _) in columns.items() if key != "name"]
    marks = marks_in_use(cells[i] for _, cells in body for i in numeric if i < len(cells))
    marks = marks if len(marks) == 1 else "" if marks else "," if delimiter == ";" else "."
    users = []
    for index, (line, cells) in enumerate(body):
        place = f"{path}, line {line}"
        _refuse_stray_cells(cells, header, index, place)
        if 0 < index == len(body) - 1 and _TOTAL.fullmatch(cells[0]):
            raise FileError(
                f"{place}: {cells[0]!r} looks like a row of totals: remove it, or rename the user"
            )
        pairs = tuple(
            (Entry(key, f"{place}, column {i + 1}"), Entry(cells[i], place, path.parent, unit, marks))
            for i, (key, unit) in columns.items()
            if i < len(cells) and cells[i] and (key == "name" or plain(cells[i]).lower() not in _NOT_GIVEN)
        )
        users.append(Entry(pairs, place))
    return Entry(users, str(path))


def _find_header(text: str, path: Path) -> tuple[str, int]:
    """The delimiter and the line under which a row spells the most keys; the first such line."""
    best, found, fault = 1, None, None
    for delimiter in delimiters(text):
        try:
            for line, cells in islice(rows(text, delimiter, path), MAX_TITLE_ROWS):
                count = sum(_column(cell) is not None for cell in cells[:MAX_COLUMNS] if cell)
                if count > best:
                    best, found = count, (delimiter, line)
                if count > 2:
                    break
        except FileError as error:
            fault = error if delimiter in text else fault
    if found is None:
        problem = "no row is a header: it needs the columns name, limit, and distance or path_loss_db"
        raise fault or FileError(f"{path}: {problem}")
    return found


def _split(text: str, delimiter: str, header_line: int, path: Path) -> tuple[list[Row], list[str], list[Row]]:
    """The rows above the header, the header, and the rows below it without comments."""
    above: list[Row] = []
    header: list[str] = []
    body: list[Row] = []
    for line, cells in rows(text, delimiter, path):
        if any(cells[MAX_COLUMNS:]):
            raise FileError(f"{path}, line {line}: has more than the limit of {MAX_COLUMNS} columns")
        cells = cells[:MAX_COLUMNS]
        if line < header_line:
            above.append((line, cells))
        elif line == header_line:
            header = cells
        # A user may be named "#3", so a row that holds numbers is never a comment.
        elif cells != header and not (cells[0].startswith("#") and not _numbers_in(cells[1:])):
            body.append((line, cells))
        if len(body) > MAX_USERS + 1:
            raise FileError(f"{path}, line {line}: lists more than the limit of {MAX_USERS} users")
    return above, header, body


def _column(cell: str) -> tuple[str, str] | None:
    return match_key(cell.lstrip("# "), _COLUMNS)


def _columns(header: list[str], place: str) -> dict[int, tuple[str, str]]:
    """The key and the unit of each column that is read, by its index."""
    columns: dict[int, tuple[str, str]] = {}
    for index, cell in enumerate(header):
        column = _column(cell)
        if cell and column is None:
            raise FileError(f"{place}, column {index + 1}: {unknown_key(cell, _COLUMNS, 'column')}")
        if column is not None and column[0] in (key for key, _ in columns.values()):
            raise FileError(f"{place}, column {index + 1}: the column {column[0]} is repeated")
        if column is not None and column[0] not in _REMARKS:
            columns[index] = column
    for needed in ("name", "limit"):
        if needed not in (key for key, _ in columns.values()):
            raise FileError(f"{place}: the column {needed} is missing")
    return columns


def _refuse_stray_cells(cells: list[str], header: list[str], row_index: int, place: str) -> None:
    for index, cell in enumerate(cells):
        is_row_number = index == 0 and cell in (str(row_index), str(row_index + 1))
        if cell and not (index < len(header) and header[index]) and not is_row_number:
            problem = "has no header: is there a stray delimiter, or a decimal comma without quotes?"
            raise FileError(f"{place}, column {index + 1}: {reprlib.repr(cell)} {problem}")


def _as_units(cells: list[str]) -> list[str]:
    return [cell.strip("()[] ") for cell in cells]


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(plain(cell[:100]))) for cell in cells)
