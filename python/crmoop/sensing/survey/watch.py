"""The bands that are in use now, from sweeps as they come."""

from dataclasses import replace

import numpy as np

from ...files.sweeps.spectra import Grid, Span, Sweeps, joined
from .bands import Band, merged
from .detection import Look, Sensitivity, find_hits, look
from .floor import WIDEST_SIGNAL
from .noise import DB
from .tally import closed

_WINDOW_SWEEPS, _WINDOW_CELLS = 64, 2**18  # of the past, for the floor and for weak signals
_CELLS = 10**8  # false alarms are set for this many cells: a night of them
_LEAST_HELD = 3  # sweeps, however short the hold, so that one fade does not free a band


class Watch:
    """A bin is in use until nothing has been heard in it for `hold` seconds of sweeping."""

    def __init__(self, sensitivity: Sensitivity, hold: float) -> None:
        self._sensitivity, self._hold = sensitivity, hold
        self._window: Sweeps | None = None
        self._inherited: list[tuple[float, Band]] = []  # from other grids, each with its last time
        self._recent = np.zeros(0)  # the times of the last few sweeps
        self.sweeps = 0

    def _start(self, grid: Grid) -> None:
        self._heard, self._swept = np.full((2, len(grid)), -np.inf)
        self._sums = np.zeros((3, len(grid)))  # sweeps, hits, and the ratios of those
        self._under_us = np.zeros(len(grid), bool)
        self._floor_db = np.full(len(grid), np.nan)

    def add(self, sweeps: Sweeps, is_quiet: bool, is_stale: np.ndarray) -> None:
        """Their `times` never go back. If `is_quiet`, we were silent, so what is in our band is a user's.

        `is_stale` marks each sweep that is too old to make a frequency count as swept. Its users still count.
        """
        if self._window is None or self._window.grid.key != sweeps.grid.key:
            self._inherited = [(self._recent[-1], band) for band in self.bands()]
            self._start(sweeps.grid)
            self._window = sweeps[:0]
        grid, count, sensitivity = sweeps.grid, len(sweeps), self._sensitivity
        past = int(np.clip(_WINDOW_CELLS // len(grid), 2, _WINDOW_SWEEPS))
        self._window = joined([self._window[-past:], sweeps])
        seen = self._not_raised(grid, look(self._window, sensitivity))
        hits, ratio = find_hits(grid, seen, sensitivity, _CELLS)[-count:], seen.ratio[-count:]
        if is_quiet:
            hits = hits | find_hits(grid, replace(seen, ratio=ratio), replace(sensitivity, own=()), _CELLS)
            for bins in map(grid.touching, sensitivity.own):
                self._under_us[bins] = hits[:, bins].any(axis=0)
        times, is_known = sweeps.times[:, None], ~np.isnan(ratio)
        self._heard = np.maximum(self._heard, np.where(hits, times, -np.inf).max(axis=0))
        is_swept = is_known & ~is_stale[:, None]
        self._swept = np.maximum(self._swept, np.where(is_swept, times, -np.inf).max(axis=0))
        self._sums += [is_known.sum(axis=0), hits.sum(axis=0), ratio.sum(axis=0, where=hits)]
        self._floor_db = seen.floor_db
        self._recent, self.sweeps = np.append(self._recent, sweeps.times)[-_LEAST_HELD:], self.sweeps + count

    def bands(self) -> list[Band]:
        if self._window is None:
            return []
        grid, since = self._window.grid, min(self._recent[-1] - self._hold, self._recent[0])
        bands = [band for time, band in self._inherited if time >= since]
        in_use = (self._heard >= since) | self._under_us
        for run in grid.runs(in_use | (closed(in_use) & (self._sums[0] == 0))):
            seen, hits, power = self._sums[:, run]
            level_db, floor_db = DB * np.log(power.sum() / hits.sum()), self._floor_db[run].max()
            bands.append(Band(*grid.span(run), hits.max() / seen.max(), float(level_db), float(floor_db)))
        return merged(bands)

    def spans(self, within: float) -> list[Span]:
        """What has been measured in the last few sweeps, or in their last `within` seconds."""
        if self._window is None:
            return []
        grid, since = self._window.grid, min(self._recent[-1] - within, self._recent[0])
        return [grid.span(run) for run in grid.runs(closed(self._swept >= since))]

    def forget_spans(self) -> None:
        """No frequency counts as swept until it is measured again."""
        if self._window is not None:
            self._swept[:] = -np.inf

    def _not_raised(self, grid: Grid, seen: Look) -> Look:
        """A signal that comes to fill a narrow span, and stays, must not become its floor."""
        rise_db = (seen.floor_db - self._floor_db)[~np.isnan(seen.floor_db + self._floor_db)]
        if grid.high[-1] - grid.low[0] >= WIDEST_SIGNAL or not len(rise_db):
            return seen
        if np.median(rise_db) < self._sensitivity.threshold_db + 2 * seen.error_db:
            return seen
        ratio = seen.ratio * np.exp((seen.floor_db - self._floor_db) / DB).astype(np.float32)
        return replace(seen, ratio=ratio, floor_db=self._floor_db)
