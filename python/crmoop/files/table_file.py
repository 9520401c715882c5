"""Delimited text as rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from .entry import FileError

MAX_TITLE_ROWS = 100

Row = tuple[int, list[str]]
"""A line number, and the cells of the row that starts there."""

_DECLARATION = re.compile(r'"?sep=([^\n])"?[,;\t]*\n', re.IGNORECASE)


def delimiters(text: str) -> str:
    """The delimiters worth trying: the one that a first line of `sep=;` declares, or all the usual."""
    declared = _DECLARATION.match(text)
    return declared[1] if declared else ";\t|,"


def rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    """The rows that are not blank, their cells stripped."""
    text = _DECLARATION.sub("\n", text, count=1) if _DECLARATION.match(text) else text
    if '"' in text:
        # The csv module lets spaces stand before a quoted cell, but not after one.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if cells and any(stripped := [cell.strip() for cell in cells]):
                yield line, stripped
            line = reader.line_num + 1
    except csv.Error as error:
        problem = "a cell is too long" if "limit" in str(error) else "a quotation mark is stray or not closed"
        raise FileError(f"{path}, line {line}: {problem}") from None
