"""How near a signal comes to a mask, from its measured spectra."""

from collections import deque

import numpy as np

from ..dsp.spectrum import window_sums
from ..model.mask import Mask
from ..model.mask_windows import Nearest as Nearest, sliding_windows
from ..model.waveform import Waveform

_AVERAGE = 0.1  # seconds on the air


class MaskMeter:
    """Averages over the last 100 ms on the air. Windows beyond half the sample rate read as empty."""

    def __init__(self, mask: Mask, waveform: Waveform) -> None:
        self.mask, self.waveform = mask, waveform
        self._windows = sliding_windows(mask.sampled(waveform))
        self._bands = np.vstack([self._windows.bands, self._windows.references])
        self._recent: deque[tuple[float, np.ndarray]] = deque()  # seconds on the air, and joules
        self._on_air = 0.0
        self._worst: Nearest | None = None
        self.latest = Nearest.of(0.0, waveform.center_freq)

    def add(self, spectrum: np.ndarray, seconds: float, duty: float) -> None:
        """The mean watts in each bin, in FFT order, over `seconds` of which this share was on the air."""
        if not np.count_nonzero(spectrum):
            return
        self._recent.append((seconds * duty, window_sums(spectrum, self._bands) * seconds))
        self._on_air += seconds * duty
        while self._on_air - self._recent[0][0] >= _AVERAGE * (1 - 1e-9):
            self._on_air -= self._recent.popleft()[0]
        if self._on_air <= 0 or not len(self._windows.bands):
            return
        means = np.add.reduce([joules for _, joules in self._recent]) / np.float64(self._on_air)
        watts, references = means[: len(self._windows.bands)], means[len(self._windows.bands) :]
        shares = watts / np.maximum(self._windows.allowed(references.max(initial=0.0)), 1e-200)
        index = int(shares.argmax())
        at_hz = (
            self.waveform.center_freq + sum(self._windows.bands[index].tolist()) / 2 * self.waveform.samp_rate
        )
        self.latest = Nearest.of(shares[index], at_hz)
        if self._on_air >= _AVERAGE * (1 - 1e-9):
            self._worst = max(self._worst or self.latest, self.latest)

    @property
    def worst(self) -> Nearest:
        """Of every 100 ms on the air so far, or of all that there has been if that is less."""
        return self._worst or self.latest
