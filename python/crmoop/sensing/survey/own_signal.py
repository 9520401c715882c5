"""Our own transmitter, as the sensor hears it."""

from collections.abc import Sequence

import numpy as np

from ...files.sweeps.spectra import Grid, Span
from .floor import column_quantile

_LEVEL = 0.75  # the quantile of our band that is our level: notches lie below, and a narrow user above
_FEW_BINS = 8  # with fewer in our band nothing can be told from us, and our level is the highest
_RIPPLE = 10 ** (3 / 10)  # of loading and multipath; the threshold comes on top
_SMEAR = 1.0  # bins: the main lobe of the sensor's window
_SHOULDER_DB = 20.0  # under our level at the band's edge: unwindowed OFDM, or a hard-driven amplifier
_FALL_DB = 20.0  # for each of our bandwidths further out
_REACH = 2.0  # bandwidths: that of fifth-order regrowth
_VALLEY = 10 ** (6 / 10)  # a dip this deep parts two users


def hiding(grid: Grid, level_db: np.ndarray, own: Sequence[Span]) -> np.ndarray:
    """`level_db` without the bins of our bands, for an estimate of the noise."""
    others = level_db.copy() if own else level_db
    for span in own:
        others[:, grid.touching(span)] = np.nan
    return others


def own_power(grid: Grid, ratio: np.ndarray, own: Sequence[Span]) -> np.ndarray:
    """The most that we may have put in each cell, over the floor: our level in that sweep, with skirts."""
    power = np.zeros(ratio.shape, np.float32)
    for low, high in own:
        if not (inside := ratio[:, grid.touching((low, high))]).size:
            continue
        level = np.nan_to_num(column_quantile(inside.T, _LEVEL if inside.shape[1] >= _FEW_BINS else 1.0)) - 1
        level = np.maximum(level, max(np.median(level), 0))  # a sweep may catch a burst in only one hop
        away = (np.maximum(low - grid.high, grid.low - high) - _SMEAR * grid.step) / (high - low)
        skirt = 10 ** (-(_SHOULDER_DB + _FALL_DB * np.clip(away, 0, _REACH)) / 10) * (away < _REACH)
        power += np.outer(_RIPPLE * level, np.where(away < 0, 1, skirt)).astype(np.float32)
    return power


def bridged(grid: Grid, ratio: np.ndarray, hits: np.ndarray, own: Sequence[Span]) -> np.ndarray:
    """`hits`, where a signal that is heard on both sides of us, with no dip between, passes under us."""
    hits = hits.copy()
    for span in own:
        inside = grid.touching(span)
        below, above = (
            np.flatnonzero(hits[:, : inside.start].any(0)),
            np.flatnonzero(hits[:, inside.stop :].any(0)),
        )
        if not (len(below) and len(above)):
            continue
        across = slice(below[-1], inside.stop + above[0] + 1)
        rows = np.flatnonzero(hits[:, across.start] & hits[:, across.stop - 1])
        if len(rows):
            level = np.nan_to_num(ratio[rows, across], nan=np.inf).mean(axis=0)
            # All but a twentieth, since noise dips.
            if np.quantile(level, 0.05) > max(min(level[0], level[-1]) / _VALLEY, _RIPPLE):
                hits[rows, across] = True
    return hits
