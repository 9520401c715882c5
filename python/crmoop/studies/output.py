"""The files that a study leaves: CSV tables, a JSON summary and PNG figures."""

import csv
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .. import __version__
from ..files.whole_file import replace_file, replacing

FORMAT = 1  # of study.json, the tables and the checkpoint
SUMMARY = "study.json"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> str:
    """Write a CSV with a column for every key, and return its name."""
    rows = list(rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)
    return path.name


def write_summary(out: Path, study: str, content: Mapping[str, Any]) -> dict[str, Any]:
    summary = {"format": FORMAT, "version": __version__, "study": study, **content}
    replace_file(out / SUMMARY, f"{json.dumps(summary, indent=2, allow_nan=False)}\n".encode())
    return summary


def _cell(value: Any) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return f"{value:.10g}"
    is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if is_formula and not _NUMBER.fullmatch(value) else value
