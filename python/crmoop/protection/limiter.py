"""Holds each burst to the limits by measuring it before it leaves."""

import math
from collections.abc import Sequence

import numpy as np

from ..dsp.energy import peak
from ..dsp.spectrum import Band
from ..jit import load_kernels
from ..model.amplifier import Amplifier
from ..model.mask import Mask
from ..model.waveform import Waveform
from . import limiter_account, limiter_kernels
from .band_meter import Skirts, energy_by_cell, filter_reach, joint_energy, joint_spectrum, load_band_meter
from .mask_account import MaskAccount

_WINDOW = 0.1  # seconds over which a limit is averaged
_CELLS = 200  # in a window. One more is summed, which covers a window at any offset
#: A window may hold this share of a limit. The rest is for what a spectrum analyser's own window adds.
_CEILING = 0.96
#: In a burst longer than this many seconds, that share is lower. Its few long symbols put a band's energy
#: right at the band's edge, where the account can fall 4% short of an ideal filter.
_LONG_BURST = 0.02
_LONG_CEILING = 0.925
#: A burst's mean may be this share, so that no burst takes what those after it need.
_PACE = 0.925
_CREDIT_TIME = 3e-3  # of unspent allowance that a later burst may use, which spares most frames any cut
#: What a burst must leave of the windows that end after it: enough for the next to start, at half its limit.
_RESERVE = 0.02 + 0.5 * np.arange(_CELLS + 1) / _CELLS
_MOST_REACH = 0.02  # seconds of the stream that are kept, for the narrowest bands' filters
_LEAST_ALLOWED = 1e-200  # stands in as the divisor for a limit of zero
_LEAST_GAIN = 1e-15  # under this, a limit is zero or the samples are not numbers, and the burst is dropped
_TRIES = 8  # measurements of a burst that the amplifier distorts, before it is dropped
_REGROWTH_STEP = 0.7  # of the amplitude, for a relative mask that regrowth may have broken
_UNDERSHOOT = 0.998  # each step goes this much further, so that the next measurement is not just over again
_FIRST_STEP_EXPONENT = 0.6  # regrowth falls faster than the signal does, so the first step is a gentle one


class Limiter:
    """An allocation limits what random data leaks on average; one frame can leak more by chance.

    So each burst goes through the amplifier's model, and its energy in each band is set against a running
    account of the last 100 ms, in cells of 0.5 ms. It is turned down until every window that it touches
    holds. That is so for any payload and any length of burst.

    The account is in shares of the limit of the time, so a new limit starts with no debt. Each mask has
    an account of its own.
    """

    def __init__(self, amplifier: Amplifier | None, samp_rate: float) -> None:
        self._amplifier = amplifier
        self._samp_rate = samp_rate
        self._masks: dict[Mask, MaskAccount] = {}
        self._window = _WINDOW * samp_rate
        self._long_burst = _LONG_BURST * samp_rate
        self._credit_len = _CREDIT_TIME * samp_rate
        self._most_reach = round(_MOST_REACH * samp_rate)
        #: The relative mask that the last burst was over, if there was one.
        self.broken_mask = ""
        self._bands: tuple[Band, ...] = ()
        self._reach = 1  # samples for which the narrowest band's filter rings
        self._credit = np.zeros(0)  # in samples at the full allowance
        self._account = np.zeros((0, _CELLS + 1))  # the last cell is under way
        self._into_cell = 0.0  # the share of that cell which has passed
        self._tail = np.zeros(0, np.complex64)  # the end of what has left
        load_band_meter()
        load_kernels(limiter_kernels)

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

        Args:
            burst: Complex samples, relative to full scale.
            bands: Their edges, in cycles a sample.
            allowed: For each band, the most mean |x|² over any 100 ms.
            pulse: With it, the parts of bands that lie beyond half the sample rate count too.
            skirts: The filters that let in power from outside their bands.
            masks: In cycles a sample and in watts.
            full_scale: The watts of a sample of magnitude 1.

        Returns:
            From 0 to 1. The burst is booked as having left at that amplitude.
        """
        self._open_accounts(tuple(bands), masks)
        self.broken_mask = ""
        if not (bands or masks):
            self._tail = self._tail[:0]
            return 1.0
        edges = self._cell_edges(len(burst))
        own = np.zeros((0, len(edges) - 1))
        joint = np.zeros(0)
        gain = 1.0
        for attempt in range(_TRIES):
            scaled = burst * np.float32(gain) if attempt else burst
            emitted, is_linear = self._amplified(scaled)
            meeting = joint_spectrum(self._tail, emitted, self._reach)
            fits = 1.0  # the further factor on the amplitude that meets every limit
            if bands:
                own = energy_by_cell(emitted, self._bands, edges, self._reach, pulse, skirts)
                joint = joint_energy(meeting, self._bands, skirts)
                self._to_shares(own, joint, allowed)
                fits = self._gain_that_fits(own, joint, len(burst))
            spent = {mask: mask.measure(emitted, meeting, full_scale, pulse) for mask in self._masks.values()}
            may_be_regrowth = not is_linear and attempt < _TRIES // 2
            for account, spending in spent.items():
                share = account.share_that_fits(spending)
                if account.mask.relative and share < 1:
                    self.broken_mask = account.mask.name
                    if may_be_regrowth:
                        share = max(share, _REGROWTH_STEP)
                fits = min(fits, share)
            if not fits > _LEAST_GAIN:
                break
            if is_linear or fits == 1:  # the measurement holds, scaled, for what will leave
                ending = emitted[-self._reach :]
                if fits < 1:
                    own = own * fits**2
                    joint = joint * fits
                    ending = ending * np.float32(fits)
                own[:, 0] += joint
                self._book(own, ending, len(burst))
                for account, spending in spent.items():
                    account.book(spending, fits)
                return gain * fits
            gain *= _back_off(fits, attempt)
        self.pause(len(burst))
        return 0.0

    def pause(self, samples: int) -> None:
        """So many zeros have left."""
        nothing = np.zeros((len(self._bands), len(self._cell_edges(samples)) - 1))
        self._book(nothing, np.zeros(min(samples, self._reach), np.complex64), samples)

    def _amplified(self, samples: np.ndarray) -> tuple[np.ndarray, bool]:
        """What the amplifier emits, and whether it is linear for these samples."""
        amplifier = self._amplifier
        if amplifier is None or (amplifier.only_clips and peak(samples) <= 1):
            return samples, True
        return amplifier.apply(samples), False

    def _open_accounts(self, bands: tuple[Band, ...], masks: Sequence[Mask]) -> None:
        """A band keeps its account. After a retune, each takes over that of the band in its place."""
        if bands == self._bands and list(masks) == list(self._masks):
            return
        self._masks = {
            mask: self._masks.get(mask) or MaskAccount(mask, self._samp_rate, _PACE, self._credit_len)
            for mask in masks
        }
        old_rows = {band: row for row, band in enumerate(self._bands)}
        is_retune = len(bands) == len(self._bands)
        empty_row = len(self._bands)
        rows = [old_rows.get(band, row if is_retune else empty_row) for row, band in enumerate(bands)]
        self._account = np.vstack([self._account, np.zeros(_CELLS + 1)])[rows]
        self._credit = np.append(self._credit, 0)[rows]
        self._bands = bands
        mask_windows = tuple((0.0, mask.resolution) for mask in masks)
        self._reach = filter_reach(bands + mask_windows, self._most_reach)

    def _to_shares(self, own: np.ndarray, joint: np.ndarray, allowed: np.ndarray) -> None:
        """In place, from energy to shares of what a window may hold.

        A radio may put a gap between bursts, so what their meeting takes away is not credited.
        """
        per_window = 1 / (np.maximum(allowed, _LEAST_ALLOWED, dtype=float) * self._window)
        own *= per_window[:, None]
        joint[:] = np.maximum(joint, 0) * per_window

    def _cell_edges(self, samples: int) -> np.ndarray:
        """The times at which the cells divide the next so many `samples`, from 0 to `samples`."""
        cell_len = self._window / _CELLS
        cells = math.floor(self._into_cell + samples / cell_len) + 1
        edges = (np.arange(cells + 1) - self._into_cell) * cell_len
        edges[0] = 0
        edges[-1] = samples
        return edges

    def _gain_that_fits(self, own: np.ndarray, joint: np.ndarray, samples: int) -> float:
        ceiling = _LONG_CEILING if samples > self._long_burst else _CEILING
        paced = (self._credit + _PACE * samples) / self._window
        return limiter_account.gain_that_fits(self._account, own, joint, paced, ceiling, _RESERVE)

    def _book(self, spent: np.ndarray, ending: np.ndarray, samples: int) -> None:
        """So many `samples` have left, which `spent` these shares and closed with this `ending`."""
        earned = _PACE * samples
        limiter_account.book(self._account, self._credit, spent, earned, self._window, self._credit_len)
        self._into_cell = (self._into_cell + samples / (self._window / _CELLS)) % 1
        if len(ending) == self._reach:
            self._tail = ending.copy()
        else:
            self._tail = np.concatenate([self._tail, ending])[-self._reach :]


def _back_off(fits: float, attempt: int) -> float:
    """The next factor on a distorted burst's amplitude, where an undistorted one would need `fits`.

    The radio's carrier leak and rounding do not fall with the signal at all, so the later steps grow.
    """
    if attempt == 0:
        return _UNDERSHOOT * fits**_FIRST_STEP_EXPONENT
    return (_UNDERSHOOT * fits) ** (2 ** (attempt - 1))
