"""Each carrier's power gain at the time of the next frame, from reports on earlier ones.

The model is Clarke's: a Rayleigh gain of mean m, whose covariance at a lag t is m² J0(2π f t)², for a Doppler
frequency f. The forecast is Wiener's, from the last few reports. So it averages a still channel,
extrapolates a slow one, and slides to m as the reports go stale or a carrier goes unheard. Power gains are
used because each burst comes with a phase of its own.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import j0

from ...dsp.arrays import power

_TAPS = 5  # reports that the Wiener filter combines
LAGS = 16  # at which the covariance within a frame is summed
_LEAST_SPACING = 3e-3  # seconds between the reports that are kept: closer ones add little but noise
MODEL_ERROR = 0.02  # of a gain, which no report is believed to beat
_MEAN_TIME = 1.0  # seconds over which m is averaged
_BREAK = 0.4  # seconds without a report, after which the forecast starts afresh
_INCREMENTS = 25  # changes between reports, from which f is taken
_ROBUST_MEAN = 0.65  # this quantile of squares is close to their mean, and a single jump does not move it
#: The mean square change of a Rayleigh amplitude over its mean square, once it has forgotten its past.
_UNRELATED = 2 - math.pi / 2
_TELLING = 0.2  # of `_UNRELATED`, up to which a change tells f well
_FAST = 8.0  # Hz, from where the receiver's measure within a frame is the better
DOPPLER_SPREAD = np.array([0.75, 1.0, 1.3])  # f is known no better than this, so the forecast suits each
_LEAST_DOPPLER = 0.3  # Hz. So a carrier that the allocator has turned off is tried again within a second
_UNKNOWN_DOPPLER = 100.0  # Hz. Until f is measured, no report is trusted for long
HEARD = 100.0  # times the least error, beyond which a carrier's report is left out
_GOOD = 0.1  # of m: a report with less error replaces any older one as a carrier's last
_GAIN_STEP = 2.0  # noise and signal that both move by more than this mean that the receiver's gain did


class Report(NamedTuple):
    """The channel as it was measured, with one entry for each carrier."""

    time: Any  # seconds: one float, or an array where each carrier has a time of its own
    gain: np.ndarray  # the power gain, less the bias that its error adds
    error: np.ndarray  # the variance of the complex gain's estimate; infinite where nothing was heard


class ChannelForecast:
    """Channel prediction: `add` each report, and ask for the channel `at` a later time.

    Attributes:
        doppler: f, in hertz.
        mean: m, the power gain averaged over the carriers and the last second.
        branches: The frequency diversity: how many parts of the band fade apart from each other.
    """

    def __init__(self) -> None:
        self.doppler = _UNKNOWN_DOPPLER
        self.branches = 1.0
        self.mean = 0.0
        self._reports: list[Report] = []
        self._rates: deque[float] = deque(maxlen=_INCREMENTS)
        self._profile = np.zeros(0)
        self._stack: tuple[np.ndarray, ...] | None = None
        self._noise = 0.0
        self._span = 0.0
        self._count = 0

    def add(self, time: float, channel: np.ndarray, error: np.ndarray, noise: float, doppler: float) -> None:
        """Take in one report.

        Args:
            time: When the channel was measured, in seconds.
            channel: Each carrier's complex gain.
            error: The variance of each gain's error.
            noise: The receiver's median noise power, which shows when its own gain has changed.
            doppler: The receiver's measure of f in hertz, or 0 if it has none.
        """
        gain, error, level, least_error = self._heard(channel, error)
        report = Report(time, gain, error)
        least_level = least_error / 10  # keeps m positive when a report is all noise
        level = max(level, least_level)
        if not self._reports or time - self._reports[-1].time > _BREAK or self._is_rescaled(level, noise):
            self._restart(report, level)
        self._keep_last(report, _GOOD * self.mean)
        self._noise = noise

        weight = self._count_report(time)
        self.mean += weight * (max(self._filled_level(report), least_level) - self.mean)
        self.branches = self._follow_profile(channel, error, weight) or 1.0
        self._measure_doppler(report, doppler)

        if len(self._reports) > 1 and self._reports[-1].time - self._reports[-2].time < _LEAST_SPACING:
            self._reports.pop()
        self._reports = [*self._reports, report][-_TAPS:]
        self._stack = None

    def at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Each carrier's expected power gain, and its uncertainty: the share of that gain which is not known.

        Each carrier takes the better of two predictions: Wiener's from the last few reports, or the one from
        its own last good report, which matters while the carrier is switched off.
        """
        times, gains, errors = self._stacked()
        weights, recent_explained = self._wiener(time - times, errors.max(axis=0) / self.mean)
        deviations = gains.T / self.mean - 1  # shape (carriers, reports)
        recent = 1 + (weights * deviations).sum(axis=1)
        older, older_explained = self._remembered(time)
        better = np.where(older_explained > recent_explained, older, recent)
        unknown = _unknown(np.maximum(recent_explained, older_explained))
        gain = np.maximum(better, unknown)
        return gain * self.mean, unknown / gain

    def usual_uncertainty(self, age: float, spacing: float) -> float:
        """Of a carrier at the mean gain, were reports to come every `spacing` seconds and be so old."""
        error = self._reports[-1].error
        known = error[error < np.inf]
        ages = age + max(spacing, _LEAST_SPACING) * np.arange(_TAPS)
        explained = self._explained(ages, known.sum() / len(known) / self.mean)
        return max(1 - math.sqrt(min(max(explained, 0), 1)), 1e-9)

    def diversity(self, duration: float) -> float:
        """The branches that a frame of this duration meets, across the band and in time.

        The m that it is compared with has met only so many branches itself, which counts against them.
        """
        own = min(self.doppler / _FAST, 1) / (1 + 2 * self.doppler * self._span)
        return self.branches / (self._within(duration) + own)

    def _restart(self, report: Report, level: float) -> None:
        """Forget the channel, and take `level` for its mean."""
        carriers = len(report.gain)
        self.mean = level
        self._reports = []
        self._count = 0
        self._span = 0.0
        times = np.full(carriers, float(report.time))
        self._last = Report(times, report.gain.copy(), np.full(carriers, np.inf))
        self._profile = np.zeros(carriers)

    def _count_report(self, time: float) -> float:
        """Count a report, and give its weight in the running means: by the time that it stands for."""
        interval = 0.0
        if self._reports:
            interval = time - self._reports[-1].time
        self._count += 1
        self._span = min(self._span + interval, _MEAN_TIME)
        return min((interval + _LEAST_SPACING / self._count) / (self._span + _LEAST_SPACING), 1)

    def _heard(self, channel: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        """A report's gain and error, the mean gain of the carriers that are heard, and the least error."""
        heard = error <= HEARD * error.min()
        gain = np.where(heard, power(channel) - error, 0)
        return gain, np.where(heard, error, np.inf), float(gain[heard].mean()), float(error.min())

    def _keep_last(self, report: Report, good: float) -> None:
        """Update each carrier's last good report: take an error below `good`, or below the one it has."""
        is_good = (report.error < np.inf) & (report.error <= np.maximum(good, self._last.error))
        self._last = Report(*(np.where(is_good, *pair) for pair in zip(report, self._last, strict=True)))

    def _filled_level(self, report: Report) -> float:
        """The mean gain of all carriers. The heard ones alone are those that the allocator found strong."""
        heard = report.error < np.inf
        if heard.all():
            return float(report.gain.mean())
        older, _ = self._remembered(report.time)
        return float(np.where(heard, report.gain, older * self.mean).mean())

    def _follow_profile(self, channel: np.ndarray, error: np.ndarray, weight: float) -> float:
        """By delay, independent branches have powers p. They fade as (Σ p)² / Σ p² equal ones would."""
        self._profile += weight * (_delay_profile(channel * (error < np.inf)) / self.mean - self._profile)
        return float(self._profile.sum() ** 2 / (self._profile @ self._profile + 1e-300))

    def _stacked(self) -> tuple[np.ndarray, ...]:
        """The reports as arrays: times of shape (reports,); gains and errors of (reports, carriers)."""
        if self._stack is None:
            self._stack = tuple(np.array(column, float) for column in zip(*self._reports, strict=True))
        return self._stack

    def _explained(self, ages: np.ndarray, error: float) -> float:
        """The share of a gain's variance that reports of these ages and this relative error explain."""
        return float(self._wiener(ages, np.array([error]))[1][0])

    def _within(self, duration: float) -> float:
        """The mean covariance of two moments within so long."""
        lags = (np.arange(LAGS) + 0.5) / LAGS
        return float(2 * (1 - lags) @ self._covariance(lags * duration) / LAGS)

    def _wiener(self, ages: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve (C + v I) w = c for each carrier, where v is the variance of its reports' error.

        C is the covariance among the reports, and c that between each report and the time to predict. Only v
        differs between carriers, so one eigendecomposition of C serves them all.

        Returns:
            The weights w, shape (carriers, reports); and w · c, the share of the variance that they explain.
        """
        covariance = self._covariance(np.subtract.outer(ages, np.append(ages, 0)))
        cross = covariance[:, -1]
        eigenvalues, eigenvectors = np.linalg.eigh(covariance[:, :-1])
        rotated = cross @ eigenvectors / (eigenvalues + _noise(errors)[:, None])
        weights = rotated @ eigenvectors.T
        return weights, weights @ cross

    def _remembered(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The gain in units of m and the share explained, from each carrier's last good report alone."""
        cross = self._covariance(time - self._last.time)
        weight = cross / (1 + _noise(self._last.error / self.mean))
        return 1 + weight * (self._last.gain / self.mean - 1), weight * cross

    def _covariance(self, lags: np.ndarray) -> np.ndarray:
        """J0(2π f t)² at each lag t in seconds, averaged over the values that f may have."""
        phases = np.multiply.outer(lags, 2 * np.pi * self.doppler * DOPPLER_SPREAD)
        return (j0(phases) ** 2).mean(axis=-1)

    def _measure_doppler(self, report: Report, reported: float) -> None:
        """An amplitude's mean square change in a short time t is m (π f t)² (Rice, 1948).

        The oldest report that is still related shows it best. A fast change is the receiver's to measure.
        """
        rate = None
        for earlier in self._reports:
            lag = report.time - earlier.time
            if lag < _LEAST_SPACING:
                continue
            change = self._change(report, earlier)
            if math.isnan(change):
                continue
            share = change / self.mean / _UNRELATED
            # The change levels off at `_UNRELATED`. The logarithm undoes that, to give (π f t)².
            phase_squared = -_UNRELATED * math.log1p(-min(max(share, 1e-12), 0.95))
            rate = math.sqrt(phase_squared) / (math.pi * lag)
            if share < _TELLING:
                break
        if rate is not None:
            self._rates.append(rate)
            usual_rate = sorted(self._rates)[int(_ROBUST_MEAN * len(self._rates))]
            self.doppler = max(usual_rate, _LEAST_DOPPLER)
        if reported > _FAST:
            self.doppler = reported

    def _change(self, report: Report, earlier: Report) -> float:
        """The mean square change of the amplitudes, beyond their errors. Not a number if none is in both."""
        error = report.error + earlier.error
        both = error < np.inf
        if not both.any():
            return math.nan
        now = np.sqrt(np.abs(report.gain + report.error)[both])
        then = np.sqrt(np.abs(earlier.gain + earlier.error)[both])
        return float(((now - then) ** 2 - error[both] / 2).mean())

    def _is_rescaled(self, level: float, noise: float) -> bool:
        """Whether signal and noise have jumped the same way, as when the receiver's gain is changed."""
        signal_step = math.log(level / self.mean)
        noise_step = math.log(noise / self._noise)
        is_same_way = signal_step * noise_step > 0
        return is_same_way and min(abs(signal_step), abs(noise_step)) > math.log(_GAIN_STEP)


def _noise(error: np.ndarray) -> np.ndarray:
    """The variance of a power gain of 1 whose complex gain has this error."""
    error = np.minimum(error, 1e6)
    return error * (2 + error) + MODEL_ERROR**2


def _unknown(explained: np.ndarray) -> np.ndarray:
    """The power u of the Gaussian error that leaves as much unexplained: 1 - (1 - u)²."""
    return np.maximum(1 - np.sqrt(explained.clip(0, 1)), 1e-9)


def _delay_profile(channel: np.ndarray) -> np.ndarray:
    """The power delay profile, centred on the mean delay, or timing jitter would pass for echoes."""
    slope = np.angle(channel[1:] @ channel[:-1].conj())
    return power(fft.ifft(channel * np.exp(-1j * slope * np.arange(len(channel)))))


def with_least_phase(size: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A channel of these sizes whose echoes come as early as they can: the minimum-phase one.

    Real echoes die away, so it spreads about as the true channel does. The phase is the Hilbert transform of
    the size's logarithm, here mirrored to have no ends.
    """
    heard = np.flatnonzero(error <= HEARD * error.min())
    log_size = np.interp(np.arange(len(size)), heard, np.log(np.abs(size[heard]) + 1e-300))
    phase = fft.irfft(1j * fft.rfft(np.append(log_size, log_size[::-1])))[: len(size)]
    return np.abs(size) * np.exp(1j * phase)
