"""Locking on to a frame: fine timing, fine carrier offset, and a first channel estimate from the training.

The two training symbols are equal. So their mean gives the channel, their difference gives the noise, and
the phase between them gives what is left of the carrier offset.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import power
from ..frame.layout import TRAINING_SYMBOLS, Layout
from .noise_level import NOISE_FLOOR
from .symbols import Symbols
from .tracker import Tracker

#: Outside these, the training's amplitude is silence or an overload, and single precision would fail.
MIN_SCALE = 1e-30
MAX_SCALE = 1e30

# The known carrier offset is kept while the training's phase step is within the sum of these three.
_STEP_DEVIATIONS = 4  # standard deviations of the measured step
_STEP_SLACK = 0.15  # radians a symbol
_FADE_STEP = 15  # times the Doppler frequency, at up to which the phase turns in a deep fade

_MISJUDGED = 10  # times: a carrier's noise that may be this far out is worth another try at a header


@dataclass
class Lock:
    """A frame's place, and what its training shows.

    Attributes:
        position: The sample at which the first FFT window starts.
        offset: The carrier offset, in subcarriers.
        scale: The training's root mean square, which is the unit of the gain and the noise.
        gain: Each carrier's gain: the channel times the amplitude that was sent.
        noise: Each carrier's noise power.
        delay: The channel's mean delay, in samples from the FFT window's start.
        optimistic_noise: The noise if the carriers that have gone quiet are believed.
    """

    position: int
    offset: float
    scale: float
    gain: np.ndarray
    noise: np.ndarray
    delay: float
    optimistic_noise: np.ndarray


class Training(NamedTuple):
    """The `gains` that each training symbol shows, of shape (2, carriers) and in units of `scale`."""

    scale: float
    gains: np.ndarray


class Comparison(NamedTuple):
    """What the two training symbols show together. The arrays are as in `Lock`, but not yet smoothed.

    `phase_step` is the radians from the first symbol to the second. `total_snr` is
    |Σ second conj(first) / noise| over the carriers.
    """

    gain: np.ndarray
    noise: np.ndarray
    optimistic_noise: np.ndarray
    phase_step: float
    total_snr: float

    @property
    def step_deviation(self) -> float:
        """The standard deviation of `phase_step`. Its second term is from noise times noise."""
        return math.sqrt(self.total_snr + len(self.gain) / 2) / (self.total_snr + 1e-9)


class TrainingReader:
    """Turns a rough position and carrier offset into a `Lock`. It keeps no state of its own."""

    def __init__(self, layout: Layout, stream: Symbols, tracker: Tracker) -> None:
        self._layout = layout
        self._stream = stream
        self._sync = stream.sync
        self._tracker = tracker

    def lock(
        self, position: int, offset: float, is_expected: bool, known_offset: float | None
    ) -> Generator[int, None, Lock | None]:
        """Wait for the training, and read it again if that shows the timing or the offset to be wrong.

        Args:
            position: About where the first FFT window starts.
            offset: About the carrier offset, in subcarriers.
            is_expected: No search has vouched for this place, which only follows the last frame.
            known_offset: The offset by the frames before, if any. It is more exact than one training's.

        Returns:
            None if there is no training here.
        """
        training = yield from self._read(position, offset)
        if training is not None and is_expected:
            match = self._sync.find_channel(training.gains[:1] + training.gains[1:])
            if match is None:
                return None
            if abs(match.timing_error) > self._layout.waveform.cp_len / 4:  # there was a gap
                position += match.timing_error
                training = yield from self._read(position, offset)
        if training is None:
            return None

        comparison = self._compare(training)
        lock = self._make_lock(position, offset, training.scale, comparison)
        best_offset = self._best_offset(offset, comparison, known_offset)
        timing_error = round(lock.delay - self._sync.nominal_delay)
        if best_offset == offset and abs(timing_error) <= 1:
            return lock

        position += timing_error
        training = yield from self._read(position, best_offset)
        if training is None:
            return None
        return self._make_lock(position, best_offset, training.scale, self._compare(training))

    def noise_hypotheses(self, lock: Lock) -> Iterator[Lock]:
        """The `lock`, and then for a header that fails, the same with other views of the noise."""
        yield lock
        # An interferer has gone.
        if np.any(lock.noise > _MISJUDGED * lock.optimistic_noise):
            yield replace(lock, noise=lock.optimistic_noise)
        # There are new cancellation carriers: strong in the training, with phases that no channel has.
        power_gain = power(lock.gain)
        is_strong = power_gain > _MISJUDGED * lock.noise
        is_suspect = is_strong & self._tracker.near_phase_jump(lock.gain, lock.delay)
        if is_suspect.any():
            yield replace(lock, noise=np.where(is_suspect, lock.noise + _MISJUDGED * power_gain, lock.noise))

    def _best_offset(self, offset: float, comparison: Comparison, known_offset: float | None) -> float:
        """The `known_offset`, unless the training, which was read with `offset`, clearly shows another."""
        measured = offset + self._sync.offset_error(comparison.phase_step)
        step_in_a_fade = _FADE_STEP * 2 * np.pi * self._tracker.memory.fading_doppler
        tolerance = _STEP_DEVIATIONS * comparison.step_deviation + _STEP_SLACK + step_in_a_fade
        if known_offset is not None and abs(measured - known_offset) < self._sync.offset_error(tolerance):
            return known_offset
        return measured

    def _make_lock(self, position: int, offset: float, scale: float, comparison: Comparison) -> Lock:
        """Smooth the gain across carriers, and find the channel's mean delay from it."""
        noise = comparison.noise
        nominal = self._sync.nominal_delay
        gain, _ = self._tracker.smooth(comparison.gain, noise / TRAINING_SYMBOLS, nominal)
        reach = self._layout.waveform.cp_len / 2
        delay = self._sync.mean_delay(gain / np.sqrt(noise))
        delay = min(max(delay, nominal - reach), nominal + reach)
        return Lock(position, offset, scale, gain, noise, delay, comparison.optimistic_noise)

    def _read(self, position: int, offset: float) -> Generator[int, None, Training | None]:
        """Wait for the training's symbols. None if they are silence or an overload."""
        symbols = yield from self._stream.read(position, offset, 0, TRAINING_SYMBOLS)
        scale = float(np.sqrt(np.mean(np.abs(symbols).astype(float) ** 2)))
        if not MIN_SCALE < scale < MAX_SCALE:
            return None
        return Training(scale, symbols * (self._layout.training.conj() / np.float32(scale)))

    def _compare(self, training: Training) -> Comparison:
        """The phase step is found twice: with all carriers alike, and then weighted by their noise."""
        scale = training.scale
        first, second = training.gains
        correlation = np.mean(2 * second * first.conj() / (power(first) + power(second) + NOISE_FLOOR))
        second = second * np.complex64(np.exp(-1j * np.angle(correlation)))

        running = self._tracker.memory.noise
        measured = running.from_training(power(second - first) / 2 * scale**2)
        noise = np.maximum(running.cautious(measured) / scale**2, NOISE_FLOOR)
        optimistic_noise = np.maximum(measured / scale**2, NOISE_FLOOR)

        product = complex(np.sum(second * first.conj() / noise))
        phase_step = float(np.angle(correlation) + np.angle(product))
        return Comparison((first + second) / 2, noise, optimistic_noise, phase_step, abs(product))
