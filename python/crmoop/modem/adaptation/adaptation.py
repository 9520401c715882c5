"""What the transmitter learns from feedback, and what it then expects of the next frame."""

import math
from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import power, smoothed
from ...model.waveform import Waveform
from ..frame.feedback import Feedback
from ..frame.frame import SHIFTS_DB, Frame
from ..frame.header_words import FRAME_NUMBERS
from ..rx.tracker import NEIGHBOURS
from .forecast import ChannelForecast, with_least_phase
from .information import spread_db
from .margin import Margin
from .outlook import Outlook

_MEMORY = 5.0  # seconds; older feedback is of no use
_FIRST_UNKNOWNS = 0.015  # enough pilots for a channel that has not been measured
_LENGTHS = (1.0, 0.6, 0.36)  # of the longest frame
_MOST_CYCLES = 1.2  # of the Doppler frequency in a frame, which the receiver's fit can follow
_REVIEW = 8  # reports between choices of the frame's length
FAINTEST = 1e-20  # of the strongest carrier: stands in for no power, by which a report is divided
_DB_PER_BIT = 10 * math.log10(2)


@dataclass
class _Sent:
    """`gain` is what the limiter did to the frame's power. `spread_db` is its margin for fades."""

    end: float
    frame: Frame
    fading: float
    spread_db: float
    is_adapted: bool
    gain: float = 1.0
    is_judged: bool = False


class Adaptation:
    """`heard` is when feedback last came. `channel` and `noise` are there from then on."""

    _forecast_class = ChannelForecast

    def __init__(self, waveform: Waveform, target_per: float, max_symbols: int) -> None:
        self.heard, self.margin_db, self.symbols = -math.inf, 0.0, max_symbols
        self.forecast, self._margin = self._forecast_class(), Margin(target_per)
        self._symbol_time, self._max_symbols = waveform.symbol_time, max_symbols
        self._sent: dict[int, _Sent] = {}
        self._estimated = -math.inf  # the end of the frame behind the newest estimate
        self._unknowns, self.has_ldpc, self._fading = _FIRST_UNKNOWNS, False, 0.0
        self._reports = 0
        self._forecast: tuple[float, np.ndarray, np.ndarray] | None = None

    def outlook(self, now: float, watts: np.ndarray) -> Outlook:
        """For a frame that starts `now`, with this allocation."""
        gain, uncertainty = self._gain_at(now)
        snr_per_watt, forecast = gain / self.noise, self.forecast
        variance = self._mean_variance(uncertainty, watts * snr_per_watt)
        self._fading = variance / forecast.diversity(self.symbols * self._symbol_time)
        self.margin_db, header_db = map(self._margin.db, (self._fading, variance / forecast.branches))
        cycles = forecast.doppler * self._symbol_time
        return Outlook(
            snr_per_watt, uncertainty, self.margin_db, header_db, self._unknowns, cycles, self.has_ldpc
        )

    def remember(self, frame: Frame, now: float, is_adapted: bool = True) -> None:
        """A frame that is not adapted to the forecast says nothing of the margin."""
        end, number = now + frame.symbols * self._symbol_time, frame.header.number
        self._sent.pop(number, None)
        self._sent[number] = _Sent(
            end, frame.without_points(), self._fading, self._margin.spread_db(self._fading), is_adapted
        )
        while len(self._sent) > FRAME_NUMBERS // 16 or next(iter(self._sent.values())).end < now - _MEMORY:
            del self._sent[next(iter(self._sent))]

    def turned_down(self, number: int, amplitude: float) -> None:
        """The limiter sent that frame at this amplitude."""
        if number in self._sent:
            self._sent[number].gain = amplitude**2

    def update(self, feedback: Feedback, now: float) -> bool:
        """Take in a report. False if it is repeated, overtaken, or on a frame that we did not send."""
        self.judge(feedback.frame, feedback.capacity, feedback.bad > 0)
        sent = self._sent.pop(feedback.frame, None)
        if sent is None or not sent.gain or sent.end < self._estimated:
            return False
        frame, is_whole = sent.frame, feedback.capacity is not None
        watts = self._watts_sent(frame.power, sent.gain)
        head_symbols = frame.symbols - frame.header.payload_symbols
        # A frame that was not followed to its end is known from its header alone.
        time = (
            sent.end
            - (0 if is_whole else frame.header.payload_symbols + head_symbols / 2) * self._symbol_time
        )
        told = frame.told if is_whole and frame.told is not None else np.ones(len(watts))
        channel, error, noise = self._channel_of(feedback, watts, told, head_symbols)
        if feedback.rounding is not None:
            channel = with_least_phase(channel, error)
        self.forecast.add(time, channel, error, noise, feedback.doppler or 0.0)
        self.noise, self.has_ldpc, self._forecast = feedback.noise, feedback.ldpc, None
        self._reported = channel
        if feedback.unknowns is not None and frame.header.payload_symbols >= self._telling_symbols(feedback):
            self._unknowns = (self._unknowns + feedback.unknowns) / 2
            if self._reports % _REVIEW == 0:
                self.symbols = self._best_symbols(frame, now - sent.end)
            self._reports += 1
        self._estimated, self.heard = sent.end, now
        return True

    @property
    def channel(self) -> np.ndarray:
        """The amplitude gain from our antenna to the receiver's samples, as foreseen for the next frame."""
        return self._with_phases(self._gain_at(self.heard)[0], self._reported)

    def _with_phases(self, gain: np.ndarray, reported: np.ndarray) -> np.ndarray:
        return np.sqrt(gain) * np.exp(1j * np.angle(reported))

    def _surprise_db(self, capacity: float, curve: np.ndarray) -> float:
        return float(np.interp(math.log(capacity + 1e-9), np.log(curve), SHIFTS_DB))

    def _watts_sent(self, power: np.ndarray, gain: float) -> np.ndarray:
        return np.maximum(power, FAINTEST * power.max()) * gain

    def _gain_at(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        if self._forecast is None or self._forecast[0] != now:
            self._forecast = now, *self.forecast.at(now + self.symbols * self._symbol_time / 2)
        return self._forecast[1:]

    def judge(self, number: int, capacity: float | None, has_errors: bool) -> bool:
        """Learn the margin from what became of a frame. False if that is known, or we did not send it."""
        sent = self._sent.get(number)
        if sent is None or not sent.gain or sent.is_judged:
            return False
        curve, sent.is_judged = sent.frame.capacity, True
        if curve is None or not sent.is_adapted:
            self._margin.idle()
        elif capacity is not None:
            surprise = self._surprise_db(capacity, curve)
            self._margin.measured(surprise, sent.fading, surprise > -sent.spread_db, has_errors)
        elif has_errors:
            self._margin.lost()
        else:
            self._margin.delivered()
        return True

    def _telling_symbols(self, feedback: Feedback) -> int:
        """Of payload, from which a frame shows how many pilots a full one needs.

        On a two-way link most frames may hold only a report, and their few cells would ask for too many.
        """
        return 1 if feedback.rounding is None else max(self.symbols // 4, 1)

    def _best_symbols(self, frame: Frame, delay: float) -> int:
        """Short frames spend more on headers, but bring fresher reports. This weighs the two, in bits."""
        head_symbols, forecast = frame.symbols - frame.header.payload_symbols, self.forecast
        snr_db = 10 * math.log10(float((frame.power / self.noise)[frame.bits > 0].mean()) * forecast.mean)
        most = min(
            self._max_symbols,
            max(_MOST_CYCLES / (forecast.doppler + 1e-9) / self._symbol_time, 4 * head_symbols),
        )

        def worth(symbols: int) -> float:
            time = symbols * self._symbol_time
            mean_db, variance = spread_db(np.array(forecast.usual_uncertainty(delay + time / 2, time)))
            usable_db = snr_db + float(mean_db) - self._margin.db(float(variance) / forecast.diversity(time))
            return (1 - head_symbols / symbols) * math.log2(1 + 2 ** (usable_db / _DB_PER_BIT))

        return max((max(int(most * share), 1) for share in _LENGTHS), key=worth)

    def _channel_of(
        self, feedback: Feedback, watts: np.ndarray, told: np.ndarray, head_symbols: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The channel that a report shows, the variance of its error, and the median noise.

        The receiver smooths across carriers. Where our amplitudes vary in a way that it was not `told`, a
        carrier's report holds some of its neighbours'. Where no level was told, it has only the header.
        """
        symbols, mean = (
            np.where(told, feedback.rows, min(feedback.rows, head_symbols)),
            power(feedback.gain).sum() / watts.sum(),
        )
        untold = np.sqrt(watts) / np.where(told, told, np.inf)
        nearby = smoothed(untold, NEIGHBOURS) / np.maximum(smoothed(told > 0, NEIGHBOURS), 1e-9)
        error = (feedback.noise / symbols + ((untold - nearby) * told) ** 2 * mean) / watts
        return (
            feedback.gain / np.sqrt(watts),
            error + (feedback.rounding or 0) * mean,
            float(np.median(feedback.noise)),
        )

    def _mean_variance(self, uncertainty: np.ndarray, snr: np.ndarray) -> float:
        """Of a carrier's gain in dB, where each counts by what a decibel adds to its capacity."""
        weights = snr / (1 + snr) + 1e-30
        return float(spread_db(uncertainty)[1] @ weights / weights.sum())
