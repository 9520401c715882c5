"""One side of a radio, whichever backend opened it, and the checks on what it reads back."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ...model.waveform import Waveform
from .settings import RadioSettings

_RATE_TOLERANCE = 0.2  # further off than this it is another signal, not a rounded one
_TUNING_TOLERANCE = 2  # subcarriers: what the other end can follow
_LOCK_TIME = 1.5


class RadioSide(ABC):
    """A stock sink or source as `block`, set up. `noun` is what messages call the device.

    A device takes the nearest rate, frequency and gain that it can make. `waveform` is the one asked for at
    the real rate and frequency, and `notes` says what differs. What is far off is a ValueError.
    A sink that `takes_bursts` wants nothing between frames; any other wants zeros.
    """

    noun: str
    takes_bursts: bool
    block: Any
    lo_freq: float

    def __init__(self, settings: RadioSettings, waveform: Waveform) -> None:
        self.settings, self.waveform = settings, waveform
        self.notes: list[str] = []

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The JSON keys that describe it."""

    @abstractmethod
    def tuning(self) -> tuple[float, float]:
        """The rate and the frequency, read from the device now."""

    def _accept_rate(self, rate: float) -> None:
        wanted = self.waveform.samp_rate
        told = f"the device runs at {rate / 1e6:.9g} MS/s, not {wanted / 1e6:.9g} MS/s"
        if not abs(rate / wanted - 1) <= _RATE_TOLERANCE:
            raise ValueError(f"{told}: choose a waveform.samp_rate that it can make")
        if abs(rate / wanted - 1) > 1e-6:
            self.notes.append(f"{told}. That rate is used throughout, and the other end must have it too.")
        self.waveform = replace(self.waveform, samp_rate=rate)

    def _accept_freq(self, freq: float) -> None:
        wanted, offset = self.settings.center_freq, self.settings.lo_offset
        told = f"the device tunes to {freq / 1e6:.10g} MHz, not {wanted / 1e6:.10g} MHz"
        if not abs(freq - wanted) <= _TUNING_TOLERANCE * self.waveform.spacing:
            raise ValueError(f"{told}: the frequency{' or the LO offset' * bool(offset)} is out of its range")
        if abs(freq - wanted) > 1:
            self.notes.append(f"{told}. That frequency is used throughout.")
        self.waveform = replace(self.waveform, center_freq=freq)

    def _apply_gain(
        self, what: str, wanted: float, span: tuple[float, float], apply: Callable[[float], float]
    ) -> None:
        """`apply` sets a gain, and returns the one that the device then has."""
        if not span[0] <= wanted <= span[1]:
            raise ValueError(f"the device's {what} is {span[0]:g} to {span[1]:g} dB, not {wanted:g}")
        gain = apply(wanted)
        if abs(gain - wanted) > 0.01:
            self.notes.append(f"the device's {what} is {gain:g} dB, not {wanted:g} dB.")

    @staticmethod
    def _one_of(what: str, name: str, offered: Sequence[str]) -> str:
        for option in offered:
            if option.lower() == name.lower():
                return option
        raise ValueError(f"the device has no {what} {name!r}: it offers {', '.join(offered) or 'none'}")

    @staticmethod
    def _await_lock(is_locked: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _LOCK_TIME
        while not is_locked():
            if time.monotonic() > deadline:
                raise ValueError(f"the device does not lock {what}, so its frequency is unknown")
            time.sleep(0.02)
