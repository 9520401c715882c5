"""A receiver's estimates, made into a trace of the channel alone."""

import numpy as np

from ...model.scenario import Scenario
from ...modem.frame.feedback import Feedback

_MOST_VALUES = 1 << 24  # 128 MiB, which `link.trace` can still read
_LEAST_TOLD = 0.25  # of the carriers: from fewer, most of a row would be guessed
_EVEN_SNR = 10.0  # from here up on every carrier, water-filling is level within 0.4 dB


class ChannelTrace:
    """One row for each `link.trace_interval`, from the first frame in it whose amplitudes are known.

    A receiver sees the channel times the amplitudes sent, the path gain, its own gain, and its timing.

    - A frame's table tells the amplitudes against the strongest. A table with no steps in it may be one that
      leaves them out, so it counts only where the `scenario` gives the transmitter no cause for any.
    - Carriers that are not told, as in a notch, are interpolated.
    - The watts are never told. While the table stays the same they are taken to, and a change of level is
      the channel's. When it changes, the level is carried over, and `level_breaks` counts that.
    - Each row is moved to a mean delay of zero, and the whole is scaled to a mean power gain of 1.

    An interval with no such frame repeats the row before, and `held` counts it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.interval = scenario.link.trace_interval
        self._carriers = np.array(scenario.waveform.carriers)
        self._is_unshaped = not (scenario.primary_users or scenario.masks)
        self._is_open_loop = scenario.transmitter.open_loop
        self._rows: list[np.ndarray] = []
        self._ever_told = np.zeros(len(self._carriers), bool)
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # a frame's amplitudes and its response
        self._start, self._level = 0.0, 1.0
        self.held = self.level_breaks = 0
        self.is_full = False

    def take(self, report: Feedback, told: np.ndarray, time: float) -> None:
        if self.is_full or not self._is_usable(report, told):
            return
        response = np.divide(report.gain, told, out=np.zeros(len(told), complex), where=told > 0)
        if self._last is None:
            self._start = time
        elif not np.array_equal(told, self._last[0]):
            both = (told > 0) & (self._last[0] > 0)
            if not both.any():
                return
            self._level *= float(np.linalg.norm(self._last[1][both]) / np.linalg.norm(response[both]))
            self.level_breaks += 1
        self._last = told, response
        due = int((time - self._start) / self.interval) + 1 - len(self._rows)
        self.is_full = (len(self._rows) + due) * len(told) > _MOST_VALUES
        if due > 0 and not self.is_full:
            self._rows += self._rows[-1:] * (due - 1) + [self._row(self._level * response, told > 0)]
            self.held += due - 1
            self._ever_told |= told > 0

    def rows(self) -> np.ndarray:
        """Across the carriers in use. There are none if no frame told its amplitudes."""
        rows = np.array(self._rows, np.complex64).reshape(-1, len(self._carriers))
        return rows / np.float32(np.sqrt(np.mean(np.abs(rows) ** 2, dtype=float))) if len(rows) else rows

    @property
    def unmeasured(self) -> list[int]:
        """The carriers that are interpolated in every row."""
        return self._carriers[~self._ever_told].tolist()

    def __len__(self) -> int:
        return len(self._rows)

    def _is_usable(self, report: Feedback, told: np.ndarray) -> bool:
        if report.bad or np.mean(told > 0) < _LEAST_TOLD:
            return False
        if np.ptp(told[told > 0]):
            return True
        is_strong = np.all(np.abs(report.gain) ** 2 >= _EVEN_SNR * report.noise)
        return self._is_unshaped and (self._is_open_loop or bool(is_strong))

    def _row(self, response: np.ndarray, is_told: np.ndarray) -> np.ndarray:
        carriers = self._carriers
        turn = np.angle(np.sum((response[1:] * response[:-1].conj())[np.diff(carriers) == 1]))
        centred = response * np.exp(-1j * turn * carriers)
        return np.interp(carriers, carriers[is_told], centred[is_told]).astype(np.complex64)
