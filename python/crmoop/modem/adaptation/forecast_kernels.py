"""`ChannelForecast` and `Adaptation` with their per-carrier arithmetic compiled by Numba.

Each kernel stands in for the method of the same name, and the model is explained in `forecast`. An array has
one entry for each carrier k, unless its shape is given. `mean` is the mean power gain m, and `doppler` is f
in hertz. An infinite error marks a carrier that was not heard.
"""

import math

import numpy as np

from ...dsp.fourier import load_fft, transform
from ...dsp.kernel_math import angle, median, norm, phasor, scaled, smoothed
from ...jit import Doubles, Doubles2, Gains, Points2, callee, kernel
from ..frame.feedback import Feedback
from ..frame.frame import SHIFTS_DB
from ..frame.layout import SMOOTHED_OVER
from .adaptation import FAINTEST, Adaptation
from .forecast import DOPPLER_SPREAD, HEARD, LAGS, MODEL_ERROR, ChannelForecast, Report
from .information import lookup_tables
from .information_kernels import uncertainty_class

# Up to this argument, J0's power series is right to 1e-12. Beyond it, Hankel's expansion is right to 1e-6.
_SERIES_REACH = 12.0
_SERIES_TERMS = 30


class CompiledForecast(ChannelForecast):
    def __init__(self) -> None:
        super().__init__()
        load_fft()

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
        gain = feedback.gain.astype(complex, copy=False)
        rounding = feedback.rounding or 0.0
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
    """J0(2π f t)² at a lag of t seconds, averaged over the values that f may have.

    J0 is its power series, or far out Hankel's expansion (Abramowitz and Stegun, 9.1.12 and 9.2.5).
    """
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
            even = 1 - 9 / (128 * x * x)
            odd = 1 / (8 * x) - 75 / (1024 * x * x * x)
            bessel = math.sqrt(2 / (np.pi * x)) * (
                even * math.cos(x - np.pi / 4) + odd * math.sin(x - np.pi / 4)
            )
        total += bessel * bessel
    return total / len(DOPPLER_SPREAD)


@callee
def _noise(error: float) -> float:
    """The variance of a power gain of 1 whose complex gain has this error."""
    error = min(error, 1e6)
    return error * (2 + error) + MODEL_ERROR**2


@callee
def _wiener(ages: Doubles, errors: Doubles, reports: Doubles2, doppler: float) -> tuple[Doubles, Doubles]:
    """Each carrier's forecast from its `reports`, and the share explained.

    `reports` has the shape (taps, carriers), holds r = gain / m - 1, and is overwritten. The forecast is
    cᵀ C⁻¹ r, where C is the covariance among the reports with their errors, and c their covariance with the
    time to predict. With C = L D Lᵀ, that is the sum of (L⁻¹ c) (L⁻¹ r) / D, so forward elimination will do.
    The carriers are the innermost loop, so that their small systems are solved side by side, in SIMD.
    """
    taps, count = reports.shape
    system = np.empty((taps, taps, count))
    cross = np.empty((taps, count))
    forecast = np.zeros(count)
    explained = np.zeros(count)
    ratio = np.empty(count)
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
    """The gain in units of m, and the share explained, from each carrier's last good report alone.

    Neighbouring carriers were mostly heard at the same time, so the covariance is reused along such a run.
    """
    older = np.empty(len(times))
    explained = np.empty(len(times))
    cross = 0.0
    for k in range(len(times)):
        if not k or times[k] != times[k - 1]:
            cross = _covariance(time - times[k], doppler)
        weight = cross / (1 + _noise(errors[k] / mean))
        older[k] = 1 + weight * (gains[k] / mean - 1)
        explained[k] = weight * cross
    return older, explained


@kernel(keep_gil=True)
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
    """Each carrier's expected power gain at `time`, and the share of that gain which is not known.

    `gains` and `errors` are the recent reports, shape (taps, carriers). The `last_` arrays are each carrier's
    last good report. The results overwrite `forecast` and `explained`, which saves two allocations.
    """
    taps, count = gains.shape
    ages = np.empty(taps)
    reports = np.empty((taps, count))
    worst = np.zeros(count)
    for i in range(taps):
        ages[i] = time - times[i]
        for k in range(count):
            reports[i, k] = gains[i, k] / mean - 1
            worst[k] = max(worst[k], errors[i, k] / mean)
    forecast, explained = _wiener(ages, worst, reports, doppler)
    older, older_explained = _remembered(time, last_times, last_gains, last_errors, mean, doppler)
    for k in range(count):
        unknown = max(1 - math.sqrt(min(max(explained[k], older_explained[k]), 1.0)), 1e-9)
        gain = max(older[k] if older_explained[k] > explained[k] else 1 + forecast[k], unknown)
        forecast[k] = gain * mean
        explained[k] = unknown / gain
    return forecast, explained


@kernel(keep_gil=True)
def _explained(ages: Doubles, error: float, doppler: float) -> float:
    """The share of a gain's variance that reports of these ages and this relative error explain."""
    errors = np.empty(1)
    errors[0] = error
    return _wiener(ages, errors, np.zeros((len(ages), 1)), doppler)[1][0]


@kernel(keep_gil=True)
def _within(duration: float, doppler: float) -> float:
    """The mean covariance of two moments within `duration` seconds, by the midpoint rule."""
    total = 0.0
    for step in range(LAGS):
        total += 2 * (1 - (step + 0.5) / LAGS) * _covariance((step + 0.5) / LAGS * duration, doppler)
    return total / LAGS


@kernel(keep_gil=True)
def _heard(channel: Gains, error: Doubles) -> tuple[np.ndarray, np.ndarray, float, float]:
    """A report's power gains and errors, the mean gain of the heard carriers, and the least error."""
    gain = np.empty(len(error))
    counted = np.empty(len(error))
    least = math.inf
    total = 0.0
    count = 0
    for k in range(len(error)):
        least = min(least, error[k])
    for k in range(len(error)):
        if error[k] <= HEARD * least:
            gain[k] = norm(channel[k]) - error[k]
            counted[k] = error[k]
            total += gain[k]
            count += 1
        else:
            gain[k] = 0.0
            counted[k] = math.inf
    return gain, counted, total / count, least


@kernel(keep_gil=True)
def _keep_last(
    time: float, gain: Doubles, error: Doubles, times: Doubles, gains: Doubles, errors: Doubles, good: float
) -> None:
    """Update each carrier's last good report in `times`, `gains` and `errors`, in place."""
    for k in range(len(gain)):
        if error[k] < math.inf and error[k] <= max(good, errors[k]):
            times[k] = time
            gains[k] = gain[k]
            errors[k] = error[k]


@kernel(keep_gil=True)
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
    """The mean gain of all carriers, with an unheard one predicted from its last good report."""
    older = _remembered(time, times, gains, errors, mean, doppler)[0]
    total = 0.0
    for k in range(len(gain)):
        total += gain[k] if error[k] < math.inf else older[k] * mean
    return total / len(gain)


@kernel(keep_gil=True)
def _centred(channel: Gains, error: Doubles, mean: float) -> np.ndarray:
    """The channel with its mean delay taken out, shape (1, carriers), ready for the inverse FFT.

    It is in units of the `mean` gain, which single precision holds at any level.
    """
    centred = np.empty((1, len(channel)), np.complex64)
    step = 0j
    for k in range(len(channel)):
        centred[0, k] = scaled(channel[k], 1 / math.sqrt(mean)) if error[k] < math.inf else 0j
        step += centred[0, k] * centred[0, k - 1].conjugate() if k else 0j
    slope = angle(step)
    for k in range(len(channel)):
        centred[0, k] *= phasor(-slope * k)
    return centred


@kernel(keep_gil=True)
def _follow_profile(profile: Doubles, response: Points2, weight: float) -> float:
    """Average the impulse `response`, shape (1, delays), into the `profile` p; give (Σ p)² / Σ p²."""
    total = squares = 0.0
    for n in range(len(profile)):
        profile[n] += weight * (norm(np.complex128(response[0, n])) - profile[n])
        total += profile[n]
        squares += profile[n] * profile[n]
    return total * total / (squares + 1e-300)


@kernel(keep_gil=True)
def _change(gain: Doubles, error: Doubles, old_gain: Doubles, old_error: Doubles) -> float:
    """The mean square change of the amplitudes beyond their errors. NaN if no carrier was heard twice."""
    total = 0.0
    count = 0
    for k in range(len(gain)):
        if error[k] + old_error[k] < math.inf:
            step = math.sqrt(abs(gain[k] + error[k])) - math.sqrt(abs(old_gain[k] + old_error[k]))
            total = total + step * step - (error[k] + old_error[k]) / 2
            count += 1
    return total / count if count else math.nan


@kernel(keep_gil=True)
def _channel_of(
    gain: Gains,
    noise: Doubles,
    symbols: int,
    rounding: float,
    watts: Doubles,
    told: Doubles,
    head_symbols: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The complex channel gain / √watts, the variance of its error, and the median noise.

    The first pass prepares what is smoothed across carriers, and the second adds up the error. In between,
    `error` holds a copy of the noise for the median.
    """
    count = len(gain)
    width = SMOOTHED_OVER
    heard = 0.0
    sent = 0.0
    channel = np.empty(count, np.complex128)
    error = np.empty(count)
    untold = np.empty(count)
    is_told = np.empty(count)
    for k in range(count):
        channel[k] = scaled(gain[k], 1 / math.sqrt(watts[k]))
        error[k] = noise[k]
        is_told[k] = told[k] > 0
        untold[k] = math.sqrt(watts[k]) / told[k] if told[k] else 0.0
        heard += norm(gain[k])
        sent += watts[k]
    usual = median(error)
    nearby = smoothed(untold, width)
    share = smoothed(is_told, width)
    for k in range(count):
        blur = ((untold[k] - nearby[k] / max(share[k], 1e-9)) * told[k]) ** 2 * heard / sent
        known_symbols = symbols if told[k] else min(symbols, head_symbols)
        quantisation = rounding * heard / sent
        error[k] = (noise[k] / known_symbols + blur) / watts[k] + quantisation
    return channel, error, usual


@kernel(keep_gil=True)
def _mean_variance(table: Doubles, uncertainty: Doubles, snr: Doubles) -> float:
    """The mean of the gains' variance in dB², weighted by SNR / (1 + SNR). `table` is by uncertainty."""
    total = weights = 0.0
    for k in range(len(snr)):
        weight = snr[k] / (1 + snr[k]) + 1e-30
        total += table[uncertainty_class(uncertainty[k])] * weight
        weights += weight
    return total / weights


@kernel(keep_gil=True)
def _with_phases(gain: Doubles, reported: Gains) -> np.ndarray:
    """A complex channel with this power `gain`, and the phases that were `reported`."""
    channel = np.empty(len(gain), np.complex128)
    for k in range(len(gain)):
        size = abs(reported[k])
        channel[k] = scaled(reported[k], math.sqrt(gain[k]) / size) if size else math.sqrt(gain[k])
    return channel


@kernel(keep_gil=True)
def _surprise_db(capacity: float, curve: Doubles) -> float:
    """The shift in dB at which the `curve`, given at `SHIFTS_DB`, meets `capacity`. Linear in its log."""
    met = capacity + 1e-9
    above = 0
    while above < len(curve) and curve[above] <= met:
        above += 1
    if above in (0, len(curve)):
        return SHIFTS_DB[max(above - 1, 0)]
    share = math.log(met / curve[above - 1]) / math.log(curve[above] / curve[above - 1])
    return SHIFTS_DB[above - 1] + share * (SHIFTS_DB[above] - SHIFTS_DB[above - 1])


@kernel(keep_gil=True)
def _watts_sent(power: Doubles, gain: float) -> np.ndarray:
    """Each carrier's power after the limiter's `gain`, never quite zero."""
    watts = np.empty(len(power))
    most = 0.0
    for k in range(len(power)):
        most = max(most, power[k])
    for k in range(len(power)):
        watts[k] = max(power[k], FAINTEST * most) * gain
    return watts
