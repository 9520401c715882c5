"""A batch of sweeps, from levels in dB to a ratio over the floor, and on to hits."""

from dataclasses import dataclass, replace

import numpy as np

from ...files.sweeps.spectra import Grid, Span, Sweeps
from .detector import Detector
from .disturbance import levelled
from .floor import noise_floor
from .noise import DB, averages
from .own_signal import bridged, hiding, own_power

THRESHOLD_DB = 3.0  # a signal as strong as the noise; a dongle's own floor ripples by 1 or 2 dB

_FAINT = 2 / 3  # of the threshold: by default just over that ripple
_MOST_OVER_DB = 250.0  # sums of such ratios still fit float32


@dataclass(frozen=True)
class Sensitivity:
    """`floor_db`, in the file's own dB, replaces the estimate. What is in the `own` bands is ours."""

    threshold_db: float = THRESHOLD_DB
    floor_db: float | None = None
    own: tuple[Span, ...] = ()


@dataclass(frozen=True)
class Look:
    """Sweeps as a `ratio` of power over the floor, whose standard error is `error_db`.

    `averages` is k in `noise`. `is_disturbed` says which sweeps were levelled.
    """

    ratio: np.ndarray
    floor_db: np.ndarray
    error_db: float
    averages: float
    is_disturbed: np.ndarray


def look(sweeps: Sweeps, sensitivity: Sensitivity) -> Look:
    grid = sweeps.grid
    k = averages(hiding(grid, sweeps.level_db, sensitivity.own))
    level_db, is_disturbed, is_pause = levelled(grid, sweeps.level_db, k, sensitivity.threshold_db)
    if sensitivity.floor_db is None:
        quiet_db = level_db[is_pause] if is_pause.any() else level_db
        floor_db, error_db = noise_floor(grid, hiding(grid, quiet_db, sensitivity.own), k)
    else:
        floor_db, error_db = np.full(len(grid), sensitivity.floor_db), 0.0
    over_db = np.clip(level_db - floor_db.astype(np.float32), -_MOST_OVER_DB, _MOST_OVER_DB)
    return Look(np.exp(over_db / np.float32(DB)), floor_db, error_db, k, is_disturbed)


def find_hits(grid: Grid, seen: Look, sensitivity: Sensitivity, cells: int) -> np.ndarray:
    """Where there is a signal that is not ours. Noise has had `cells` chances to make a false alarm."""
    own = sensitivity.own
    ratio = seen.ratio / (1 + own_power(grid, seen.ratio, own)) if own else seen.ratio
    hits = Detector(grid, seen.averages, seen.error_db, sensitivity.threshold_db, cells).hits(ratio)
    return bridged(grid, seen.ratio, hits, own) if own else hits


def faint_hits(grid: Grid, mean: Look, sensitivity: Sensitivity) -> np.ndarray:
    """The bins in which the `mean` of all the sweeps shows a signal at a lower threshold."""
    lower = replace(sensitivity, threshold_db=_FAINT * sensitivity.threshold_db)
    return find_hits(grid, mean, lower, len(grid))[0]
