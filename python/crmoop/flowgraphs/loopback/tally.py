"""The loopback's bookkeeping: what was allocated, and what the samples held."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...dsp.spectrum import Hearing
from ...model.fading import Fading
from ...model.primary_user import PrimaryUser
from ...model.scenario import Scenario
from ...model.user_signal import noise_and_interference
from ...protection.mask_meter import MaskMeter
from ..user_tally import TimeMean, UserTally


class Interval(NamedTuple):
    """The measured `watts` at each user, by name. `UserTally.add_measurement` describes the times."""

    start: float
    stop: float
    reach: float
    watts: dict[str, float]


@dataclass
class Picture:
    """For the plot: the stretch of the run with the most primary users on the air."""

    users: tuple[PrimaryUser, ...] = ()
    spectrum: np.ndarray = field(default_factory=lambda: np.zeros(0))
    spectra: int = 0
    time: float = 0.0
    gamma: np.ndarray | None = None
    power: np.ndarray | None = None


class Tally:
    """Only this sees the simulator's true channel; nothing flows from here back into the link."""

    def __init__(self, scenario: Scenario, fading: Fading) -> None:
        self._scenario, self._fading = scenario, fading
        self.end = np.inf
        self.users = [UserTally(user) for user in scenario.primary_users]
        self._hearing = Hearing(scenario.primary_users, scenario.waveform)
        self.masks = [MaskMeter(mask, scenario.waveform) for mask in scenario.masks]
        self._joules, self._on_air = np.zeros(1), 0.0  # in each bin, and the seconds that they took
        self.shannon, self.power, self.alpha = TimeMean(), TimeMean(), TimeMean()
        self.allocated = TimeMean()
        self.picture = Picture()
        self._noise = self._noise_of(scenario.primary_users)  # which loads their filter before the stream
        self._last: tuple[float, float, float, float, dict[str, float]] | None = None
        self._crowd = -1
        #: If set, it is called with each measurement.
        self.observer: Callable[[Interval], None] | None = None

    @property
    def spectrum_on_air(self) -> np.ndarray:
        """The mean watts in each bin while we were transmitting, which is what masks go by."""
        return self._joules / (self._on_air or np.inf)

    def add_allocation(
        self, time: float, power: np.ndarray, alpha: float, predicted: dict[str, float]
    ) -> None:
        """An allocation that holds from `time` until the next one."""
        if self._last is not None and self._last[0] < self.end:
            start, rate, watts, last_alpha, last_predicted = self._last
            stop = min(time, self.end)
            self.shannon.add(rate, stop - start)
            self.allocated.add(watts, stop - start)
            self.alpha.add(last_alpha, stop - start)
            for entry in self.users:
                if entry.user.name in last_predicted and entry.is_protected(start, stop):
                    entry.predicted.add(last_predicted[entry.user.name], stop - start)
        waveform, link = self._scenario.waveform, self._scenario.link
        on_air = tuple(user for user in self._scenario.primary_users if user.is_on_air(time))
        if self._noise[0] != on_air:
            self._noise = self._noise_of(on_air)
        gamma = link.path_gain * np.abs(self._fading.response(time)) ** 2 / self._noise[1]
        rate = float(np.log2(1 + gamma * power[waveform.bins]).sum()) / waveform.symbol_time
        self._last = time, rate, float(power.sum()), alpha, predicted
        if len(on_air) >= self._crowd and time < self.end:
            self._crowd = len(on_air)
            self.picture.time, self.picture.gamma, self.picture.power = time, gamma, power[waveform.bins]

    def _noise_of(self, users: tuple[PrimaryUser, ...]) -> tuple[tuple[PrimaryUser, ...], np.ndarray]:
        waveform, link = self._scenario.waveform, self._scenario.link
        return users, noise_and_interference(waveform, link.noise_power, users)[waveform.bins]

    def add_spectrum(
        self, start: float, stop: float, spectrum: np.ndarray, duty: float = 1.0, reach: float = 0.0
    ) -> None:
        """The measured watts in each bin from `start` to `stop`, of which the share `duty` was on the air."""
        if start >= self.end:
            return
        self.power.energy += float(spectrum.sum()) * (stop - start)
        self.power.time += min(stop, self.end) - start
        self._joules = self._joules + spectrum * (stop - start)
        self._on_air += duty * (stop - start)
        for meter in self.masks:
            meter.add(spectrum, stop - start, duty)
        heard = zip(self._scenario.primary_users, self._hearing(spectrum).tolist(), strict=True)
        watts = {user.name: in_band * user.coupling for user, in_band in heard}
        for entry in self.users:
            entry.add_measurement(watts[entry.user.name], start, stop, self.end, reach)
        if self.observer:
            self.observer(Interval(start, stop, reach, watts))
        picture = self.picture
        span = max(start - reach, 0.0), min(stop + reach, self.end)
        users = tuple(entry.user for entry in self.users if entry.is_protected(*span))
        if len(users) > len(picture.users) or not picture.spectra:
            picture.users, picture.spectrum, picture.spectra = users, np.zeros(len(spectrum)), 0
        if users == picture.users:
            picture.spectra += 1
            picture.spectrum += (spectrum - picture.spectrum) / picture.spectra
