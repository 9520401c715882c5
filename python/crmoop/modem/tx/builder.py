"""Chooses the next frame, from the allocation, the feedback and the waiting packets.

A sounding frame has no payload: it lets the receiver measure the channel. What is sent depends on the age of
the newest feedback:

    under 50 ms       data frames; a sounding frame now and then if there is no data
    50 to 250 ms      data frames, with sounding frames between them
    older, or none    only sounding frames, while the packets wait

In open loop there is no feedback and no sounding, and every frame has the same fixed `Mode`.
All times are in seconds of air time.
"""

import math
from functools import cache

import numpy as np

from ...model.waveform import Waveform
from ..adaptation.information import Carriers
from ..adaptation.outlook import Mode, Outlook
from ..fec import ldpc
from ..frame.constellations import MOST_BITS
from ..frame.frame import Frame
from ..frame.header_words import FRAME_NUMBERS, HEADER_REPEATS
from ..frame.packets import PacketQueue, PayloadSource
from .frames import Frames
from .parts import transmitter_parts

#: QPSK at rate 1/3, which needs an SNR of about 0 dB.
OPEN_LOOP = Mode(2, 1 / 3)

_STALE_AFTER = 0.05  # seconds without feedback, after which the link sounds between its data frames
_TIMEOUT = 0.25  # seconds without feedback, after which packets wait
_ACQUISITION_TIME = 0.1  # seconds for which the first packets make the link sound without a pause

_SOUNDING_INTERVAL = 0.01  # seconds between the sounding frames of an idle link
_SOUNDING_SYMBOLS = 4  # of header at least: the receiver's noise estimate needs them
_SOUNDING_SNR = 10.0  # linear, on the median carrier: enough for a channel estimate
_WEAK_SNR = 1.5  # linear, below which a short sounding frame may be missed
_ROBUST_HEADER = HEADER_REPEATS.index(22)  # is heard as far down as the training is found
_ROBUST_EVERY = 4  # sounding frames, so that a receiver too far away for the short ones still answers

_FIXED_UNKNOWNS = 0.015  # a fixed mode has pilots for a Doppler frequency of about a cycle a frame
_FIXED_GAP = 0.07  # of mutual information, between a fixed mode's rate and where it starts to work
#: A fixed mode's header is sized for a channel so much better than its payload needs: the first that fits.
_FIXED_HEADER_BACKOFFS_DB = (0, 3, 6, 12)


class FrameBuilder:
    """The transmitter's side of the link, up to the subcarrier scaler.

    Put packets into `queue`, pass feedback to `link.update`, and call `build` whenever a frame may start.

    Args:
        waveform: The OFDM numerology, which the receiver must share.
        target_per: The packet error rate that the link adaptation aims at.
        queue_len: The most packets that may wait.
        first_number: The first frame's number.
        max_bits: The largest constellation, in bits for each cell.
        mode: A fixed constellation and code rate, for open loop. None adapts both to the feedback.

    Attributes:
        format: The frame's `Layout` for this waveform.
        queue: The waiting packets.
        link: The `Adaptation`, which holds all that is known of the channel.
        number: The next frame's number.
    """

    def __init__(
        self,
        waveform: Waveform,
        target_per: float,
        queue_len: int,
        first_number: int,
        max_bits: int = MOST_BITS,
        mode: Mode | None = None,
    ) -> None:
        layout_class, adaptation_class, self._frames_class = transmitter_parts()
        self.format = layout_class(waveform)
        self.queue = PacketQueue(queue_len)
        self.link = adaptation_class(waveform, target_per, self.format.max_symbols)
        self.number = first_number % FRAME_NUMBERS
        self._frames = self._frames_class(self.format, target_per, max_bits, mode)
        self._mode = mode

        silence = np.zeros(self.format.carriers)
        self._power = silence
        self._sounding = silence
        self._has_power = False
        self._has_sounding = False
        self._sounding_due = 0.0
        self._first_data_time = math.inf  # when there first was something to send

        # Build the look-up tables and load the encoder now, before a frame is due.
        Carriers(silence, silence).bhattacharyya(1, 0)
        ldpc.warm_up()

    def allocate(self, power: np.ndarray, sounding: np.ndarray) -> None:
        """Take a new power allocation.

        Args:
            power: Watts on each carrier in use, for data frames.
            sounding: Watts on each carrier in use, for sounding: a safe allocation that leaves none out.
        """
        self._power = power
        self._sounding = sounding
        self._has_power = np.count_nonzero(power) > 0
        self._has_sounding = np.count_nonzero(sounding) > 0

    def build(self, now: float, until: float = math.inf) -> Frame | None:
        """The frame to send at `now` and end by `until`, or None to stay quiet."""
        most_symbols = self._symbols_until(now, until)
        has_data = self._has_power and bool(self.queue)
        if self._mode is None:
            frame = self._closed_loop_frame(now, most_symbols, has_data)
        elif has_data:
            frame = self._fixed_frame(self._frames, self._mode, self._power, most_symbols, self.queue)
        else:
            frame = None
        return self._numbered(frame)

    def why_waiting(self, now: float) -> str:
        """What keeps packets in the queue, and what to do about it, as the end of a log message."""
        if now < _ACQUISITION_TIME:
            return "the link has only just begun. Give it more time"
        if self._mode is not None:
            return (
                "the allocation leaves too few carriers for a header in open loop. Use more carriers, or "
                "move away from the primary users"
            )
        if now - self.link.heard >= _TIMEOUT:
            return (
                "no feedback is coming from a receiver, so the transmitter only sounds the channel. "
                "See that the receiver runs and hears the signal, and that its feedback is connected, or use "
                "open_loop"
            )
        cause = "the receiver reports too little SNR to carry data at this allocation"
        if self.link.has_ldpc:
            return f"{cause}. Raise its gain, or shorten the path"
        return f"{cause}. Install Numba at the receiver, so that it can use LDPC, which needs 5 dB less"

    def _closed_loop_frame(self, now: float, most_symbols: int, has_data: bool) -> Frame | None:
        """A data frame if the feedback is fresh enough, or else a sounding frame if one is due."""
        if has_data:
            self._first_data_time = min(self._first_data_time, now)
        feedback_age = now - self.link.heard
        is_fresh = feedback_age < _STALE_AFTER
        is_sounding_due = now >= self._sounding_due or self._is_acquiring(now)
        may_sound = is_sounding_due and self._has_sounding
        # On stale feedback, data goes only between the sounding frames.
        may_send_data = is_fresh or (feedback_age < _TIMEOUT and not may_sound)

        frame = None
        if has_data and may_send_data:
            outlook = self.link.outlook(now, self._power)
            frame = self._data_frame(outlook, most_symbols, self.queue)
        if frame is None and may_sound:
            frame = self._sounding_frame(self._sounding * self._sounding_level(now))
        if frame is None or frame.symbols > most_symbols:
            return None

        # While feedback is coming, a data frame sounds the channel too.
        if is_fresh or not frame.header.payload_symbols:
            duration = frame.symbols * self.format.waveform.symbol_time
            self._sounding_due = now + max(_SOUNDING_INTERVAL, 2 * duration)
        self.link.remember(frame, now)
        return frame

    def _symbols_until(self, now: float, until: float) -> int:
        """The most symbols in a frame that starts `now` and ends, with its tail, by `until`."""
        waveform = self.format.waveform
        samples = (until - now) * waveform.samp_rate - self.format.samples(0)
        return int(min(samples / waveform.symbol_len, self.format.max_symbols))

    def _numbered(self, frame: Frame | None) -> Frame | None:
        """Pass the frame on, and move to the next frame number if there is a frame."""
        if frame is not None:
            self.number = (self.number + 1) % FRAME_NUMBERS
        return frame

    def _data_frame(self, outlook: Outlook, symbols: int, cargo: PayloadSource) -> Frame | None:
        """A frame of the length that suits the Doppler frequency, or up to `symbols` if that is too short."""
        preferred = min(self.link.symbols, symbols)
        frame = self._frames.data(self.number, cargo, self._power, self._sounding, outlook, preferred)
        if frame is None and preferred < symbols:
            frame = self._frames.data(self.number, cargo, self._power, self._sounding, outlook, symbols)
        return frame

    def _fixed_frame(
        self, frames: Frames, mode: Mode, power: np.ndarray, symbols: int, cargo: PayloadSource
    ) -> Frame | None:
        """A frame in open loop, of up to `symbols`.

        With no forecast, its header is sized for the weakest flat channel in which its payload arrives, or
        for a channel as near to that as fits.
        """
        zeros = np.zeros(self.format.carriers)
        # At this gain, the carriers' SNRs, weighted by their power, have the mean that the mode needs.
        flat_gain = _least_snr(mode) * power.sum() / (power @ power)
        snr_per_watt = np.full(len(power), flat_gain)
        for backoff_db in _FIXED_HEADER_BACKOFFS_DB:
            outlook = Outlook(
                snr_per_watt,
                uncertainty=zeros,
                margin_db=-backoff_db,
                header_margin_db=-backoff_db,
                unknowns=_FIXED_UNKNOWNS,
                doppler_per_symbol=0.0,
                has_ldpc=True,
            )
            frame = frames.data(self.number, cargo, power, zeros, outlook, symbols)
            if frame is not None:
                return frame
        return None

    def _is_acquiring(self, now: float) -> bool:
        """Whether the first packets wait for the first feedback. Soundings then follow without a pause."""
        was_never_answered = self.link.heard < 0
        start = self._first_data_time
        return was_never_answered and start <= now < start + _ACQUISITION_TIME

    def _sounding_level(self, now: float) -> float:
        """The share of the sounding allocation to send, from 0 to 1.

        Sounding spends as much power as data would, or more if the receiver needs it. A receiver that has
        failed to answer gets the whole sounding allocation.
        """
        data_level = self._power.sum() / self._sounding.sum()
        if now - self.link.heard < _STALE_AFTER:
            needed_level = _SOUNDING_SNR / (self._median_snr(self._sounding) + 1e-9)
            return min(max(data_level, needed_level), 1.0)
        if self._is_acquiring(now):
            return min(data_level, 1.0)
        return 1.0

    def _median_snr(self, power: np.ndarray) -> float:
        """The median carrier's forecast SNR, linear, with these watts."""
        snr = power * np.abs(self.link.channel) ** 2 / self.link.noise
        return float(np.median(snr))

    def _sounding_frame(self, power: np.ndarray) -> Frame:
        size = self._sounding_header_size(power)
        header_symbols = max(self.format.fixed_symbols(size), _SOUNDING_SYMBOLS)
        return self._frames.sounding(self.number, size, header_symbols, power)

    def _sounding_header_size(self, power: np.ndarray) -> int:
        """Short, but robust in every fourth frame, and in each frame on a link that is known to be weak."""
        layout = self.format
        short_sizes = [
            size for size in layout.header_sizes if layout.fixed_symbols(size) <= _SOUNDING_SYMBOLS
        ]
        short = max(short_sizes, default=0)
        robust = min(_ROBUST_HEADER, layout.header_sizes[-1])
        has_feedback = self.link.heard > -math.inf
        is_weak = has_feedback and self._median_snr(power) < _WEAK_SNR
        if is_weak or self.number % _ROBUST_EVERY == 0:
            return max(robust, short)
        return short


@cache
def _least_snr(mode: Mode) -> float:
    """The linear SNR at which a fixed mode starts to work, on a flat channel."""
    carrier_at_0_db = Carriers(np.ones(1), np.zeros(1))
    bits = np.array([mode.bits])
    snrs_db = np.arange(-15, 45, 0.5)
    information = [carrier_at_0_db.information(bits, snr_db) for snr_db in snrs_db]
    needed = min(mode.rate + _FIXED_GAP, 0.99)  # the curve only approaches 1
    least_db = float(np.interp(needed, information, snrs_db))
    return 10 ** (least_db / 10)
