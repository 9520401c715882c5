"""Opens a radio through gr-soapy, sets it up, and reads back what it really did."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gnuradio import soapy

from ...model.waveform import Waveform
from .device import RadioSide
from .settings import RadioSettings
from .soapy_drivers import driver_of
from .soapy_library import sensor_is_true


class SoapyRadio(RadioSide):
    """A stock `soapy.sink` or `soapy.source`.

    The sink is given no length tag. HackRF's driver ignores the end of a burst, and would keep a frame's
    tail until more frames push it out; Pluto's pads each burst to 4096 samples.
    """

    noun, takes_bursts = "radio", False

    def __init__(self, settings: RadioSettings, waveform: Waveform, *, transmit: bool) -> None:
        super().__init__(settings, waveform)
        self.driver = driver_of(settings)
        with soapy_errors(settings.device):
            make, stream_args = (soapy.sink, self.driver.stream_args) if transmit else (soapy.source, "")
            self.block = block = make(settings.device, "fc32", 1, "", stream_args, [""], [""])
            self._set_clock()
            self._set_rate()
            if settings.antenna is not None:
                block.set_antenna(0, self._one_of("antenna", settings.antenna, block.list_antennas(0)))
            self._tune(transmit)
            if settings.bandwidth is not None:
                block.set_bandwidth(0, settings.bandwidth)
            self._set_gains(transmit)
            # This makes the stream, and sends nothing. If that fails as a flowgraph starts, start() hangs.
            block.start()
            block.stop()

    def summary(self) -> dict[str, Any]:
        block = self.block
        with soapy_errors(self.settings.device):
            return {
                "device": self.settings.device,
                "samp_rate_hz": self.waveform.samp_rate,
                "center_freq_hz": self.waveform.center_freq,
                "lo_freq_hz": self.lo_freq,
                "gain_db": block.get_gain(0),
                "stages_db": {name: block.get_gain(0, name) for name in block.list_gains(0)},
                "bandwidth_hz": block.get_bandwidth(0),
                "antenna": block.get_antenna(0),
                "clock_source": block.get_clock_source() or "internal",
            }

    def tuning(self) -> tuple[float, float]:
        with soapy_errors(self.settings.device):
            return self.block.get_sample_rate(0), self.block.get_frequency(0)

    def _set_clock(self) -> None:
        block, source = self.block, self.settings.clock_source
        if source is not None:
            block.set_clock_source(self._one_of("clock source", source, block.list_clock_sources()))
        source = block.get_clock_source()
        if source not in ("", "internal") and "ref_locked" in block.list_sensors():
            self._await_lock(
                lambda: sensor_is_true(self.settings.device, "ref_locked"), f"to its {source} clock source"
            )

    def _set_rate(self) -> None:
        """gr-soapy refuses a rate outside the driver's ranges, so it is asked for the nearest inside them."""
        wanted, spans = self.waveform.samp_rate, self.block.get_sample_rate_range(0)
        offered = (min(max(wanted, span.minimum()), span.maximum()) for span in spans)
        self.block.set_sample_rate(0, min(offered, key=lambda rate: abs(rate - wanted), default=wanted))
        self._accept_rate(self.block.get_sample_rate(0))

    def _tune(self, transmit: bool) -> None:
        block, wanted, offset = self.block, self.settings.center_freq, self.settings.lo_offset
        parts, spans = block.list_frequencies(0), block.get_frequency_range(0)
        # HackRF's driver reads back whatever it was asked for, even if the device refused it.
        if spans and not any(span.minimum() <= wanted <= span.maximum() for span in spans):
            reach = ", ".join(f"{span.minimum() / 1e6:g} to {span.maximum() / 1e6:g}" for span in spans)
            raise ValueError(f"the device tunes from {reach} MHz, not to {wanted / 1e6:.10g} MHz")
        if not offset:
            block.set_frequency(0, wanted)
        elif {"RF", "BB"} <= set(parts):
            block.set_frequency(0, "RF", wanted + offset)
            block.set_frequency(0, "BB", wanted - block.get_frequency(0, "RF"))
        else:
            raise ValueError("the device has no digital mixer, so it cannot have an --lo-offset")
        self._accept_freq(block.get_frequency(0))
        self.lo_freq = block.get_frequency(0, "RF") if "RF" in parts else self.waveform.center_freq
        if "lo_locked" in block.list_sensors(0):
            self._await_lock(
                lambda: sensor_is_true(self.settings.device, "lo_locked", transmit), "its local oscillator"
            )

    def _set_gains(self, transmit: bool) -> None:
        """The whole gain, which the driver shares out, and then the stages that are named."""
        block, whole = self.block, self.settings.gain_db
        offered = block.list_gains(0)
        stages = {self._one_of("gain stage", name, offered): gain for name, gain in self.settings.stages}
        if transmit and stages and whole is None and (unset := [n for n in offered if n not in stages]):
            raise ValueError(f"a calibration holds only if every gain is set: give --stage {unset[0]}=DB too")
        if (stages or whole is not None) and block.has_gain_mode(0):
            block.set_gain_mode(0, False)
        if whole is not None:
            self._set_gain(whole)
        for name, gain in stages.items():
            self._set_gain(gain, name)

    def _set_gain(self, wanted: float, *stage: str) -> None:
        """The range is checked here: gr-soapy only logs a gain that is outside it."""

        def apply(gain: float) -> float:
            self.block.set_gain(0, *stage, gain)
            return self.block.get_gain(0, *stage)

        span = self.block.get_gain_range(0, *stage)
        self._apply_gain(" ".join([*stage, "gain"]), wanted, (span.minimum(), span.maximum()), apply)


@contextmanager
def soapy_errors(device: str) -> Iterator[None]:
    """A driver's errors, which reach Python as RuntimeError, as a ValueError of one line."""
    try:
        yield
    except RuntimeError as error:
        text = " ".join(str(error).split())
        if "no match" in text:
            advice = "check its cable and power, and that its SoapySDR module is installed"
            raise ValueError(f"no radio answers to {device!r}: {advice}") from None
        raise ValueError(f"the radio {device!r} failed: {text}") from None
