"""Holds each burst to the limits by measuring it before it leaves."""

import math
from collections.abc import Sequence

import numpy as np

from ..dsp.energy import as_argument, has_loops, peak
from ..dsp.fourier import compiled_passes
from ..dsp.spectrum import Band
from ..jit.engine import is_compiled
from ..model.amplifier import Amplifier
from ..model.mask import Mask
from ..model.waveform import Waveform
from . import limiter_kernels as limiter_account
from .band_meter import Skirts, energy_by_cell, filter_reach, has_band_loops, joint_energy, joint_spectrum
from .mask_account import MaskAccount

_WINDOW = 0.1  # seconds over which a limit is averaged
_CELLS = 200  # in a window. One more is summed, which covers a window at any offset
#: A window may hold this share of a limit. The rest is for what a spectrum analyser's own window adds.
_CEILING = 0.96
#: In a burst longer than this many seconds, that share is lower. Its few long symbols put a band's energy
#: right at the band's edge, where the account can fall 4% short of an ideal filter.
_LONG_BURST, _LONG_CEILING = 0.02, 0.925
#: A burst's mean may be this share, so that no burst takes what those after it need.
_PACE = 0.925
_CREDIT_TIME = 3e-3  # of unspent allowance that a later burst may use, which spares most frames any cut
#: What a burst must leave of the windows that end after it: enough for the next to start, at half its limit.
_RESERVE = 0.02 + 0.5 * np.arange(_CELLS + 1) / _CELLS
_MOST_REACH = 0.02  # seconds of the stream that are kept, for the narrowest bands' filters
_TRIES = 8
_REGROWTH_STEP = 0.7  # of the amplitude, for a relative mask that regrowth may have broken
_FEW_BANDS = 16  # with more, it pays to set aside those that are far from their limits
_STRETCH = 10  # cells, which that test takes together


class Limiter:
    """An allocation limits what random data leaks on average; one frame can leak more by chance.

    So each burst goes through the amplifier's model, and its energy in each band is set against a running
    account of the last 100 ms, in cells of 0.5 ms. It is turned down until every window that it touches
    holds. That is so for any payload and any length of burst.

    The account is in shares of the limit of the time, so a new limit starts with no debt. Each mask has
    an account of its own.
    """

    def __init__(self, amplifier: Amplifier | None, samp_rate: float) -> None:
        self._amplifier, self._samp_rate = amplifier, samp_rate
        self._masks: dict[Mask, MaskAccount] = {}
        self._window = _WINDOW * samp_rate
        self._long_burst = _LONG_BURST * samp_rate
        self._credit_len = _CREDIT_TIME * samp_rate
        self._most_reach = round(_MOST_REACH * samp_rate)
        #: The relative mask that the last burst was over, if there was one.
        self.broken_mask = ""
        self._bands: tuple[Band, ...] = ()
        self._reach = 1
        self._credit = np.zeros(0)  # in samples at the full allowance
        self._account = np.zeros((0, _CELLS + 1))  # the last cell is under way
        self._into_cell = 0.0
        self._tail = np.zeros(0, np.complex64)  # the end of what has left
        self._is_compiled = has_loops() and is_compiled(limiter_account)
        has_band_loops()
        compiled_passes()  # now, and not in mid-stream

    def gain(
        self,
        burst: np.ndarray,
        bands: Sequence[Band],
        allowed: np.ndarray,
        pulse: Waveform | None = None,
        skirts: Skirts = (),
        masks: Sequence[Mask] = (),
        full_scale: float = 1.0,
    ) -> float:
        """The amplitude to send `burst` with, for mean powers of at most `allowed` in the `bands`.

        With the `pulse`, the parts of bands that lie beyond half the sample rate count too. The `masks`
        are in cycles a sample and in watts, of which a sample of magnitude 1 is `full_scale`.
        """
        self._open_accounts(tuple(bands), masks)
        self.broken_mask = ""
        if not (bands or masks):
            self._tail = self._tail[:0]
            return 1.0
        edges = self._cell_edges(len(burst))
        own, joint, gain = np.zeros((0, len(edges) - 1)), np.zeros(0), 1.0
        for attempt in range(_TRIES):
            scaled = burst * np.float32(gain) if attempt else burst
            is_linear = self._amplifier is None or (self._amplifier.only_clips and peak(scaled) <= 1)
            emitted = scaled if is_linear or self._amplifier is None else self._amplifier.apply(scaled)
            meeting, fits = joint_spectrum(self._tail, emitted, self._reach), 1.0
            if bands:
                own = energy_by_cell(emitted, self._bands, edges, self._reach, pulse, skirts)
                joint = joint_energy(meeting, self._bands, skirts)
                self._to_shares(own, joint, allowed)
                fits = self._share_that_fits(own, joint, len(burst))
            spent = {mask: mask.measure(emitted, meeting, full_scale, pulse) for mask in self._masks.values()}
            for account, spending in spent.items():
                share = account.share_that_fits(spending)
                if account.mask.relative and share < 1:
                    self.broken_mask = account.mask.name
                    share = share if is_linear or attempt >= _TRIES // 2 else max(share, _REGROWTH_STEP)
                fits = min(fits, share)
            if not fits > 1e-15:  # a limit of zero, or samples that are not numbers
                break
            if is_linear or fits == 1:
                ending = emitted[-self._reach :]
                if fits < 1:
                    own, joint, ending = own * fits**2, joint * fits, ending * np.float32(fits)
                own[:, 0] += joint
                self._book(own, ending, len(burst))
                for account, spending in spent.items():
                    account.book(spending, fits)
                return gain * fits
            # Regrowth falls faster than the signal does, so the first step is a gentle one. The radio's
            # leak and rounding do not fall at all, so the later ones grow.
            gain *= 0.998 * fits**0.6 if not attempt else (0.998 * fits) ** (2 ** (attempt - 1))
        self.pause(len(burst))
        return 0.0

    def pause(self, samples: int) -> None:
        """So many zeros have left."""
        nothing = np.zeros((len(self._bands), len(self._cell_edges(samples)) - 1))
        self._book(nothing, np.zeros(min(samples, self._reach), np.complex64), samples)

    def _open_accounts(self, bands: tuple[Band, ...], masks: Sequence[Mask]) -> None:
        """A band keeps its account. After a retune, each takes over that of the band in its place."""
        if bands == self._bands and list(masks) == list(self._masks):
            return
        terms = self._samp_rate, _PACE, self._credit_len
        self._masks = {mask: self._masks.get(mask) or MaskAccount(mask, *terms) for mask in masks}
        known = {band: row for row, band in enumerate(self._bands)}
        rows = [
            known.get(band, row if len(bands) == len(self._bands) else -1) for row, band in enumerate(bands)
        ]
        self._account = np.vstack([self._account, np.zeros(_CELLS + 1)])[rows]
        self._credit = np.append(self._credit, 0)[rows]
        windows = tuple((0.0, mask.resolution) for mask in masks)
        self._bands, self._reach = bands, filter_reach(bands + windows, self._most_reach)

    def _to_shares(self, own: np.ndarray, joint: np.ndarray, allowed: np.ndarray) -> None:
        """In place, from energy to shares of what a window may hold.

        A radio may put a gap between bursts, so what their meeting takes away is not credited.
        """
        if self._is_compiled and np.shape(allowed) == joint.shape:
            limiter_account.to_shares(own, joint, as_argument(allowed, float), self._window)
            return
        per_window = 1 / (np.maximum(allowed, limiter_account.LEAST_ALLOWED) * self._window)
        own *= per_window[:, None]
        joint[:] = np.maximum(joint, 0) * per_window

    def _cell_edges(self, samples: int) -> np.ndarray:
        cell = self._window / _CELLS
        if self._is_compiled:
            return limiter_account.cell_edges(samples, cell, self._into_cell)
        edges = (np.arange(math.floor(self._into_cell + samples / cell) + 2) - self._into_cell) * cell
        edges[0], edges[-1] = 0, samples
        return edges

    def _share_that_fits(self, own: np.ndarray, joint: np.ndarray, samples: int) -> float:
        """The greatest amplitude g, up to 1, for which own g² + joint g fits the pace and every window."""
        count = own.shape[1]
        account, earned = self._account, _PACE * samples
        ceiling = _LONG_CEILING if samples > self._long_burst else _CEILING
        if self._is_compiled:
            return limiter_account.share_that_fits(
                account, own, joint, self._credit, earned, self._window, ceiling, _RESERVE
            )
        paced = _root(own.sum(axis=1), joint, (self._credit + earned) / self._window)
        if len(own) > _FEW_BANDS:
            near = self._may_overflow(own.sum(axis=1) + joint, count, ceiling)
            account, own, joint = account[near], own[near], joint[near]
        timeline = np.zeros((2, len(own), 2 * _CELLS + count + 1))
        timeline[0, :, 1 : _CELLS + 2] = account
        timeline[1, :, _CELLS + 1 : _CELLS + 1 + count] = own
        sums = np.cumsum(timeline, axis=2)
        past, new = sums[:, :, _CELLS + 1 :] - sums[:, :, : -_CELLS - 1]
        room = ceiling - past
        room[:, count - 1 :] -= _RESERVE
        cross = joint[:, None] * (np.arange(count + _CELLS) <= _CELLS)
        return min(_root(new, cross, room), paced, 1.0)

    def _may_overflow(self, spent: np.ndarray, count: int, ceiling: float) -> np.ndarray:
        """The bands in which a window might not hold a burst of `count` cells, were all of it to fall there.

        In each stretch of windows, the first has the most of the past, and the last the greatest reserve.
        """
        starts = np.arange(0, _CELLS + 1, _STRETCH)
        past = np.add.reduceat(self._account, starts, axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
        reserve = _RESERVE[(starts + _STRETCH - count).clip(0, _CELLS)]
        return ~(np.maximum((past + reserve).max(axis=1), _RESERVE[-1]) + spent <= ceiling)

    def _book(self, spent: np.ndarray, ending: np.ndarray, samples: int) -> None:
        earned = _PACE * samples
        if self._is_compiled:
            limiter_account.book(self._account, self._credit, spent, earned, self._window, self._credit_len)
        else:
            left = self._credit + earned - spent.sum(axis=1) * self._window
            self._credit = left.clip(0, self._credit_len)
            spent[:, 0] += self._account[:, -1]
            self._account = np.hstack([self._account[:, :-1], spent])[:, -_CELLS - 1 :]
        self._into_cell = (self._into_cell + samples / (self._window / _CELLS)) % 1
        is_whole = len(ending) == self._reach
        self._tail = ending.copy() if is_whole else np.concatenate([self._tail, ending])[-self._reach :]


def _root(square: np.ndarray, linear: np.ndarray, room: np.ndarray) -> float:
    """The greatest g with square g² + linear g <= room in every entry; 0 if any is not a number."""
    if np.all(square + linear <= room):
        return 1.0
    with np.errstate(all="ignore"):
        room = np.maximum(room, limiter_account.LEAST_ROOM)
        least = float(np.min(2 * room / (linear + np.sqrt(linear**2 + 4 * np.maximum(square, 0) * room))))
    return least if least >= 0 else 0.0
