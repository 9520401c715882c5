"""The limiter's account of one emission mask."""

import math
from dataclasses import dataclass

import numpy as np

from ..dsp.arrays import power_taper
from ..dsp.energy import is_on_air, total_power
from ..dsp.fourier import quick_len, spectrum_of
from ..dsp.spectrum import band_sums, window_sums
from ..model.mask import Mask
from ..model.mask_windows import sliding_windows
from ..model.waveform import Waveform
from .band_meter import carrier_bands, shares_beyond
from .relative_history import Booking, RelativeHistory

_PIECE_TIME = 0.01  # a burst of twice this is measured in pieces, so that no part of it can hold it all
_AVERAGE_TIME = 0.1  # over which our strongest window is chosen
_PADDING = 64  # samples that keep a piece's two ends apart in its FFT
_BINS = 8  # to a resolution at least, however short the burst
#: A burst is dropped, not turned down to a relative mask's floor, if that would leave it under this share of
#: both its own power and the mean of the last 100 ms. Its packets would be lost anyway, and a run of such
#: bursts would leave the mask to be judged by the last strong one alone.
_DEEPEST_CUT = 0.25


@dataclass(frozen=True)
class Spending:
    """A burst's energy in each window (columns), piece by piece (rows), in watts times samples.

    `joint` is what its meeting with the last burst adds. `references` is as `own`, for the reference bands.
    """

    own: np.ndarray
    joint: np.ndarray
    references: np.ndarray
    on_air: np.ndarray


class MaskAccount:
    """A leaky bucket for each window, which fills only over the time on air, as the rules average.

    A bucket fills at `pace` times the window's level, and holds `credit_len` samples at the full level.
    Any run of bursts then has at most that share of the limit, plus that credit. A relative window's bucket
    fills with the energy in our reference, so turning a burst down helps only under the mask's floor.

    A `share` here is of a burst's amplitude. At the share a, a window gets own × a² + joint × a.
    """

    def __init__(self, mask: Mask, samp_rate: float, pace: float, credit_len: float) -> None:
        self.mask = mask
        self._windows = sliding_windows(mask)
        self._pace = pace
        self._credit_len = credit_len
        self._piece_len = _PIECE_TIME * samp_rate
        self._average_len = _AVERAGE_TIME * samp_rate
        self._bands = np.vstack([self._windows.bands, self._windows.references])
        # Windows that reach beyond half the sample rate, where only the pulse can tell what they hold.
        self._far = np.flatnonzero(np.abs(self._windows.bands).max(axis=1, initial=0.0) > 0.5)
        self._far_bands = tuple((low, high) for low, high in self._windows.bands[self._far].tolist())
        # A link begins with short frames, which could not meet a relative mask one by one.
        self._credit = np.full(len(self._windows.bands), math.inf if mask.relative else 0.0)
        self._strengths = np.zeros(len(self._windows.references))  # a running sum of each one's energy
        self._history = RelativeHistory(self._windows, self._average_len) if mask.relative else None

    def measure(
        self, burst: np.ndarray, joint: np.ndarray, full_scale: float, pulse: Waveform | None
    ) -> Spending:
        """`joint` is the cross spectrum of its meeting with the last burst."""
        count = len(self._windows.bands)
        rows = []
        on_air = []
        beyond = shares_beyond(self._far_bands, pulse) if pulse and len(self._far) else None
        for piece, samples in _pieces(burst, self._piece_len):
            size = quick_len(int(max(len(piece) + _PADDING, _BINS / self.mask.resolution)))
            spectrum = total_power(spectrum_of(piece, size)[None])
            energy = np.maximum(window_sums(spectrum, self._bands), 0) / size
            if pulse and beyond is not None:
                energy[self._far] += beyond @ band_sums(spectrum, carrier_bands(pulse.fft_len)) / size
            rows.append(energy * full_scale)
            on_air.append(samples)
        energy = np.array(rows)
        meeting = np.maximum(window_sums(joint, self._windows.bands), 0) * full_scale
        return Spending(energy[:, :count], meeting, energy[:, count:], np.array(on_air))

    def share_that_fits(self, spending: Spending) -> float:
        """The greatest amplitude, up to 1, at which the burst fits; 0 if none does or it is not numbers."""
        share = self._share_for_the_buckets(spending)
        if self._history is None or not share:
            return share
        burst = self._booking(spending, share)
        is_far_below_the_past = burst.reference < _DEEPEST_CUT * self._history.mean_reference * burst.on_air
        if share**2 < _DEEPEST_CUT and is_far_below_the_past:
            return 0.0
        return share * math.sqrt(self._history.power_that_fits(burst))

    def _share_for_the_buckets(self, spending: Spending) -> float:
        """The greatest a up to 1 with own × a² + joint × a <= room, in each window of each piece."""
        windows = self._windows
        pieces = len(spending.own)
        own = spending.own.copy()
        own[0] += spending.joint  # which falls only as the amplitude, so it is bounded again below
        fixed = np.outer(spending.on_air, windows.watts)
        earned = self._allowance(spending, 1.0)
        if np.all(own <= self._pace * earned + self._usable_credit(spending, earned) / pieces):
            return 1.0
        room = self._pace * fixed + self._usable_credit(spending, fixed) / pieces
        if self.mask.relative:  # a window that earns its own keep does so at any amplitude
            room[own <= self._pace * np.outer(self._reference(spending), windows.ratios)] = math.inf
        joint = np.zeros_like(own)
        joint[0] = spending.joint
        with np.errstate(all="ignore"):
            roots = 2 * room / (joint + np.sqrt(joint**2 + 4 * spending.own * room))
        least = float(np.where(own <= room, 1.0, roots).min())
        return least if least > 0 else 0.0

    def book(self, spending: Spending, share: float) -> None:
        """The burst has left at this share of its amplitude."""
        if self._history is not None:
            self._history.add(self._booking(spending, share))
        earned = self._allowance(spending, share)
        spent = spending.own.sum(axis=0) * share**2 + spending.joint * share
        left = self._usable_credit(spending, earned) + self._pace * earned.sum(axis=0) - spent
        self._credit = np.maximum(left, 0)
        self._strengths *= math.exp(-spending.on_air.sum() / self._average_len)
        self._strengths += spending.references.sum(axis=0) * share**2

    def _booking(self, spending: Spending, share: float) -> Booking:
        """The whole burst at this share of its amplitude."""
        on_air = float(spending.on_air.sum())
        reference = float(self._reference(spending).sum()) * share**2
        energy = spending.own.sum(axis=0) * share**2 + spending.joint * share
        by_ratio = reference * self._windows.ratios
        needs_floor = (on_air * self._windows.watts > by_ratio) & (energy > self._pace * by_ratio)
        return Booking(on_air, reference, energy, needs_floor & (self._windows.ratios > 0))

    def _reference(self, spending: Spending) -> np.ndarray:
        """Each piece's energy in the reference band that has lately been the strongest.

        The strongest of each burst would be too high, by chance.
        """
        if not len(self._strengths):
            return np.zeros(len(spending.own))
        return spending.references[:, (self._strengths + spending.references.sum(axis=0)).argmax()]

    def _allowance(self, spending: Spending, share: float) -> np.ndarray:
        relative = np.outer(self._reference(spending) * share**2, self._windows.ratios)
        return np.maximum(np.outer(spending.on_air, self._windows.watts), relative)

    def _usable_credit(self, spending: Spending, allowance: np.ndarray) -> np.ndarray:
        most = allowance.sum(axis=0) * self._credit_len / max(spending.on_air.sum(), 1)
        return np.minimum(self._credit, most)


def _pieces(burst: np.ndarray, length: float) -> list[tuple[np.ndarray, float]]:
    """Stretches whose energies add up to the burst's, each with its samples on the air."""
    count = int(len(burst) // length)
    if count < 2:
        return [(burst, np.count_nonzero(is_on_air(burst)))]
    half = int(length) // 4
    rise = power_taper(2 * half)
    cuts = np.linspace(0, len(burst), count + 1).astype(int)
    pieces = []
    for start, stop in zip(cuts[:-1], cuts[1:], strict=True):
        piece = burst[max(start - half, 0) : stop + half]
        taper = np.ones(len(piece), np.float32)
        if start and half:
            taper[: 2 * half] = rise
        if stop < len(burst) and half:
            taper[-2 * half :] = rise[::-1]
        pieces.append((piece * taper, float(np.square(taper) @ is_on_air(piece))))
    return pieces
