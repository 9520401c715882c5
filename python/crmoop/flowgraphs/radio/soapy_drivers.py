"""What SoapySDR's drivers do not say of themselves, taken from their source."""

from dataclasses import dataclass, replace

from ...model.scenario import Scenario
from .settings import RadioSettings, device_keys


@dataclass(frozen=True)
class Driver:
    """None is not known.

    `stream_args` shorten the transmit queue, after which the driver and the device hold at most `buffer`
    samples. A driver with `cast_steps` multiplies I and Q by that, and casts them to integers.
    """

    dac_bits: int | None = None
    buffer: int | None = None
    stream_args: str = ""
    cast_steps: int | None = None


DRIVERS = {
    # Blocks of 131,072 samples: two in the driver, where there would be 15, and libhackrf's four transfers.
    "hackrf": Driver(8, 6 << 17, "buffers=2", 127),
    # Eight buffers in place of 32, and as much again allowed for the USB controller and the FPGA.
    "bladerf": Driver(12, 1 << 16, "buffers=8,buflen=4096,transfers=4", 2048),
    # The queue would be 4 Mi samples. Older LimeSuites round it up to 87,040; the rest is allowed for USB.
    "lime": Driver(12, 1 << 17, "bufferLength=32768"),
    # Blocks of 4096 samples: one in the driver and four in the kernel, and three allowed for the way there.
    "plutosdr": Driver(12, 1 << 15),
}


def driver_of(settings: RadioSettings) -> Driver:
    driver = DRIVERS.get(device_keys(settings.device)["driver"], Driver())
    return driver if settings.buffer is None else replace(driver, buffer=settings.buffer)


def with_dac_bits(scenario: Scenario, settings: RadioSettings, notes: list[str]) -> Scenario:
    """With the converter's bits: the scenario's own, but no more than the driver's devices have."""
    stated, known = scenario.transmitter.dac_bits, driver_of(settings).dac_bits
    if stated is None and known is None:
        raise ValueError(
            "this driver's converter is not known, and its noise counts against the limits: "
            "state it, as in --set transmitter.dac_bits=12"
        )
    if known is None or (stated is not None and stated <= known):
        return scenario
    notes.append(
        f"the converter has {known} bits{f', not {stated}' if stated else ''}, and its noise is allowed for."
    )
    return replace(scenario, transmitter=replace(scenario.transmitter, dac_bits=known))


def require_calibration(settings: RadioSettings, full_scale_power: float | None) -> float:
    """The watts at full scale, which only the user can know."""
    if full_scale_power is None:
        raise ValueError(
            "SoapySDR has no power calibration, and the limits are in watts: "
            "measure the device's output, and give --full-scale-power and --gain"
        )
    if settings.gain_db is None and not settings.stages:
        raise ValueError("--full-scale-power holds at one gain only: give that --gain, or each --stage, too")
    return full_scale_power
