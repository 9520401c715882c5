"""What the transmitter learns from feedback, and what it then expects of the next frame.

`remember` keeps each frame that is sent. `update` takes the receiver's report on it, and teaches the channel
forecast, the link margin, the pilots' density and the frame's length. `outlook` sums these up for the next
frame. Times are in seconds of air time, and arrays have one entry for each carrier in use.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import power, smoothed
from ...model.waveform import Waveform
from ..frame.feedback import Feedback
from ..frame.frame import SHIFTS_DB, Frame
from ..frame.header_words import FRAME_NUMBERS
from ..frame.layout import SMOOTHED_OVER
from .forecast import ChannelForecast, with_least_phase
from .information import spread_db
from .margin import Margin
from .outlook import Outlook

_MEMORY = 5.0  # seconds; older feedback is of no use
_MOST_KEPT = FRAME_NUMBERS // 16  # frames: far fewer than it takes for a number to come round again
_FIRST_UNKNOWNS = 0.015  # enough pilots for a channel that has not been measured
_LENGTHS = (1.0, 0.6, 0.36)  # the frame lengths that are tried, as shares of the longest
_MOST_CYCLES = 1.2  # of the Doppler frequency in a frame, which the receiver's fit can follow
_LEAST_HEADS = 4  # however fast the fading, the longest frame is so many times its training and header
_REVIEW = 8  # reports between choices of the frame's length
FAINTEST = 1e-20  # of the strongest carrier: stands in for no power, by which a report is divided
_DB_PER_BIT = 10 * math.log10(2)


@dataclass
class _Sent:
    """A frame that waits for its report."""

    end: float
    frame: Frame
    fading: float  # the variance of its SNR that the forecast expected, in dB²
    spread_db: float  # the part of its margin that was for fades
    is_adapted: bool
    gain: float = 1.0  # what the limiter did to its power
    is_judged: bool = False


class Adaptation:
    """All that the transmitter knows of its link.

    Attributes:
        heard: When feedback last came, or -inf. `channel` and `noise` exist from then on.
        noise: The receiver's noise power on each carrier, in its own units.
        forecast: The channel prediction.
        margin_db: The link margin in the last `outlook`.
        symbols: The frame length that suits the Doppler frequency.
        has_ldpc: Whether the receiver keeps up with LDPC.
    """

    _forecast_class = ChannelForecast

    def __init__(self, waveform: Waveform, target_per: float, max_symbols: int) -> None:
        self.heard = -math.inf
        self.forecast = self._forecast_class()
        self.margin_db = 0.0
        self.symbols = max_symbols
        self.has_ldpc = False
        self._margin = Margin(target_per)
        self._symbol_time = waveform.symbol_time
        self._max_symbols = max_symbols
        self._sent: dict[int, _Sent] = {}  # by frame number, oldest first
        self._newest_end = -math.inf  # of the newest frame that has been reported on
        self._unknowns = _FIRST_UNKNOWNS
        self._fading = 0.0  # as in `_Sent`, for the last outlook
        self._reports = 0
        self._cached_forecast: tuple[float, np.ndarray, np.ndarray] | None = None

    @property
    def channel(self) -> np.ndarray:
        """The amplitude gain from our antenna to the receiver's samples, as foreseen for the next frame."""
        gain, _ = self._gain_at(self.heard)
        return self._with_phases(gain, self._reported)

    def outlook(self, now: float, watts: np.ndarray) -> Outlook:
        """The channel and the margins for a frame that starts `now`, with this allocation."""
        gain, uncertainty = self._gain_at(now)
        snr_per_watt = gain / self.noise
        carrier_variance = self._mean_variance(uncertainty, watts * snr_per_watt)
        # The payload's code averages fades across the band and in time; the header's only across the band.
        self._fading = carrier_variance / self.forecast.diversity(self.symbols * self._symbol_time)
        header_fading = carrier_variance / self.forecast.branches
        self.margin_db = self._margin.db(self._fading)
        return Outlook(
            snr_per_watt,
            uncertainty,
            self.margin_db,
            header_margin_db=self._margin.db(header_fading),
            unknowns=self._unknowns,
            doppler_per_symbol=self.forecast.doppler * self._symbol_time,
            has_ldpc=self.has_ldpc,
        )

    def remember(self, frame: Frame, now: float, is_adapted: bool = True) -> None:
        """Keep a frame that starts `now`. One that is not adapted to the forecast teaches no margin."""
        number = frame.header.number
        end = now + frame.symbols * self._symbol_time
        fade_margin_db = self._margin.spread_db(self._fading)
        self._sent.pop(number, None)  # so that the new entry goes to the end
        self._sent[number] = _Sent(end, frame.without_points(), self._fading, fade_margin_db, is_adapted)
        oldest = next(iter(self._sent))
        while len(self._sent) > _MOST_KEPT or self._sent[oldest].end < now - _MEMORY:
            del self._sent[oldest]
            oldest = next(iter(self._sent))

    def turned_down(self, number: int, amplitude: float) -> None:
        """Note that the limiter sent the frame with this number at this amplitude."""
        if number in self._sent:
            self._sent[number].gain = amplitude**2

    def update(self, feedback: Feedback, now: float) -> bool:
        """Take in a report. False if it is repeated, overtaken, or on a frame that we did not send."""
        self.judge(feedback.frame, feedback.capacity, feedback.bad > 0)
        sent = self._sent.pop(feedback.frame, None)
        if sent is None or not sent.gain or sent.end < self._newest_end:
            return False
        self._learn_channel(feedback, sent)
        self._learn_frame_shape(feedback, sent, now)
        self.has_ldpc = feedback.ldpc
        self._newest_end = sent.end
        self.heard = now
        return True

    def judge(self, number: int, capacity: float | None, has_errors: bool) -> bool:
        """Learn the margin from what became of a frame. False if it was judged before, or was not sent."""
        sent = self._sent.get(number)
        if sent is None or not sent.gain or sent.is_judged:
            return False
        sent.is_judged = True
        curve = sent.frame.capacity
        if curve is None or not sent.is_adapted:
            self._margin.idle()
        elif capacity is not None:
            surprise_db = self._surprise_db(capacity, curve)
            was_enough = surprise_db > -sent.spread_db
            self._margin.measured(surprise_db, sent.fading, was_enough, has_errors)
        elif has_errors:
            self._margin.lost()
        else:
            self._margin.delivered()
        return True

    def _learn_channel(self, feedback: Feedback, sent: _Sent) -> None:
        """Divide the sent amplitudes out of a report, and hand the channel to the forecast."""
        frame = sent.frame
        watts = self._watts_sent(frame.power, sent.gain)
        head_symbols = frame.symbols - frame.header.payload_symbols
        time = sent.end
        told = frame.told
        if feedback.capacity is None:
            # The frame was not followed to its end, so the report is of the middle of its header.
            time -= (frame.header.payload_symbols + head_symbols / 2) * self._symbol_time
            told = None
        if told is None:
            told = np.ones(len(watts))
        channel, error, noise = self._channel_of(feedback, watts, told, head_symbols)
        if feedback.rounding is not None:  # the report came over the air, without phases
            channel = with_least_phase(channel, error)
        self.forecast.add(time, channel, error, noise, feedback.doppler or 0.0)
        self._cached_forecast = None
        self._reported = channel
        self.noise = feedback.noise

    def _learn_frame_shape(self, feedback: Feedback, sent: _Sent, now: float) -> None:
        """Follow how many pilots the receiver needs, and now and then choose the frame's length again."""
        least_symbols = 1
        if feedback.rounding is not None:
            # On a two-way link most frames may hold only a report. Their few cells would ask for many pilots.
            least_symbols = max(self.symbols // 4, 1)
        if feedback.unknowns is None or sent.frame.header.payload_symbols < least_symbols:
            return
        self._unknowns = (self._unknowns + feedback.unknowns) / 2
        if self._reports % _REVIEW == 0:
            self.symbols = self._best_symbols(sent.frame, now - sent.end)
        self._reports += 1

    def _best_symbols(self, frame: Frame, delay: float) -> int:
        """Short frames spend more on headers, but bring fresher reports. This weighs the two, in bits."""
        forecast = self.forecast
        head_symbols = frame.symbols - frame.header.payload_symbols
        snr_per_gain = (frame.power / self.noise)[frame.bits > 0]
        snr_db = 10 * math.log10(float(snr_per_gain.mean()) * forecast.mean)
        trackable = _MOST_CYCLES / (forecast.doppler + 1e-9) / self._symbol_time
        longest = min(self._max_symbols, max(trackable, _LEAST_HEADS * head_symbols))

        def bits_per_cell(symbols: int) -> float:
            duration = symbols * self._symbol_time
            uncertainty = forecast.usual_uncertainty(delay + duration / 2, duration)
            mean_db, variance = spread_db(np.array(uncertainty))
            margin_db = self._margin.db(float(variance) / forecast.diversity(duration))
            usable_db = snr_db + float(mean_db) - margin_db
            payload_share = 1 - head_symbols / symbols
            return payload_share * math.log2(1 + 2 ** (usable_db / _DB_PER_BIT))

        lengths = [max(int(longest * share), 1) for share in _LENGTHS]
        return max(lengths, key=bits_per_cell)

    def _gain_at(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        """The power gain and its uncertainty, in the middle of a frame that starts `now`."""
        if self._cached_forecast is None or self._cached_forecast[0] != now:
            gain, uncertainty = self.forecast.at(now + self.symbols * self._symbol_time / 2)
            self._cached_forecast = (now, gain, uncertainty)
        return self._cached_forecast[1:]

    # `CompiledAdaptation` overrides the methods from here on.

    def _channel_of(
        self, feedback: Feedback, watts: np.ndarray, told: np.ndarray, head_symbols: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The complex channel that a report shows, the variance of its error, and the median noise.

        The error has three parts. Noise is averaged over the known symbols: only the header's, where no level
        was told. Blur arises because the receiver smooths across carriers: where our amplitudes differ from
        those that the table `told`, a carrier's report holds some of its neighbours'. Quantisation is added
        to a report that came over the air.
        """
        amplitude = np.sqrt(watts)
        mean_gain = power(feedback.gain).sum() / watts.sum()
        known_symbols = np.where(told, feedback.rows, min(feedback.rows, head_symbols))
        untold = amplitude / np.where(told, told, np.inf)
        nearby = smoothed(untold, SMOOTHED_OVER) / np.maximum(smoothed(told > 0, SMOOTHED_OVER), 1e-9)
        blur = ((untold - nearby) * told) ** 2 * mean_gain
        quantisation = (feedback.rounding or 0) * mean_gain
        error = (feedback.noise / known_symbols + blur) / watts + quantisation
        return feedback.gain / amplitude, error, float(np.median(feedback.noise))

    def _with_phases(self, gain: np.ndarray, reported: np.ndarray) -> np.ndarray:
        """A complex channel with this power `gain`, and the phases that were last `reported`."""
        return np.sqrt(gain) * np.exp(1j * np.angle(reported))

    def _surprise_db(self, capacity: float, curve: np.ndarray) -> float:
        """By how much the channel beat its forecast: where the reported `capacity` lies on the `curve`."""
        return float(np.interp(math.log(capacity + 1e-9), np.log(curve), SHIFTS_DB))

    def _watts_sent(self, power: np.ndarray, gain: float) -> np.ndarray:
        """Each carrier's power after the limiter's `gain`, never quite zero."""
        return np.maximum(power, FAINTEST * power.max()) * gain

    def _mean_variance(self, uncertainty: np.ndarray, snr: np.ndarray) -> float:
        """The variance of a carrier's gain in dB², weighted by what a decibel adds to each one's capacity."""
        _, variance = spread_db(uncertainty)
        weights = snr / (1 + snr) + 1e-30
        return float(variance @ weights / weights.sum())
