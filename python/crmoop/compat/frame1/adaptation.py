"""What the transmitter learns from feedback: the channel, and how much margin the modem needs."""

import numpy as np

from ...dsp.arrays import smoothed
from ...modem.frame.feedback import Feedback
from .header import FRAME_NUMBERS

_MARGIN_DB = (0.0, 1.0, 15.0)  # least, first, most
_STEP_DB = (0.08, 0.4)  # for a stray bad packet, and for one of many
_TROUBLE_FRAMES = 8
_PACKETS_PER_FRAME = 8  # a frame of more counts as this many, since they fail together
_EASE_DB = 0.02  # for each sounding frame, or a margin too high to send anything would stay for ever
_DRIFT_PER_SECOND = 10.0  # how fast the variance of a carrier's power gain grows, over that gain squared
_TREND_RATE = 0.4
_MEMORY = 5.0  # seconds; older feedback is of no use


class LinkEstimate:
    """The channel's power gain on each carrier, from frames that were each loaded differently.

    A carrier that was sent with next to no power says next to nothing about its channel, so each one
    has a scalar Kalman filter: a loud carrier follows its newest measurement, a quiet one keeps its
    last good value and grows uncertain.
    """

    def __init__(self, target_per: float) -> None:
        self.margin_db = _MARGIN_DB[1]
        self.heard = -np.inf  # when feedback last came
        self._target_per = target_per
        self._trouble = 0.0  # bad packets of late
        self._sent: dict[int, tuple[float, np.ndarray, bool]] = {}
        self._estimated = -np.inf  # when the frame behind the estimate was sent

    def remember(self, frame: int, power: np.ndarray, has_data: bool, now: float) -> None:
        """Note the watts on each carrier of a frame's known rows."""
        self._sent.pop(frame, None)
        self._sent[frame] = now, power, has_data
        while len(self._sent) > FRAME_NUMBERS // 16 or next(iter(self._sent.values()))[0] < now - _MEMORY:
            del self._sent[next(iter(self._sent))]

    def update(self, feedback: Feedback, now: float) -> bool:
        """Take in a report. False if it is repeated, overtaken, or on a frame that we did not send."""
        if feedback.frame not in self._sent:
            return False
        sent_at, power, has_data = self._sent.pop(feedback.frame)
        if has_data:
            self._adjust_margin(feedback.good, feedback.bad)
        elif self.margin_db > _MARGIN_DB[1]:
            self.margin_db -= _EASE_DB
        if sent_at < self._estimated:
            return False

        power = np.maximum(power, 1e-20 * power.max())
        error = feedback.noise / feedback.rows / power
        measured = np.abs(feedback.gain) ** 2 / power - error
        heard = error <= 10 * np.partition(error, len(error) // 2)[len(error) // 2]
        typical = max(measured[heard].mean(), error.min())
        if sent_at - self._estimated > _MEMORY:
            self._gain, self._variance = np.full(len(power), typical), np.full(len(power), 10 * typical**2)
            self._trend, self._fit, self._change = np.zeros(len(power)), np.zeros(2), np.ones(len(power))
        before = self._gain
        drift = _DRIFT_PER_SECOND * min(sent_at - self._estimated, _MEMORY)
        variance = self._variance + drift * (self._gain + 0.1 * typical) ** 2
        weight = variance / (variance + error * (2 * self._gain + error))
        self._gain = np.maximum(self._gain + weight * (measured - self._gain), 1e-4 * typical)
        self._variance = np.minimum((1 - weight) * variance, 10 * typical**2)
        if sent_at - self._estimated < _MEMORY:
            self._extrapolate(np.log(self._gain / before), sent_at - self._estimated, now - sent_at, weight)
        self._phase = np.exp(1j * np.angle(feedback.gain))
        self.noise = feedback.noise
        self._estimated, self.heard = sent_at, now
        return True

    def _extrapolate(self, change: np.ndarray, interval: float, age: float, weight: np.ndarray) -> None:
        """Foresee the fades that will have deepened by the time that the estimate is used.

        The trend of each gain's logarithm counts for as much as it has lately foretold, which for a still
        channel, whose trend is only noise, is nothing.
        """
        interval = max(interval, 1e-6)
        slope = smoothed(change.clip(-1, 1), 3) / interval
        heard = self._trend * weight**4
        self._fit += (np.array([heard @ slope, heard @ self._trend]) - self._fit) * _TREND_RATE / 2
        self._trend += (slope - self._trend) * _TREND_RATE
        credit = min(max(self._fit[0] / (self._fit[1] + 1e-12), 0), 1.2)
        self._change = np.exp((credit * (age + interval / 2) * self._trend).clip(-3, 0.1))

    def _adjust_margin(self, good: int, bad: int) -> None:
        """Up a step for a bad packet and down a little for a good one: at rest at the target rate."""
        step = _STEP_DB[0] + (_STEP_DB[1] - _STEP_DB[0]) * min(self._trouble / 2, 1)
        weight = min(_PACKETS_PER_FRAME / max(good + bad, 1), 1)
        self._trouble = self._trouble * (1 - 1 / _TROUBLE_FRAMES) + weight * bad
        change = step * (min(weight * bad, 3) - weight * good * self._target_per / (1 - self._target_per))
        self.margin_db = min(max(self.margin_db + change, _MARGIN_DB[0]), _MARGIN_DB[2])

    @property
    def channel(self) -> np.ndarray:
        """The amplitude gain from our antenna to the receiver's samples."""
        return np.sqrt(self._gain) * self._phase

    def safe_snr(self, power: np.ndarray | float) -> np.ndarray:
        """The SNR to count on: less the margin, and less the doubt where a carrier was hardly heard."""
        gain = self._gain * self._change * np.clip(1.2 - np.sqrt(self._variance) / self._gain, 0, 1)
        return power * gain / self.noise * 10 ** (-self.margin_db / 10)
