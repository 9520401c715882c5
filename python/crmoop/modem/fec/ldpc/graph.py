"""The base graphs, lifted to a size Z (3GPP TS 38.212, 5.3.2).

A word is columns of Z bits. Each row of a graph, or layer, is Z checks: for every i below Z,

    the sum over the row's edges of word[column, (i + shift) mod Z] = 0 (mod 2).
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

INFO_COLUMNS = {1: 22, 2: 10}
PUNCTURED_COLUMNS = 2  # the first two are never sent
CORE_LAYERS = 4  # their parity columns are solved together; each later layer has one of its own

_SET_FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)
_LARGEST_LIFTING = 384
_SET_OF = {a << j: i for i, a in enumerate(_SET_FACTORS) for j in range(8) if a << j <= _LARGEST_LIFTING}
LIFTINGS = tuple(sorted(_SET_OF))  # Table 5.3.2-1


class Graph(NamedTuple):
    """Layer r has the edges from `starts[r]` up to `starts[r + 1]`, in the order of their columns."""

    starts: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    core_shift: int  # of the first parity column, in the sum of the core's layers


@cache
def lifted(base_graph: int, lifting: int) -> Graph:
    rows = _rows(base_graph)
    starts = np.cumsum([0] + [row.shape[1] for row in rows])
    edges = np.hstack(rows)
    columns, shifts = edges[0], edges[1 + _SET_OF[lifting]] % lifting
    # The first parity column meets the core three times, and two of those shifts are equal and cancel.
    core = slice(starts[CORE_LAYERS])
    core_shift = np.bitwise_xor.reduce(shifts[core][columns[core] == INFO_COLUMNS[base_graph]])
    return Graph(
        starts.astype(np.uint16), columns.astype(np.uint16), shifts.astype(np.uint16), int(core_shift)
    )


@cache
def schedule(base_graph: int, layers: int) -> np.ndarray:
    """The first `layers` layers in the order of decoding.

    A check says nothing until all but one of its bits are known to some degree, so those with the fewest
    punctured columns go first, and among them those with the fewest edges.
    """
    columns = [row[0] for row in _rows(base_graph)[:layers]]
    keys = [(np.count_nonzero(row < PUNCTURED_COLUMNS), len(row)) for row in columns]
    return np.array(sorted(range(layers), key=keys.__getitem__), np.uint16)


@cache
def _rows(base_graph: int) -> list[np.ndarray]:
    """For each row, its columns above their shifts in each of the eight sets."""
    lines = Path(__file__).with_name("base_graphs.txt").read_text("ascii").splitlines()
    return [
        np.array([[int(number) for number in part.split()] for part in line.split("|")[1:]])
        for line in lines
        if line.startswith(f"{base_graph} |")
    ]
