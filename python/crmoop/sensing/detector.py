"""An energy detector for primary users' bands."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from ..dsp.arrays import power
from ..dsp.band_energy import COSINE_TERMS, noise_quantiles, taper
from ..dsp.sample_buffer import SampleBuffer
from ..model.checks import choice, number, positive, whole
from ..model.primary_user import PrimaryUser
from ..model.scenario import SENSING_WINDOWS
from ..model.waveform import Waveform
from .learnt_floor import LearntFloor

_FIRST_BATCH = 16  # decisions before there is a floor; the threshold allows for so few
_LONGEST_BATCH = 128  # decisions between updates of the floor: a quarter of its memory
_BATCH_SAMPLES = 2**16  # an update costs about as much as the FFTs of so many
_PASSBAND = 0.8  # of the sample rate; beyond it a receiver's filter lowers the noise
_NEIGHBOURS = 16  # free bins on each side of a band: enough for a median, and near enough for a slope
_NOISE_BESIDE = 1e-6  # the chance that noise outside a band is taken for a neighbour, which costs little
_JUMP = 4.0  # 6 dB: a rise of the learnt floor that is worth a warning


class EnergyDetector:
    """Sums `dwell` windowed spectra over the K subcarriers in a user's band.

    With noise alone and no window that sum, over `noise_power`, is Gamma(K dwell) distributed, which sets
    the threshold for a `false_alarm` probability per decision; `noise_quantiles` allows for a window. With
    no `noise_power`, each band has a `LearntFloor`. A spectrum counts only if our own transmitter was
    silent from a symbol before it to a symbol after it.

    The `auto` window is Hann's, which needs up to 2 dB more signal. So where `noise_power` shows that
    there is only noise outside a band, and nothing to leak into it, the unwindowed spectra decide.

    The first decisions wait for the floor, and come together at the sample count `learnt_at`.
    """

    def __init__(
        self,
        waveform: Waveform,
        users: Sequence[PrimaryUser],
        noise_power: float | None,
        false_alarm: float,
        dwell: int,
        window: str = "auto",
    ) -> None:
        self._size, self._guard = waveform.fft_len, waveform.symbol_len
        self._dwell = whole("dwell", dwell, 1, 1e6)
        false_alarm = number("false_alarm", false_alarm, 1e-15, 0.5)
        is_auto = choice("window", window, SENSING_WINDOWS) == "auto"
        window = "hann" if is_auto else window
        self._window = taper(window, self._size)
        bands = np.array([_bins_of(user, waveform) for user in users]).reshape(len(users), self._size)
        self._floors: list[LearntFloor] = []
        unwindowed = bands[:0]
        if noise_power is None:
            lobe = len(COSINE_TERMS[window])
            self._floors = [
                self._floor_of(user, band, bands.any(axis=0), lobe, false_alarm)
                for user, band in zip(users, bands, strict=True)
            ]
            self._thresholds = np.zeros(len(users))
        else:
            quantiles = [noise_quantiles(self._window, band, self._dwell, [false_alarm])[0] for band in bands]
            if is_auto:
                unwindowed = np.concatenate([bands, ~bands])
                looks = np.maximum(unwindowed.sum(axis=1), 1) * self._dwell
                quantiles += list(gammainccinv(looks, np.repeat([false_alarm, _NOISE_BESIDE], len(users))))
            self._thresholds = positive("noise_power", noise_power) * np.array(quantiles)
        self._masks = fft.ifftshift(bands, axes=1).astype(float)
        self._unwindowed_masks = fft.ifftshift(unwindowed, axes=1).astype(float)
        self._heard, self._own = SampleBuffer(), SampleBuffer(lead_in=self._guard)
        self._lowest = np.inf  # threshold since the last warning
        self._position = 0
        self._waiting = np.zeros((0, len(self._thresholds)))
        self.is_learning, self.learnt_at = bool(self._floors), 0
        self._batch_ends: list[int] = []
        self._batch = np.zeros((_FIRST_BATCH if self._floors else 0, self._size))  # each decision's spectrum
        self._spectra = 0  # in the batch so far

    def _floor_of(
        self, user: PrimaryUser, band: np.ndarray, taken: np.ndarray, lobe: int, false_alarm: float
    ) -> LearntFloor:
        """Also takes the bins of a receiver's DC spur out of `band`, if that leaves most of it."""
        offsets = np.arange(self._size) - self._size // 2
        at_dc = np.abs(offsets) < lobe
        if np.count_nonzero(band & ~at_dc) >= np.count_nonzero(band & at_dc):
            band &= ~at_dc
        passed = (np.abs(offsets) <= _PASSBAND * self._size / 2) & ~at_dc
        near_a_user = np.convolve(taken, np.ones(2 * lobe + 1))[lobe:-lobe] > 0
        free, first = np.flatnonzero(passed & ~near_a_user), np.argmax(band)
        sides = [free[free < first][-_NEIGHBOURS:], free[free > first][:_NEIGHBOURS]]
        sides = [side for side in sides if len(side) >= _NEIGHBOURS // 4]
        if not sides:
            logging.getLogger(__name__).warning(
                "no free band beside %r shows the noise: if it is on the air from the start and fills the "
                "sampled band, it is taken for the floor. Give noise_power, or sample faster",
                user.name,
            )
        everywhere = np.flatnonzero(passed if passed.any() else band)
        return LearntFloor(self._window, band, self._dwell, false_alarm, sides, everywhere)

    def feed(self, heard: np.ndarray, own: np.ndarray | None = None) -> list[tuple[int, np.ndarray]]:
        """Decisions, each as the sample count that it took and whether each user is present."""
        self._heard.append(heard)
        self._own.append(np.zeros(len(heard), np.complex64) if own is None else own)
        size, guard, start = self._size, self._guard, self._position
        count = (self._heard.end - guard - start) // size
        if count < 1:
            return []
        busy = np.concatenate([[0], np.cumsum(self._own.read(start - guard, count * size + 2 * guard) != 0)])
        quiet = np.flatnonzero(busy[size + 2 * guard :: size] == busy[: count * size : size])
        blocks = self._heard.read(start, count * size).reshape(count, size)[quiet]
        spectra = power(fft.fft(blocks * self._window, norm="forward"))
        ends = start + (quiet + 1) * size + guard
        self._position = start + count * size
        self._heard.forget_before(self._position)
        self._own.forget_before(self._position - guard)
        if self._floors:
            has_noise = spectra.any(axis=1)  # zeros are a gap in the samples, and say nothing of the floor
            return self._learn_and_decide(spectra[has_noise], ends[has_noise])
        energies = spectra @ self._masks.T
        if len(self._unwindowed_masks):
            spectra = power(fft.fft(blocks.astype(complex), norm="forward"))
            energies = np.hstack([energies, spectra @ self._unwindowed_masks.T])
        return self._decide(energies, ends)

    def _decide(self, energies: np.ndarray, ends: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """`energies` has a row for each spectrum, and a column for each threshold."""
        ends = np.concatenate([np.zeros(len(self._waiting), int), ends])
        energies = np.concatenate([self._waiting, energies])
        used = len(energies) // self._dwell * self._dwell
        self._waiting = energies[used:]
        sums = energies[:used].reshape(used // self._dwell, self._dwell, energies.shape[1]).sum(axis=1)
        decided = ends[self._dwell - 1 : used : self._dwell].tolist()
        present = sums > self._thresholds
        if len(self._unwindowed_masks):
            windowed, unwindowed, has_neighbour = np.split(present, 3, axis=1)
            present = np.where(has_neighbour, windowed, unwindowed)
        return list(zip(decided, present, strict=True))

    def _learn_and_decide(self, spectra: np.ndarray, ends: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Thresholds change between batches of decisions, so they do not depend on how the input is cut."""
        decisions: list[tuple[int, np.ndarray]] = []
        while len(spectra):
            room = len(self._batch) * self._dwell - self._spectra
            taken, spectra = spectra[:room], spectra[room:]
            rows, firsts = np.unique(
                (self._spectra + np.arange(len(taken))) // self._dwell, return_index=True
            )
            self._batch[rows] += np.add.reduceat(taken, firsts)
            self._spectra += len(taken)
            decided, ends = self._decide(taken @ self._masks.T, ends[:room]), ends[room:]
            if self.is_learning:
                self._batch_ends += [end for end, _ in decided]
            else:
                decisions += decided
            if len(taken) == room:
                decisions += self._learn()
        return decisions

    def _learn(self) -> list[tuple[int, np.ndarray]]:
        """Set the thresholds from a full batch. Returns the decisions that were waiting for them."""
        batch, late = self._batch, []
        centred = fft.fftshift(batch, axes=1)
        self._thresholds = np.array([floor.update(centred) for floor in self._floors])
        self._watch_floor(float(self._thresholds.min()))
        if self.is_learning:
            late = list(zip(self._batch_ends, batch @ self._masks.T > self._thresholds, strict=True))
            self.is_learning, self.learnt_at = False, self._batch_ends[-1]
        longest = min(max(_BATCH_SAMPLES // (self._size * self._dwell), _FIRST_BATCH), _LONGEST_BATCH)
        self._batch, self._spectra = np.zeros((min(2 * len(batch), longest), self._size)), 0
        return late

    def _watch_floor(self, threshold: float) -> None:
        """A signal that comes to fill the sampled band, and stays, looks just like more gain."""
        if threshold > _JUMP * self._lowest:
            logging.getLogger(__name__).warning(
                "the whole sampled band has risen by %.0f dB, which is taken for the new floor. If that is a "
                "signal and not the receiver's gain, users under it are missed: give noise_power",
                10 * np.log10(threshold / self._lowest),
            )
            self._lowest = threshold
        self._lowest = min(self._lowest, threshold)


def _bins_of(user: PrimaryUser, waveform: Waveform) -> np.ndarray:
    """Which subcarriers lie in the user's band, or else nearest to it."""
    low, high = user.band(waveform)
    if high <= -waveform.samp_rate / 2 or low >= waveform.samp_rate / 2:
        raise ValueError(f"the band of {user.name!r} is outside the sampled band: it cannot be sensed")
    distance = np.abs(waveform.offsets - np.clip(waveform.offsets, low, high))
    return distance == distance.min()
