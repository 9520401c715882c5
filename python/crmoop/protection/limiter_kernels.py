"""The loops over the limiter's account. `limiter_account` describes the arrays, and has the NumPy forms."""

import numpy as np

from ..jit import Doubles, Doubles2, callee, kernel

LEAST_ROOM = 1e-12  # a window that is full to the last digit still takes next to nothing


@callee
def _greatest_gain(square: float, linear: float, room: float) -> float:
    """The greatest g, up to 1, with square g² + linear g <= room; 0 if any of them is NaN."""
    if square + linear <= room:
        return 1.0
    if room < LEAST_ROOM:  # not `max`, which may drop a NaN
        room = LEAST_ROOM
    if square < 0:
        square = 0.0
    root = 2 * room / (linear + np.sqrt(linear * linear + 4 * square * room))
    if root >= 0:
        return min(root, 1.0)
    return 0.0


@kernel(keep_gil=True)
def gain_that_fits(
    account: Doubles2, own: Doubles2, joint: Doubles, paced: Doubles, ceiling: float, reserve: Doubles
) -> float:
    """The greatest amplitude g, up to 1, for which own g² + joint g fits the pace and every window.

    Window w ends w cells after the burst's first cell, which is also the account's last. The windows are
    taken from the latest to the earliest, since each then holds just one more cell of the past.
    """
    window_cells = account.shape[1]
    burst_cells = own.shape[1]
    spent = np.empty(burst_cells + 1)  # by the burst, before each of its cells
    gain = 1.0
    for band in range(len(own)):
        spent[0] = 0.0
        for cell in range(burst_cells):
            spent[cell + 1] = spent[cell] + own[band, cell]
        gain = min(gain, _greatest_gain(spent[burst_cells], joint[band], paced[band]))
        past = 0.0
        for window in range(window_cells + burst_cells - 2, -1, -1):
            cross = 0.0
            if window < window_cells:
                past += account[band, window]
                cross = joint[band]
            new = spent[min(window + 1, burst_cells)] - spent[max(window + 1 - window_cells, 0)]
            reserved = 0.0
            if window + 1 >= burst_cells:
                reserved = reserve[window + 1 - burst_cells]
            gain = min(gain, _greatest_gain(new, cross, ceiling - past - reserved))
    return gain


@kernel(keep_gil=True)
def book(
    account: Doubles2, credit: Doubles, spent: Doubles2, earned: float, window_len: float, most_credit: float
) -> None:
    """Move the account on by the cells that were `spent`, and settle the credit.

    The cells move in place from the oldest to the newest, so each is read before it is overwritten.
    """
    window_cells = account.shape[1]
    moved = spent.shape[1] - 1  # the first cell spent is the one that was under way
    for band in range(len(spent)):
        total = 0.0
        for cell in range(moved + 1):
            total += spent[band, cell]
        credit[band] = min(max(credit[band] + earned - total * window_len, 0.0), most_credit)
        for cell in range(window_cells):
            source = cell + moved
            share = 0.0
            if source < window_cells:
                share = account[band, source]
            if source + 1 >= window_cells:
                share += spent[band, source + 1 - window_cells]
            account[band, cell] = share
