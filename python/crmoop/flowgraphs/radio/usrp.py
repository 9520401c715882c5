"""Opens a USRP, sets it up, and reads back what it really did."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from gnuradio import uhd

from ...blocks.messages import LENGTH_TAG
from ...model.waveform import Waveform
from .settings import RadioSettings

_RATE_TOLERANCE = 0.2  # further off than this it is another signal, not a rounded one
_TUNING_TOLERANCE = 2  # subcarriers: what the other end can follow
_LOCK_TIME = 1.5


class Radio:
    """A stock `uhd.usrp_sink` for tagged bursts, or a `uhd.usrp_source`, as `block`.

    UHD takes the nearest rate, frequency and gain that it can make. `waveform` is the one asked for at
    the real rate and frequency, and `notes` says what differs. What is far off is a ValueError.
    """

    def __init__(self, settings: RadioSettings, waveform: Waveform, *, transmit: bool) -> None:
        self.settings = settings
        self.notes: list[str] = []
        with device_errors(settings.device):
            stream = uhd.stream_args(cpu_format="fc32", channels=[0])
            if transmit:
                self.block = uhd.usrp_sink(settings.device, stream, LENGTH_TAG)
            else:
                self.block = uhd.usrp_source(settings.device, stream)
            self._set_clock()
            self.waveform = replace(waveform, samp_rate=self._set_rate(waveform.samp_rate))
            if settings.antenna is not None:
                self.block.set_antenna(_one_of("antenna", settings.antenna, self.block.get_antennas(0)), 0)
            self._tune()
            if settings.gain_db is not None:
                self._set_gain(settings.gain_db)
            # This makes the stream, and sends nothing. If that fails as a flowgraph starts, start() hangs.
            self.block.start()
            if not transmit:
                self.block.stop()

    def summary(self) -> dict[str, Any]:
        with device_errors(self.settings.device):
            return {
                "device": self.settings.device,
                "samp_rate_hz": self.waveform.samp_rate,
                "center_freq_hz": self.waveform.center_freq,
                "lo_freq_hz": self.lo_freq,
                "gain_db": self.block.get_gain(0),
                "antenna": self.block.get_antenna(0),
                "clock_source": self.block.get_clock_source(0),
            }

    def _set_clock(self) -> None:
        block, source = self.block, self.settings.clock_source
        if source is not None:
            block.set_clock_source(_one_of("clock source", source, block.get_clock_sources(0)), 0)
        source = block.get_clock_source(0)
        sensor = "mimo_locked" if source == "mimo" else "ref_locked"
        if source != "internal" and sensor in block.get_mboard_sensor_names(0):
            _await_lock(lambda: block.get_mboard_sensor(sensor, 0), f"to its {source} clock source")

    def _set_rate(self, wanted: float) -> float:
        self.block.set_samp_rate(wanted)
        rate = self.block.get_samp_rate()
        told = f"the device runs at {rate / 1e6:.9g} MS/s, not {wanted / 1e6:.9g} MS/s"
        if not abs(rate / wanted - 1) <= _RATE_TOLERANCE:
            raise ValueError(f"{told}: choose a waveform.samp_rate that it can make")
        if abs(rate / wanted - 1) > 1e-6:
            self.notes.append(f"{told}. That rate is used throughout, and the other end must have it too.")
        return rate

    def _tune(self) -> None:
        block, wanted, offset = self.block, self.settings.center_freq, self.settings.lo_offset
        request = uhd.tune_request(wanted, offset) if offset else uhd.tune_request(wanted)
        self.lo_freq = block.set_center_freq(request, 0).actual_rf_freq
        freq = block.get_center_freq(0)
        told = f"the device tunes to {freq / 1e6:.10g} MHz, not {wanted / 1e6:.10g} MHz"
        if not abs(freq - wanted) <= _TUNING_TOLERANCE * self.waveform.spacing:
            raise ValueError(f"{told}: the frequency{' or the LO offset' * bool(offset)} is out of its range")
        if abs(freq - wanted) > 1:
            self.notes.append(f"{told}. That frequency is used throughout.")
        if "lo_locked" in block.get_sensor_names(0):
            _await_lock(lambda: block.get_sensor("lo_locked", 0), "its local oscillator")
        self.waveform = replace(self.waveform, center_freq=freq)

    def _set_gain(self, wanted: float) -> None:
        span = self.block.get_gain_range(0)
        if not span.start() <= wanted <= span.stop():
            raise ValueError(f"the device's gain is {span.start():g} to {span.stop():g} dB, not {wanted:g}")
        self.block.set_gain(wanted, 0)
        gain = self.block.get_gain(0)
        if abs(gain - wanted) > 0.01:
            self.notes.append(f"the device's gain is {gain:g} dB, not {wanted:g} dB.")


@contextmanager
def device_errors(device: str) -> Iterator[None]:
    """UHD's errors, which all reach Python as RuntimeError, as a ValueError of one line."""
    try:
        yield
    except RuntimeError as error:
        text = " ".join(str(error).split())
        if "No devices found" in text:
            advice = "check its cable and power, and that no other program has it open"
            raise ValueError(f"no USRP answers to {device!r}: {advice}") from None
        raise ValueError(f"the USRP {device!r} failed: {text}") from None


def _one_of(what: str, name: str, offered: Sequence[str]) -> str:
    for option in offered:
        if option.lower() == name.lower():
            return option
    raise ValueError(f"the device has no {what} {name!r}: it offers {', '.join(offered) or 'none'}")


def _await_lock(sensor: Callable[[], Any], what: str) -> None:
    deadline = time.monotonic() + _LOCK_TIME
    while not sensor().to_bool():
        if time.monotonic() > deadline:
            raise ValueError(f"the device does not lock {what}, so its frequency is unknown")
        time.sleep(0.02)
