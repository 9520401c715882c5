"""Chooses the next frame, from the allocation, the feedback and the waiting packets."""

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
from ..frame.packets import Cargo, PacketQueue
from .frames import Frames
from .parts import transmitter_parts

#: QPSK at rate 1/3, which needs an SNR of about 0 dB.
OPEN_LOOP = Mode(2, 1 / 3)

_STALE_AFTER = 0.05  # seconds without feedback, after which the link sounds between its data frames
_TIMEOUT = 0.25  # and after which packets wait
_ACQUISITION_TIME = 0.1
_SOUNDING_SYMBOLS = 4  # of header at least: the noise estimate needs them
_ROBUST_HEADER = HEADER_REPEATS.index(22)  # is heard as far down as the training is found
_SOUNDING_INTERVAL = 0.01
_SOUNDING_SNR = 10.0
_WEAK_SNR = 1.5  # below which a short sounding may be missed
_FIXED_UNKNOWNS = 0.015  # a fixed mode has pilots for a Doppler frequency of about a cycle a frame
_FIXED_GAP = 0.07  # of mutual information, between a fixed mode's rate and where it starts to work


class FrameBuilder:
    """The transmitter's side of the link, up to the subcarrier scaler. With a `mode` it needs no feedback."""

    def __init__(
        self,
        waveform: Waveform,
        target_per: float,
        queue_len: int,
        first_number: int,
        max_bits: int = MOST_BITS,
        mode: Mode | None = None,
    ) -> None:
        layout, adaptation, self._frames_class = transmitter_parts()
        self.format = layout(waveform)
        self.queue = PacketQueue(queue_len)
        self.link = adaptation(waveform, target_per, self.format.max_symbols)
        self.number = first_number % FRAME_NUMBERS
        self._frames = self._frames_class(self.format, target_per, max_bits, mode)
        self._mode = mode
        self._power = self._sounding = np.zeros(self.format.carriers)
        self._has_power = self._has_sounding = False
        self._sounding_due = 0.0
        self._first_wait = math.inf  # when there first was something to send
        Carriers(self._power, self._power).bhattacharyya(1, 0)  # builds the tables, before a frame is due
        ldpc.warm_up()

    def allocate(self, power: np.ndarray, sounding: np.ndarray) -> None:
        """Watts on each carrier in use, for data and for sounding."""
        self._power, self._sounding = power, sounding
        self._has_power, self._has_sounding = np.count_nonzero(power) > 0, np.count_nonzero(sounding) > 0

    def build(self, now: float, until: float = math.inf) -> Frame | None:
        """The frame to send at `now` and end by `until`, or None to stay quiet."""
        waveform, unheard = self.format.waveform, now - self.link.heard
        symbols = self._symbols_until(now, until)
        has_data = self._has_power and bool(self.queue)
        if self._mode is not None:
            fixed = self._frames, self._mode, self._power, symbols, self.queue
            return self._numbered(self._fixed_frame(*fixed) if has_data else None)
        if has_data:
            self._first_wait = min(self._first_wait, now)
        may_sound = (now >= self._sounding_due or self._is_acquiring(now)) and self._has_sounding
        frame = None
        if has_data and unheard < (_STALE_AFTER if may_sound else _TIMEOUT):
            frame = self._data_frame(self.link.outlook(now, self._power), symbols, self.queue)
        if frame is None and may_sound:
            frame = self._sounding_frame(self._sounding * self._sounding_level(now))
        if frame is None or frame.symbols > symbols:
            return None
        if unheard < _STALE_AFTER or not frame.header.payload_symbols:
            self._sounding_due = now + max(_SOUNDING_INTERVAL, 2 * frame.symbols * waveform.symbol_time)
        self.link.remember(frame, now)
        return self._numbered(frame)

    def why_waiting(self, now: float) -> str:
        """What keeps packets in the queue."""
        if now < _ACQUISITION_TIME:
            return "the link has only just begun, and needs more time"
        if self._mode is not None:
            return "the allocation leaves too few carriers for a header in open loop"
        if now - self.link.heard >= _TIMEOUT:
            return (
                "no feedback is coming from a receiver, and until it does only the channel is sounded. "
                "See that the receiver runs and hears the signal, and that its feedback is connected, or use "
                "open_loop"
            )
        advice = "" if self.link.has_ldpc else ". With Numba it could use LDPC, which needs 5 dB less"
        return f"the receiver reports too little SNR to carry data at this allocation{advice}"

    def _symbols_until(self, now: float, until: float) -> int:
        waveform = self.format.waveform
        room = ((until - now) * waveform.samp_rate - self.format.samples(0)) / waveform.symbol_len
        return int(min(room, self.format.max_symbols))

    def _numbered(self, frame: Frame | None) -> Frame | None:
        self.number = (self.number + (frame is not None)) % FRAME_NUMBERS
        return frame

    def _data_frame(self, outlook: Outlook, symbols: int, cargo: Cargo) -> Frame | None:
        """As long as the channel's pace allows, unless that is too short for its header."""
        for most in sorted({min(self.link.symbols, symbols), symbols}):
            if frame := self._frames.data(self.number, cargo, self._power, self._sounding, outlook, most):
                return frame
        return None

    def _fixed_frame(
        self, frames: Frames, mode: Mode, power: np.ndarray, symbols: int, cargo: Cargo
    ) -> Frame | None:
        """Its header is sized for the weakest channel in which its payload arrives, or as near as fits."""
        snr, nothing = _least_snr(mode), np.zeros(self.format.carriers)
        snr_per_watt = np.full(len(power), snr * power.sum() / (power @ power))
        for better_db in (0, 3, 6, 12):
            outlook = Outlook(snr_per_watt, nothing, -better_db, -better_db, _FIXED_UNKNOWNS, 0.0, True)
            if frame := frames.data(self.number, cargo, power, nothing, outlook, symbols):
                return frame
        return None

    def _is_acquiring(self, now: float) -> bool:
        """While the first packets wait for the first answer, soundings follow one another without a pause."""
        return self.link.heard < 0 and self._first_wait <= now < self._first_wait + _ACQUISITION_TIME

    def _sounding_level(self, now: float) -> float:
        """No more than the allocation, or than the receiver needs, unless it has failed to answer."""
        level = self._power.sum() / self._sounding.sum()
        if now - self.link.heard < _STALE_AFTER:
            return min(max(level, _SOUNDING_SNR / (self._snr(self._sounding) + 1e-9)), 1.0)
        return min(level, 1.0) if self._is_acquiring(now) else 1.0

    def _snr(self, power: np.ndarray) -> float:
        return float(np.median(power * np.abs(self.link.channel) ** 2 / self.link.noise))

    def _sounding_frame(self, power: np.ndarray) -> Frame:
        """Short, but every fourth one is robust, and so is each one on a link that is known to be weak."""
        layout = self.format
        short = max(
            (size for size in layout.header_sizes if layout.fixed_symbols(size) <= _SOUNDING_SYMBOLS),
            default=0,
        )
        is_weak = self.link.heard > -math.inf and self._snr(power) < _WEAK_SNR
        size = (
            short
            if self.number % 4 and not is_weak
            else max(min(_ROBUST_HEADER, layout.header_sizes[-1]), short)
        )
        return self._frames.sounding(
            self.number, size, max(layout.fixed_symbols(size), _SOUNDING_SYMBOLS), power
        )


@cache
def _least_snr(mode: Mode) -> float:
    """At which a fixed mode starts to work, on a flat channel."""
    shifts_db, flat = np.arange(-15, 45, 0.5), Carriers(np.ones(1), np.zeros(1))
    curve = [flat.information(np.array([mode.bits]), shift_db) for shift_db in shifts_db]
    return 10 ** (float(np.interp(min(mode.rate + _FIXED_GAP, 0.99), curve, shifts_db)) / 10)
