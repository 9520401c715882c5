"""The limiter's account of the last 100 ms, with a row of cells for each band. See `limiter.py`."""

import numpy as np

from ..jit.engine import Doubles, Doubles2, brief_kernel, callee

LEAST_ROOM = 1e-12  # a window that is full to the last digit still takes next to nothing
LEAST_ALLOWED = 1e-200  # stands in for a limit of zero


@callee
def _root(square: float, linear: float, room: float) -> float:
    """The greatest g, up to 1, with square g² + linear g <= room; 0 if any of them is not a number."""
    if square + linear <= room:
        return 1.0
    room = LEAST_ROOM if room < LEAST_ROOM else room
    square = 0.0 if square < 0 else square
    root = 2 * room / (linear + np.sqrt(linear * linear + 4 * square * room))
    return min(root, 1.0) if root >= 0 else 0.0


@brief_kernel
def cell_edges(samples: int, cell: float, into_cell: float) -> np.ndarray:
    edges = np.empty(int(into_cell + samples / cell) + 2)
    for n in range(len(edges)):
        edges[n] = (n - into_cell) * cell
    edges[0], edges[-1] = 0, samples
    return edges


@brief_kernel
def to_shares(own: Doubles2, joint: Doubles, allowed: Doubles, window: float) -> None:
    """What is not a number stays so."""
    for band in range(len(own)):
        per_window = 1 / ((LEAST_ALLOWED if allowed[band] < LEAST_ALLOWED else allowed[band]) * window)
        joint[band] = (0.0 if joint[band] < 0 else joint[band]) * per_window
        for cell in range(own.shape[1]):
            own[band, cell] *= per_window


@brief_kernel
def share_that_fits(
    account: Doubles2,
    own: Doubles2,
    joint: Doubles,
    credit: Doubles,
    earned: float,
    window_len: float,
    ceiling: float,
    reserve: Doubles,
) -> float:
    """The greatest amplitude g, up to 1, for which own g² + joint g fits the pace and every window.

    Window w ends w cells after the burst's first, which is also the account's last.
    """
    cells, count = account.shape[1], own.shape[1]
    spent = np.empty(count + 1)  # before each of the burst's cells
    share = 1.0
    for band in range(len(own)):
        spent[0] = 0.0
        for cell in range(count):
            spent[cell + 1] = spent[cell] + own[band, cell]
        share = min(share, _root(spent[count], joint[band], (credit[band] + earned) / window_len))
        past = 0.0
        for window in range(cells + count - 2, -1, -1):
            cross = 0.0
            if window < cells:
                past += account[band, window]
                cross = joint[band]
            new = spent[min(window + 1, count)] - spent[max(window + 1 - cells, 0)]
            kept = reserve[window + 1 - count] if window + 1 >= count else 0.0
            share = min(share, _root(new, cross, ceiling - past - kept))
    return share


@brief_kernel
def book(
    account: Doubles2, credit: Doubles, spent: Doubles2, earned: float, window: float, most_credit: float
) -> None:
    """Move the account on by the cells that were `spent`. `earned` and the credit are in samples."""
    cells, moved = account.shape[1], spent.shape[1] - 1
    for band in range(len(spent)):
        total = 0.0
        for cell in range(moved + 1):
            total += spent[band, cell]
        credit[band] = min(max(credit[band] + earned - total * window, 0.0), most_credit)
        for cell in range(cells):
            source = cell + moved
            value = account[band, source] if source < cells else 0.0
            account[band, cell] = value + (spent[band, source + 1 - cells] if source + 1 >= cells else 0.0)
