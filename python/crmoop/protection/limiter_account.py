"""The arithmetic of the limiter's account: what fits every sliding window, and the booking of what has left.

Time is cut into cells. Energies are in shares of what one window may hold at the band's limit.

    account  (bands, window cells)  what has left, oldest first. The last cell is still under way.
    own      (bands, burst cells)   a burst's energy at full amplitude. It starts in the account's last cell.
    joint    (bands,)               what the burst adds by running on from the one before it.

At the amplitude g, a burst spends own g² + joint g.
"""

import numpy as np

from ..jit import replaced_by
from . import limiter_kernels

_FEW_BANDS = 16  # with more, it pays to set aside those that are far from their limits
_STRETCH = 10  # cells, which that test takes together


@replaced_by(limiter_kernels.gain_that_fits)
def gain_that_fits(
    account: np.ndarray,
    own: np.ndarray,
    joint: np.ndarray,
    paced: np.ndarray,
    ceiling: float,
    reserve: np.ndarray,
) -> float:
    """The greatest amplitude, up to 1, at which a burst fits the pace and every window that it touches.

    Beside the module's three arrays, it takes:
        paced: (bands,): the most that the whole burst may spend.
        ceiling: The most that a window may hold.
        reserve: (window cells,): what must be left of the window that ends so many cells after the burst.
    """
    window_cells = account.shape[1]
    burst_cells = own.shape[1]
    spent = own.sum(axis=1)
    gain_by_pace = _greatest_gain(spent, joint, paced)
    if len(own) > _FEW_BANDS:
        is_near = _may_overflow(account, spent + joint, burst_cells, ceiling, reserve)
        account = account[is_near]
        own = own[is_near]
        joint = joint[is_near]

    # The past and the burst on one time axis, behind a zero. Differences of its running sum are windows.
    timeline = np.zeros((2, len(own), 2 * window_cells + burst_cells - 1))
    timeline[0, :, 1 : window_cells + 1] = account
    timeline[1, :, window_cells : window_cells + burst_cells] = own
    running = np.cumsum(timeline, axis=2)
    past, new = running[:, :, window_cells:] - running[:, :, :-window_cells]
    room = ceiling - past
    room[:, burst_cells - 1 :] -= reserve
    holds_joint = np.arange(room.shape[1]) < window_cells
    gain_by_windows = _greatest_gain(new, joint[:, None] * holds_joint, room)
    return min(gain_by_windows, gain_by_pace, 1.0)


@replaced_by(limiter_kernels.book)
def book(
    account: np.ndarray,
    credit: np.ndarray,
    spent: np.ndarray,
    earned: float,
    window_len: float,
    most_credit: float,
) -> None:
    """In place, move the `account` on by what was `spent`, (bands, cells), and settle each band's `credit`.

    `credit`, `earned` and `most_credit` are in samples at the full allowance. A window has `window_len`.
    """
    left = credit + earned - spent.sum(axis=1) * window_len
    credit[:] = left.clip(0, most_credit)
    account[:, -1] += spent[:, 0]
    account[:] = np.hstack([account, spent[:, 1:]])[:, -account.shape[1] :]


def _may_overflow(
    account: np.ndarray, spent: np.ndarray, burst_cells: int, ceiling: float, reserve: np.ndarray
) -> np.ndarray:
    """The bands in which a window might not hold the burst, were all that it `spent` to fall in that window.

    In each stretch of windows, the first has the most of the past, and the last the greatest reserve.
    """
    starts = np.arange(0, account.shape[1], _STRETCH)
    by_stretch = np.add.reduceat(account, starts, axis=1)
    past = by_stretch[:, ::-1].cumsum(axis=1)[:, ::-1]
    reserved = reserve[(starts + _STRETCH - burst_cells).clip(0, len(reserve) - 1)]
    fullest = np.maximum((past + reserved).max(axis=1), reserve[-1])
    return ~(fullest + spent <= ceiling)  # true for NaN as well


def _greatest_gain(square: np.ndarray, linear: np.ndarray, room: np.ndarray) -> float:
    """The greatest g with square g² + linear g <= room in every entry; 0 if any is NaN."""
    if np.all(square + linear <= room):
        return 1.0
    with np.errstate(all="ignore"):
        room = np.maximum(room, limiter_kernels.LEAST_ROOM)
        roots = 2 * room / (linear + np.sqrt(linear**2 + 4 * np.maximum(square, 0) * room))
    least = float(roots.min())
    return least if least >= 0 else 0.0
