"""The usual ways to spread power, each as high as the limits allow.

Each takes the carriers' `gamma`, the rows of `weights`, the `room` that the `floor` leaves under each
limit, and gives the power above the floor. The last row is the total power. A dead carrier gets none.
"""

from collections import deque

import numpy as np

_WATCHED = 8  # rows that have lately bound an even level, which are all that most guards need be tried on


def uniform(gamma: np.ndarray, weights: np.ndarray, room: np.ndarray, floor: float) -> np.ndarray:
    """The same power on every carrier."""
    return _fitted((gamma > 0) * 1.0, weights, room)


def waterfill(gamma: np.ndarray, weights: np.ndarray, room: np.ndarray, floor: float) -> np.ndarray:
    """Water-filling that knows nothing of leakage, then meets the limits in the better of two ways:

    by scaling the full-power answer down, or by lowering the water.
    """
    live = np.flatnonzero(gamma > 1e-300)
    if not len(live):
        return np.zeros(len(gamma))
    order = live[np.argsort(-gamma[live])]
    depth = 1 / gamma[order] - 1 / gamma[order[0]]  # of water, at which each carrier comes on
    # A row's load is convex in the level, so it is full at the lowest level at which any k carriers fill it.
    width = np.cumsum(weights[:, order], axis=1)
    below = np.cumsum(weights[:, order] * depth, axis=1)
    levels = _ratio(room[:, None] + below, width).min(axis=1)
    fitted = []
    for level in (levels[-1], levels.min()):  # at full power, and where the first limit binds
        filled = np.zeros(len(gamma))
        filled[order] = np.maximum(level - depth, 0)
        fitted.append(_fitted(filled, weights, room))
    return max(fitted, key=lambda extra: np.log1p(gamma * (floor + extra)).sum())


def guard_band(gamma: np.ndarray, weights: np.ndarray, room: np.ndarray, floor: float) -> np.ndarray:
    """The same power on every carrier but those that leak most into each band, which are off.

    The guards first widen together, each as far as its own limit needs for a common level. From the
    best point of that path, one guard at a time takes its best width, until none moves.
    """
    slope = gamma / (1 + gamma * floor)  # the SNR that a watt adds, over that of the floor
    live = gamma > 0
    banded = np.flatnonzero(weights.min(axis=1) < weights.max(axis=1))  # rows that a guard can help
    if not len(banded) or not live.any():
        return uniform(gamma, weights, room, floor)
    orders = np.argsort(weights[banded], axis=1, kind="stable")  # for each band, the furthest carrier first
    loads = np.cumsum(np.take_along_axis(weights[banded] * live, orders, axis=1), axis=1)
    bearable = np.empty(orders.shape)  # the highest level at which each band can leave each carrier on
    np.put_along_axis(bearable, orders, _ratio(room[banded, None], loads), axis=1)

    path = np.argsort(-bearable.min(axis=0), kind="stable")
    best, kept = _best_prefix(path[live[path]], slope, weights, room, -1.0)
    guards = bearable < bearable.min(axis=0)[kept].min()  # for each band, the carriers that it turns off
    guarding = guards.sum(axis=0)  # the number of guards that each carrier is in
    watched = deque(range(len(room))[-_WATCHED:], _WATCHED)
    turn = 0
    unmoved = 0
    while unmoved < len(banded):
        order = orders[turn]
        is_in_no_other_guard = guarding == guards[turn]
        open_to_it = order[(live & is_in_no_other_guard)[order]]
        rate, carriers = _best_prefix_watching(watched, open_to_it, slope, weights, room, best)
        unmoved += 1
        if rate > best * (1 + 1e-12):
            best = rate
            kept = carriers
            unmoved = 1
            guarding -= guards[turn]
            guards[turn] = False
            guards[turn, order[np.argmax(order == kept[-1]) + 1 :]] = True
            guarding += guards[turn]
        turn = (turn + 1) % len(banded)
    shape = np.zeros(len(gamma))
    shape[kept] = 1
    return _fitted(shape, weights, room)


def _best_prefix_watching(
    watched: deque[int],
    order: np.ndarray,
    slope: np.ndarray,
    weights: np.ndarray,
    room: np.ndarray,
    known: float,
) -> tuple[float, np.ndarray]:
    """`_best_prefix`, under the `watched` rows alone until another turns out to bind, which then joins them.

    Fewer rows can only raise a rate, so a prefix that is best under them and breaks no other is the best.
    """
    if len(watched) == len(room):
        return _best_prefix(order, slope, weights, room, known)
    rows = list(watched)
    while True:
        rate, kept = _best_prefix(order, slope, weights[rows], room[rows], known)
        if not len(kept):
            return rate, kept
        tightest = int(_ratio(room, weights @ np.bincount(kept, minlength=len(slope))).argmin())
        if tightest in rows:
            return rate, kept
        rows.append(tightest)
        watched.append(tightest)


def _best_prefix(
    order: np.ndarray, slope: np.ndarray, weights: np.ndarray, room: np.ndarray, known: float
) -> tuple[float, np.ndarray]:
    """The best rate in nats from even power on the first carriers of `order`, and those carriers.

    The tangent at one prefix's level bounds the rate of every prefix, so only a few need to be tried.
    Those that cannot beat the `known` rate are not.
    """
    levels = _ratio(room[:, None], weights[:, order].cumsum(axis=1)).min(axis=0)
    slope = slope[order]
    counts = np.arange(1, len(order) + 1)
    bounds = counts * np.log1p(levels * slope.cumsum() / counts)  # by Jensen's inequality
    best = known
    kept = order[:0]
    while bounds[end := bounds.argmax()] > best:
        snr = levels[end] * slope
        rates = np.log1p(snr).cumsum()
        if rates[end] > best:
            best = rates[end]
            kept = order[: end + 1]
        tangents = rates + (levels - levels[end]) * (slope / (1 + snr)).cumsum()
        bounds = np.minimum(bounds, tangents)
    return best, kept


def _fitted(shape: np.ndarray, weights: np.ndarray, room: np.ndarray) -> np.ndarray:
    """`shape` scaled until the first limit binds."""
    return shape * _ratio(room, weights @ shape).min() if shape.any() else shape


def _ratio(room: np.ndarray, load: np.ndarray) -> np.ndarray:
    """`room / load`, where no load always fits."""
    with np.errstate(all="ignore"):
        return np.where(load > 0, room / load, np.inf)
