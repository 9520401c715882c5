"""The watts at the antenna for a sample of magnitude 1. They are never guessed."""

import math
from dataclasses import dataclass

from ...model.checks import positive
from .device import RadioSide
from .soapy_drivers import require_calibration

_DISAGREEMENT_DB = 1.0


@dataclass(frozen=True)
class Calibration:
    """`source` is "user" or "uhd"."""

    full_scale_power: float
    source: str


def dbm(watts: float) -> float:
    return 10 * math.log10(watts) + 30


def calibrate(radio: RadioSide, given: float | None, wanted: float) -> Calibration:
    """The user's `given` watts, or else UHD's power reference. Call it last: a new gain voids it.

    Where the user has set no gain, UHD is asked for a full scale of `wanted` watts, or its nearest.
    """
    if radio.settings.backend == "soapy":
        watts = require_calibration(radio.settings, given)
        return Calibration(positive("--full-scale-power", watts, 1e9), "user")
    from .usrp import device_errors  # not before: GNU Radio may be built without gr-uhd

    block, has_gain = radio.block, radio.settings.gain_db is not None
    with device_errors(radio.settings.device):
        has_reference = block.has_power_reference(0)
        if given is not None:
            given = positive("--full-scale-power", given, 1e9)
            if not has_gain:
                raise ValueError("--full-scale-power holds at one gain only: give that --gain too")
            if has_reference and abs((known := block.get_power_reference(0)) - dbm(given)) > _DISAGREEMENT_DB:
                radio.notes.append(
                    f"UHD puts full scale at {known:.1f} dBm at the connector. Your {dbm(given):.1f} dBm is "
                    "used, which is right only if what follows the connector makes the difference."
                )
            return Calibration(given, "user")
        if not has_reference:
            raise ValueError(
                "UHD has no power calibration for this device, and the limits are in watts: "
                "measure its output, and give --full-scale-power and --gain"
            )
        if not has_gain:
            block.set_power_reference(block.get_power_range(0).clip(dbm(wanted)), 0)
        radio.notes.append(
            "watts are by UHD's calibration, at the device's connector. If an amplifier or an antenna with "
            "gain follows it, give --full-scale-power."
        )
        watts = 10 ** (block.get_power_reference(0) / 10 - 3)
        return Calibration(positive("UHD's power reference", watts, 1e9), "uhd")
