"""The CSV of rtl_power, hackrf_sweep and soapy_power, read a piece at a time."""

import re
import reprlib
from bisect import bisect_left, insort

import numpy as np

from ..entry import FileError
from ..line_stream import LineStream
from ..table_file import MAX_TITLE_ROWS
from .spectra import Sweeps
from .sweep_grid import HopLayout
from .sweep_rows import FORM, HEAD, MOST_DB, Dialect, Hop, find_dialect, read_hop, read_level, read_time

MAX_VALUES = 2**22  # in a sweep: hackrf_sweep's finest, over all its range, has 2.5 million
MAX_HOPS = 2**16  # rtl_power has at most 3000, and hackrf_sweep 1450

_PLAIN = Dialect(",", 2)
_MOST_CELLS = 2**22  # of one array, which sweeps with few of the known hops would otherwise blow up
_MOSTLY = 0.5  # of a hop, shared with another, if they are the same frequencies
_DATED = re.compile(r'\W*\d{4}-\d\d-\d\d\W+\d\d:\d\d:\d\d[\d.]*"?[,;\t]\W*\d')


class SweepReader:
    """`feed` it the file's bytes, and it returns the sweeps that they complete.

    A sweep ends where a frequency comes round again, or once it has every hop of those before it.
    `notes` say what was passed over or assumed.
    """

    def __init__(self, name: str) -> None:
        self.name, self.tool = name, ""
        self.notes: list[str] = []
        self._is_linear: bool | None = None
        self._sweep = 0
        self._done: list[Sweeps] = []
        self._rows: list[tuple[str, int, int, int]] = []  # levels as text, hop, sweep, line
        self._times: list[float] = []
        self._open = 0  # how many of the rows are of a sweep that has not ended
        self._forget_hops()
        self.restart()

    def restart(self) -> None:
        """The file begins again."""
        self._lines = LineStream(self.name)
        self._dialect: Dialect | None = None
        self._short_row: FileError | None = None

    def feed(self, data: bytes) -> list[Sweeps]:
        first = self._lines.count + 1
        for number, line in enumerate(self._lines.feed(data), first):
            cells = line.split(",", HEAD)
            known = self._known.get((cells[2], cells[3], cells[4])) if len(cells) > HEAD else None
            if known and cells[HEAD].count(",") == known[1] and not self._short_row:
                self._add(known[0], cells, number)
            else:
                self._add_unusual(line, number)
        return self._take()

    def finish(self) -> list[Sweeps]:
        """The file has ended."""
        last, number = self._lines.rest.rstrip("\0\x1a"), self._lines.count + 1
        if last.strip() and self._short_row:
            raise self._short_row
        if last.strip() and self._is_whole(last):
            self._add_unusual(last, number)
        elif last.strip() and self.tool:
            self.notes.append(f"{self.name}, line {number}: is cut short, and is passed over")
        if self._short_row:
            self.notes.append(f"{self._short_row}; it is the last, and is passed over")
        if not self.tool:
            problem = "has no whole row of" if number > 1 or last else "is empty: it needs rows of"
            raise FileError(f"{self.name}: {problem} {FORM}")
        self._end_sweep()
        return self._take()

    def _is_whole(self, line: str) -> bool:
        """Of a last line with no end. Its last level may have lost digits: -2 is not -24.17."""
        dialect = self._dialect or find_dialect(line)
        try:
            cells = dialect.cells(line) if dialect else []
            hop = read_hop(cells, len(cells) - HEAD)
        except ValueError:
            return False
        decimals = {len(cell.partition(".")[2]) for cell in cells[HEAD:]}
        is_kept_whole = hop.bins < hop.values or (len(decimals) == 1 and hop.values > 1)
        alike = self._alike.get(_shape(cells), (hop.values, 0))
        return hop.is_regular and is_kept_whole and hop.values == alike[0] and cells[-1][-1].isalnum()

    def _add(self, hop: int, cells: list[str], number: int) -> None:
        if self._last_seen[hop] == self._sweep:
            self._has_come_round = True
            self._end_sweep()
        if not self._open:
            self._times.append(read_time(cells[0], cells[1]))
        self._last_seen[hop] = self._sweep
        self._rows.append((cells[HEAD], hop, self._sweep, number))
        self._open += 1
        if self._has_come_round and self._open == len(self._hops):
            self._end_sweep()

    def _end_sweep(self) -> None:
        if self._open:
            self._sweep, self._open = self._sweep + 1, 0
            if len(self._times) * self._values > _MOST_CELLS:
                self._convert()

    def _add_unusual(self, line: str, number: int) -> None:
        """A line that is not a known hop's row as a tool writes it."""
        if not line.strip(' \t,;|"\0\x1a') or line.lstrip(' "').startswith("#"):
            return
        if self._short_row:
            raise self._short_row
        place = f"{self.name}, line {number}"
        self._dialect = self._dialect or find_dialect(line)
        if self._dialect is None and not _DATED.match(line):
            if number > MAX_TITLE_ROWS or "\0" in line:
                raise FileError(f"{place}: is not a row of {FORM}, nor is any above it")
            return
        try:
            cells = (self._dialect or _PLAIN).cells(line)
            if not re.search(r"\d", "".join(cells[:HEAD])) and len(cells) > HEAD:
                return  # a header, where two files were joined
            values = len(cells) - HEAD
            expected, example = self._alike.get(_shape(cells), (values, number))
            if values < 1 or values != expected:
                problem = f"has {values} levels, but line {example} has {expected}"
                problem = problem if values > 0 else f"{reprlib.repr(line)} is not a row of {FORM}"
                if values > expected:
                    raise ValueError(problem)
                self._short_row = FileError(f"{place}: {problem}")
                return
            hop = self._index(read_hop(cells, values), place)
        except FileError:
            raise
        except ValueError as error:
            raise FileError(f"{place}: {error}") from None
        self._alike.setdefault(_shape(cells), (values, number))
        written = line.split(",", HEAD)
        if self._dialect == _PLAIN and '"' not in line and written[HEAD].count(",") == values - 1:
            self._known[written[2], written[3], written[4]] = hop, values - 1
        self._add(hop, [*cells[:HEAD], ",".join(cells[HEAD:])], number)

    def _forget_hops(self) -> None:
        self._hops: dict[Hop, int] = {}
        self._known: dict[tuple[str, str, str], tuple[int, int]] = {}  # by its text: the hop, and its commas
        self._alike: dict[tuple[int, str], tuple[int, int]] = {}  # by shape: the levels, and a line with them
        self._ascending: list[Hop] = []
        self._last_seen: list[int] = []
        self._layout: HopLayout | None = None
        self._has_come_round, self._values = False, 0

    def _index(self, hop: Hop, place: str) -> int:
        if hop in self._hops:
            return self._hops[hop]
        at = bisect_left(self._ascending, hop.low, key=lambda other: other.low)
        for other in self._ascending[max(at - 1, 0) : at + 1]:
            shared = min(hop.high, other.high) - max(hop.low, other.low)
            is_same_run = not self._has_come_round and hop.values == other.values and hop.low > other.low
            if shared > _MOSTLY * min(hop.high - hop.low, other.high - other.low) and not is_same_run:
                self._end_sweep()  # the tool was started again, with other settings
                self._convert()
                self._forget_hops()
                break
        self._values += hop.values
        if self._values > MAX_VALUES or len(self._hops) == MAX_HOPS:
            raise ValueError(f"a sweep has more than the limit of {MAX_VALUES} bins or {MAX_HOPS} rows")
        if not hop.is_regular and not self.notes:
            self.notes.append(f"{place}: its {hop.values} levels do not fit its step: spread over its range")
        self.tool, self._layout = self.tool or hop.tool, None
        insort(self._ascending, hop, key=lambda other: other.low)
        self._last_seen.append(-1)
        return self._hops.setdefault(hop, len(self._hops))

    def _take(self) -> list[Sweeps]:
        self._convert()
        done, self._done = self._done, []
        return done

    def _convert(self) -> None:
        """Turn the rows of the sweeps that have ended into arrays."""
        if not (count := len(self._rows) - self._open):
            return
        rows, self._rows = self._rows[:count], self._rows[count:]
        texts, hops, sweeps, lines = zip(*rows, strict=True)
        self._layout = self._layout or HopLayout(list(self._hops))
        levels = self._layout.arrange(self._levels(texts, lines), hops, sweeps)
        times, self._times = self._times[: len(levels)], self._times[len(levels) :]
        self._done.append(Sweeps(self._layout.grid, np.array(times), levels))

    def _levels(self, texts: tuple[str, ...], lines: tuple[int, ...]) -> np.ndarray:
        cells = ",".join(texts).split(",")

        def fault(index: int, problem: object) -> FileError:
            row = np.searchsorted(np.cumsum([text.count(",") + 1 for text in texts]), index, "right")
            return FileError(f"{self.name}, line {lines[row]}: {problem}")

        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            values = np.empty(len(cells))
            for index, cell in enumerate(cells):
                try:
                    values[index] = read_level(cell)
                except ValueError as error:
                    raise fault(index, error) from None
        values[np.isinf(values)] = np.nan
        if self._is_linear is None and len(known := values[~np.isnan(values)]):
            # Nothing marks `soapy_power -l`. But watts are never negative, and decibels never all near 0.
            could_be = self.tool == "soapy_power" and known.min() >= 0
            self._is_linear = bool(could_be and (np.median(known) < 1 or known.max() > MOST_DB))
            self.notes += [f"{self.name}: its levels are taken as linear powers, not dB"] * self._is_linear
        if self._is_linear:
            if (values < 0).any():
                raise fault(int(np.argmax(values < 0)), "has a negative level, but those above were linear")
            values = 10 * np.log10(np.where(values > 0, values, np.nan))
        if (wild := np.abs(values) > MOST_DB).any():
            raise fault(int(np.argmax(wild)), f"{cells[np.argmax(wild)].strip()} is not a level in dB")
        return values


def _shape(cells: list[str]) -> tuple[int, str]:
    """Rows of the same width and step have as many levels."""
    try:
        return round(float(cells[3]) - float(cells[2])), f"{float(cells[4]):.6g}"
    except (IndexError, ValueError, OverflowError):
        return 0, ",".join(cells[2:5])
