"""The twin of `forecast` and `adaptation`."""

import math

import numpy as np

from ...dsp.fourier import compiled_passes, transform
from ...dsp.kernel_math import angle, median, norm, phasor, scaled, smoothed
from ...jit.engine import Doubles, Doubles2, Gains, Points2, brief_kernel, callee
from ..frame.feedback import Feedback
from ..frame.frame import SHIFTS_DB
from ..rx.tracker import NEIGHBOURS
from .adaptation import FAINTEST, Adaptation
from .forecast import DOPPLER_SPREAD, HEARD, LAGS, MODEL_ERROR, ChannelForecast, Report
from .information import lookup_tables
from .information_kernels import uncertainty_class

_SERIES_REACH, _SERIES_TERMS = (
    12.0,
    30,
)  # J0's power series is right to 1e-12 there, and Hankel's beyond to 1e-6


class CompiledForecast(ChannelForecast):
    def __init__(self) -> None:
        super().__init__()
        compiled_passes()  # now, and not in mid-stream

    def at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        times, gains, errors = self._stacked()
        return _at(time, times, gains, errors, *self._last, self.mean, self.doppler)

    def _explained(self, ages: np.ndarray, error: float) -> float:
        return _explained(ages, error, self.doppler)

    def _within(self, duration: float) -> float:
        return _within(duration, self.doppler)

    def _heard(self, channel: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        return _heard(channel.astype(complex, copy=False), error)

    def _keep_last(self, report: Report, good: float) -> None:
        _keep_last(*report, *self._last, good)

    def _filled_level(self, report: Report) -> float:
        return _filled_level(*report, *self._last, self.mean, self.doppler)

    def _follow_profile(self, channel: np.ndarray, error: np.ndarray, weight: float) -> float:
        centred = _centred(channel.astype(complex, copy=False), error, self.mean)
        return _follow_profile(self._profile, transform(centred, True, 1 / len(channel)), weight)

    def _change(self, report: Report, earlier: Report) -> float:
        return _change(*report[1:], *earlier[1:])


class CompiledAdaptation(Adaptation):
    _forecast_class = CompiledForecast

    def _channel_of(
        self, feedback: Feedback, watts: np.ndarray, told: np.ndarray, head_symbols: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        gain, rounding = feedback.gain.astype(complex, copy=False), feedback.rounding or 0.0
        return _channel_of(gain, feedback.noise, feedback.rows, rounding, watts, told, head_symbols)

    def _with_phases(self, gain: np.ndarray, reported: np.ndarray) -> np.ndarray:
        return _with_phases(gain, reported)

    def _surprise_db(self, capacity: float, curve: np.ndarray) -> float:
        return _surprise_db(capacity, curve)

    def _watts_sent(self, power: np.ndarray, gain: float) -> np.ndarray:
        return _watts_sent(power, gain)

    def _mean_variance(self, uncertainty: np.ndarray, snr: np.ndarray) -> float:
        return _mean_variance(lookup_tables().variance_db, uncertainty, snr)


@callee
def _covariance(lag: float, doppler: float) -> float:
    """J0 is its power series, or far out Hankel's expansion (Abramowitz and Stegun, 9.1.12 and 9.2.5)."""
    total = 0.0
    for spread in DOPPLER_SPREAD:
        x = abs(2 * np.pi * doppler * spread * lag)
        if x < _SERIES_REACH:
            bessel = term = 1.0
            for n in range(1, _SERIES_TERMS):
                term *= -x * x / (4 * n * n)
                bessel += term
                if abs(term) < 1e-13:
                    break
        else:
            even, odd = 1 - 9 / (128 * x * x), 1 / (8 * x) - 75 / (1024 * x * x * x)
            bessel = math.sqrt(2 / (np.pi * x)) * (
                even * math.cos(x - np.pi / 4) + odd * math.sin(x - np.pi / 4)
            )
        total += bessel * bessel
    return total / len(DOPPLER_SPREAD)


@callee
def _noise(error: float) -> float:
    error = min(error, 1e6)
    return error * (2 + error) + MODEL_ERROR**2


@callee
def _wiener(ages: Doubles, errors: Doubles, reports: Doubles2, doppler: float) -> tuple[Doubles, Doubles]:
    """Each carrier's forecast from its `reports`, and the share explained.

    With C = L D Lᵀ, cᵀ C⁻¹ r is the sum of (L⁻¹ c) (L⁻¹ r) / D. The carriers are eliminated side by side.
    """
    taps, count = reports.shape
    system, cross = np.empty((taps, taps, count)), np.empty((taps, count))
    forecast, explained, ratio = np.zeros(count), np.zeros(count), np.empty(count)
    for i in range(taps):
        cross[i] = _covariance(ages[i], doppler)
        for j in range(i):
            system[i, j] = _covariance(ages[i] - ages[j], doppler)
        for k in range(count):
            system[i, i, k] = 1 + _noise(errors[k])
    for i in range(taps):
        for k in range(count):
            forecast[k] += cross[i, k] * reports[i, k] / system[i, i, k]
            explained[k] += cross[i, k] * cross[i, k] / system[i, i, k]
        for later in range(i + 1, taps):
            for k in range(count):
                ratio[k] = system[later, i, k] / system[i, i, k]
                cross[later, k] -= ratio[k] * cross[i, k]
                reports[later, k] -= ratio[k] * reports[i, k]
            for j in range(i + 1, later + 1):
                for k in range(count):
                    system[later, j, k] -= ratio[k] * system[j, i, k]
    return forecast, explained


@callee
def _remembered(
    time: float, times: Doubles, gains: Doubles, errors: Doubles, mean: float, doppler: float
) -> tuple[Doubles, Doubles]:
    older, explained, cross = np.empty(len(times)), np.empty(len(times)), 0.0
    for k in range(len(times)):
        if not k or times[k] != times[k - 1]:
            cross = _covariance(time - times[k], doppler)
        weight = cross / (1 + _noise(errors[k] / mean))
        older[k], explained[k] = 1 + weight * (gains[k] / mean - 1), weight * cross
    return older, explained


@brief_kernel
def _at(
    time: float,
    times: Doubles,
    gains: Doubles2,
    errors: Doubles2,
    last_times: Doubles,
    last_gains: Doubles,
    last_errors: Doubles,
    mean: float,
    doppler: float,
) -> tuple[np.ndarray, np.ndarray]:
    taps, count = gains.shape
    ages, reports, worst = np.empty(taps), np.empty((taps, count)), np.zeros(count)
    for i in range(taps):
        ages[i] = time - times[i]
        for k in range(count):
            reports[i, k], worst[k] = gains[i, k] / mean - 1, max(worst[k], errors[i, k] / mean)
    forecast, explained = _wiener(ages, worst, reports, doppler)
    older, older_explained = _remembered(time, last_times, last_gains, last_errors, mean, doppler)
    for k in range(count):
        unknown = max(1 - math.sqrt(min(max(explained[k], older_explained[k]), 1.0)), 1e-9)
        gain = max(older[k] if older_explained[k] > explained[k] else 1 + forecast[k], unknown)
        forecast[k], explained[k] = gain * mean, unknown / gain
    return forecast, explained


@brief_kernel
def _explained(ages: Doubles, error: float, doppler: float) -> float:
    errors = np.empty(1)
    errors[0] = error
    return _wiener(ages, errors, np.zeros((len(ages), 1)), doppler)[1][0]


@brief_kernel
def _within(duration: float, doppler: float) -> float:
    total = 0.0
    for step in range(LAGS):
        total += 2 * (1 - (step + 0.5) / LAGS) * _covariance((step + 0.5) / LAGS * duration, doppler)
    return total / LAGS


@brief_kernel
def _heard(channel: Gains, error: Doubles) -> tuple[np.ndarray, np.ndarray, float, float]:
    gain, counted, least, total, count = np.empty(len(error)), np.empty(len(error)), math.inf, 0.0, 0
    for k in range(len(error)):
        least = min(least, error[k])
    for k in range(len(error)):
        is_heard = error[k] <= HEARD * least
        gain[k], counted[k] = (norm(channel[k]) - error[k], error[k]) if is_heard else (0.0, math.inf)
        total, count = total + gain[k], count + is_heard
    return gain, counted, total / count, least


@brief_kernel
def _keep_last(
    time: float, gain: Doubles, error: Doubles, times: Doubles, gains: Doubles, errors: Doubles, good: float
) -> None:
    for k in range(len(gain)):
        if error[k] < math.inf and error[k] <= max(good, errors[k]):
            times[k], gains[k], errors[k] = time, gain[k], error[k]


@brief_kernel
def _filled_level(
    time: float,
    gain: Doubles,
    error: Doubles,
    times: Doubles,
    gains: Doubles,
    errors: Doubles,
    mean: float,
    doppler: float,
) -> float:
    older, total = _remembered(time, times, gains, errors, mean, doppler)[0], 0.0
    for k in range(len(gain)):
        total += gain[k] if error[k] < math.inf else older[k] * mean
    return total / len(gain)


@brief_kernel
def _centred(channel: Gains, error: Doubles, mean: float) -> np.ndarray:
    """In units of the `mean` gain, which single precision holds at any level."""
    centred, step = np.empty((1, len(channel)), np.complex64), 0j
    for k in range(len(channel)):
        centred[0, k] = scaled(channel[k], 1 / math.sqrt(mean)) if error[k] < math.inf else 0j
        step += centred[0, k] * centred[0, k - 1].conjugate() if k else 0j
    slope = angle(step)
    for k in range(len(channel)):
        centred[0, k] *= phasor(-slope * k)
    return centred


@brief_kernel
def _follow_profile(profile: Doubles, response: Points2, weight: float) -> float:
    total = squares = 0.0
    for n in range(len(profile)):
        profile[n] += weight * (norm(np.complex128(response[0, n])) - profile[n])
        total, squares = total + profile[n], squares + profile[n] * profile[n]
    return total * total / (squares + 1e-300)


@brief_kernel
def _change(gain: Doubles, error: Doubles, old_gain: Doubles, old_error: Doubles) -> float:
    total, count = 0.0, 0
    for k in range(len(gain)):
        if error[k] + old_error[k] < math.inf:
            step = math.sqrt(abs(gain[k] + error[k])) - math.sqrt(abs(old_gain[k] + old_error[k]))
            total, count = total + step * step - (error[k] + old_error[k]) / 2, count + 1
    return total / count if count else math.nan


@brief_kernel
def _channel_of(
    gain: Gains,
    noise: Doubles,
    symbols: int,
    rounding: float,
    watts: Doubles,
    told: Doubles,
    head_symbols: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    count, width, heard, sent = len(gain), NEIGHBOURS, 0.0, 0.0
    channel, error, untold, is_told = (
        np.empty(count, np.complex128),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    for k in range(count):
        channel[k], error[k], is_told[k] = scaled(gain[k], 1 / math.sqrt(watts[k])), noise[k], told[k] > 0
        untold[k] = math.sqrt(watts[k]) / told[k] if told[k] else 0.0
        heard, sent = heard + norm(gain[k]), sent + watts[k]
    usual, nearby, share = median(error), smoothed(untold, width), smoothed(is_told, width)
    for k in range(count):
        blur = ((untold[k] - nearby[k] / max(share[k], 1e-9)) * told[k]) ** 2 * heard / sent
        error[k] = (noise[k] / (symbols if told[k] else min(symbols, head_symbols)) + blur) / watts[
            k
        ] + rounding * heard / sent
    return channel, error, usual


@brief_kernel
def _mean_variance(table: Doubles, uncertainty: Doubles, snr: Doubles) -> float:
    total = weights = 0.0
    for k in range(len(snr)):
        weight = snr[k] / (1 + snr[k]) + 1e-30
        total, weights = total + table[uncertainty_class(uncertainty[k])] * weight, weights + weight
    return total / weights


@brief_kernel
def _with_phases(gain: Doubles, reported: Gains) -> np.ndarray:
    channel = np.empty(len(gain), np.complex128)
    for k in range(len(gain)):
        size = abs(reported[k])
        channel[k] = scaled(reported[k], math.sqrt(gain[k]) / size) if size else math.sqrt(gain[k])
    return channel


@brief_kernel
def _surprise_db(capacity: float, curve: Doubles) -> float:
    met, above = capacity + 1e-9, 0
    while above < len(curve) and curve[above] <= met:
        above += 1
    if above in (0, len(curve)):
        return SHIFTS_DB[max(above - 1, 0)]
    share = math.log(met / curve[above - 1]) / math.log(curve[above] / curve[above - 1])
    return SHIFTS_DB[above - 1] + share * (SHIFTS_DB[above] - SHIFTS_DB[above - 1])


@brief_kernel
def _watts_sent(power: Doubles, gain: float) -> np.ndarray:
    watts, most = np.empty(len(power)), 0.0
    for k in range(len(power)):
        most = max(most, power[k])
    for k in range(len(power)):
        watts[k] = max(power[k], FAINTEST * most) * gain
    return watts
