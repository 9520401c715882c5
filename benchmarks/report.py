"""One line of the benchmark table, and how the table is printed."""

from collections.abc import Sequence
from typing import NamedTuple

NO_TARGET = "none"


class Row(NamedTuple):
    """`met` is not shown where the `target` is `NO_TARGET`."""

    what: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool = False

    @property
    def verdict(self) -> str:
        return "" if self.target == NO_TARGET else "yes" if self.met else "NO"


def table(rows: Sequence[Row]) -> str:
    """The rows as a Markdown table with aligned columns."""
    cells = [list(Row._fields), *([*row[:-1], row.verdict] for row in rows)]
    widths = [max(len(line[column]) for line in cells) for column in range(len(Row._fields))]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |"
        for line in cells
    )
