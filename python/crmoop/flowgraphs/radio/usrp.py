"""Opens a USRP, sets it up, and reads back what it really did."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gnuradio import uhd

from ...blocks.messages import LENGTH_TAG
from ...model.waveform import Waveform
from .device import RadioSide
from .settings import RadioSettings


class Radio(RadioSide):
    """A stock `uhd.usrp_sink` for tagged bursts, or a `uhd.usrp_source`."""

    noun, takes_bursts = "USRP", True

    def __init__(self, settings: RadioSettings, waveform: Waveform, *, transmit: bool) -> None:
        super().__init__(settings, waveform)
        with device_errors(settings.device):
            stream = uhd.stream_args(cpu_format="fc32", channels=[0])
            if transmit:
                self.block = uhd.usrp_sink(settings.device, stream, LENGTH_TAG)
            else:
                self.block = uhd.usrp_source(settings.device, stream)
            self._set_clock()
            self.block.set_samp_rate(waveform.samp_rate)
            self._accept_rate(self.block.get_samp_rate())
            if settings.antenna is not None:
                offered = self.block.get_antennas(0)
                self.block.set_antenna(self._one_of("antenna", settings.antenna, offered), 0)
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

    def tuning(self) -> tuple[float, float]:
        with device_errors(self.settings.device):
            return self.block.get_samp_rate(), self.block.get_center_freq(0)

    def _set_clock(self) -> None:
        block, source = self.block, self.settings.clock_source
        if source is not None:
            block.set_clock_source(self._one_of("clock source", source, block.get_clock_sources(0)), 0)
        source = block.get_clock_source(0)
        sensor = "mimo_locked" if source == "mimo" else "ref_locked"
        if source != "internal" and sensor in block.get_mboard_sensor_names(0):
            self._await_lock(
                lambda: block.get_mboard_sensor(sensor, 0).to_bool(), f"to its {source} clock source"
            )

    def _tune(self) -> None:
        block, wanted, offset = self.block, self.settings.center_freq, self.settings.lo_offset
        request = uhd.tune_request(wanted, offset) if offset else uhd.tune_request(wanted)
        self.lo_freq = block.set_center_freq(request, 0).actual_rf_freq
        self._accept_freq(block.get_center_freq(0))
        if "lo_locked" in block.get_sensor_names(0):
            self._await_lock(lambda: block.get_sensor("lo_locked", 0).to_bool(), "its local oscillator")

    def _set_gain(self, wanted: float) -> None:
        def apply(gain: float) -> float:
            self.block.set_gain(gain, 0)
            return self.block.get_gain(0)

        span = self.block.get_gain_range(0)
        self._apply_gain("gain", wanted, (span.start(), span.stop()), apply)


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
