"""Where the radio is tuned and what its samples are worth, from the commands that it gets.

The keys are those of gr-uhd's `usrp_block_impl.cc` and gr-soapy's `block_impl.cc`, from 3.10.1 to main. A
command is followed if its outcome is certain, and passed over if it cannot move or strengthen our signal.
Any other leaves the frequency, the full scale or the rate unknown until that very thing is told.
"""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

from ..model.checks import FieldError, number, positive

_FREQ, _SCALE, _RATE = "freq", "full_scale_power", "rate"

_HARMLESS = {
    *("chan", "mboard", "direction", "time", "tag", "stream_cmd", "pc_clock_resync", "time_src", "hw_time"),
    *("lo_offset", "bandwidth", "gpio", "gpio_dir", "dc_offset_mode", "iq_bal_mode"),
}
_TUNING = ("freq", "tune", "mtune")
#: What each of the other keys leaves unknown. `power_dbm` is not followed, since it is the power at the
#: connector, and only on a device with calibration data.
_UNSETTLING = {
    **dict.fromkeys(("lo_freq", "dsp_freq", "freq_corr", "ref_clock_rate", "clock_src"), (_FREQ,)),
    **dict.fromkeys(("gain", "power_dbm", "antenna", "gain_mode", "dc_offset", "iq_bal"), (_SCALE,)),
    **dict.fromkeys(("setting", "reg", "regs", "i2c", "uart"), (_FREQ, _SCALE)),
    "master_clock_rate": (_RATE,),
}
#: gr-uhd gives these to the receiver if `direction` is RX. The others reach the transmitter whatever it is.
_DIRECTED = {*_TUNING, "lo_offset", "lo_freq", "dsp_freq", "gain"}
#: A retune changes these too, so the same value again may be a change.
_NEVER_A_REPEAT = ("lo_freq", "dsp_freq")
#: gr-uhd abandons a command at a value of the wrong type, so a retune beside one may not happen.
_NUMERIC = ("lo_offset", "gain", "power_dbm", "rate", "bandwidth", "chan", "mboard")
#: A key that no radio knows, with one of these in it, is someone trying to tell us of a change.
_SLIPS = {"freq": _FREQ, "gain": _SCALE, "full_scale": _SCALE, "fullscale": _SCALE, "samp_rate": _RATE}
_RATE_TOLERANCE = 1e-6
_UNKNOWN = {
    _FREQ: "the radio's frequency is unknown after a command: {why}. This ends with 'freq' on cmd",
    _SCALE: "the radio's full scale is unknown after a command: {why}. This ends with 'full_scale_power' on "
    "cmd, in watts",
    _RATE: "the radio's sample rate may not be the waveform's after a command: {why}. This ends with a "
    "'rate' of {rate:.10g} on cmd",
}


class RadioState:
    """`full_scale_power` is None until a command has told it: the blocks' own arguments then hold."""

    def __init__(self, center_freq: float, samp_rate: float) -> None:
        self.center_freq = center_freq
        self._samp_rate = samp_rate
        self.full_scale_power: float | None = None
        self._unknown: dict[str, str] = {}  # what is unknown, and why
        self._settings: dict[str, Any] = {}  # those known to be in force, so that a repeat changes nothing

    def update(self, command: Mapping[str, Any]) -> bool:
        """Take in a command. False if it has nothing to do with a radio; ValueError if a value is bad."""
        for_receiver = _is(command.get("direction"), "RX")
        ours = {key: value for key, value in command.items() if not (for_receiver and key in _DIRECTED)}
        caveat = _caveat(command)
        try:
            self._take_tuning(ours, caveat)
        finally:  # the radio may act on the rest even so
            if _RATE in ours:
                self._take_rate(ours[_RATE], caveat)
            self._take_settings(ours, caveat)
            if _SCALE in ours:
                self._take_full_scale(ours, caveat)
        return any(map(_slip_for, ours)) or any(map(_is_known, command))

    def reasons(self) -> list[str]:
        """Why it is not safe to transmit, and what ends each cause."""
        return [_UNKNOWN[what].format(why=why, rate=self._samp_rate) for what, why in self._unknown.items()]

    def _forget_settings(self, unknown: str) -> None:
        """One setting can undo another, as `power_dbm` does `gain`."""
        self._settings = {key: old for key, old in self._settings.items() if unknown not in _UNSETTLING[key]}

    def _take_settings(self, command: Mapping[str, Any], caveat: str) -> None:
        """Each setting that is not a repeat leaves something unknown."""
        changed = [key for key, value in command.items() if caveat or not _is(self._settings.get(key), value)]
        for key in changed:
            for unknown in _UNSETTLING.get(key) or _slip_for(key):
                self._unknown[unknown] = f"it sets {reprlib.repr(key)}"
                self._forget_settings(unknown)
        is_scale_new = _SCALE in command and not _is(command[_SCALE], self.full_scale_power)
        if is_scale_new and _SCALE not in self._unknown:
            self._forget_settings(_SCALE)  # one of them was changed, and not by a command
        for key, value in command.items():
            if key in _UNSETTLING and key not in _NEVER_A_REPEAT:
                self._settings[key] = None if caveat else value

    def _take_full_scale(self, command: Mapping[str, Any], caveat: str) -> None:
        try:
            self.full_scale_power = positive(_SCALE, command[_SCALE], 1e12)
        except ValueError as error:
            self._unknown[_SCALE] = f"its {error}"
            raise
        may_change_later = caveat and command.keys() & _UNSETTLING.keys()
        if not may_change_later:
            self._unknown.pop(_SCALE, None)

    def _take_tuning(self, command: Mapping[str, Any], caveat: str) -> None:
        keys = [key for key in _TUNING if key in command]
        try:
            if keys:
                self._tune(command, keys, caveat)
        except ValueError as error:
            self._unknown[_FREQ] = f"its {error}"
            raise

    def _tune(self, command: Mapping[str, Any], keys: list[str], caveat: str) -> None:
        targets = {positive(key, _target(key, command[key]), 1e12) for key in keys}
        for key in command.keys() & set(_NUMERIC):
            if not isinstance(command[key], dict):  # gr-soapy's named gain
                number(key, command[key])
        if caveat or len(targets) > 1:
            self._unknown[_FREQ] = caveat or "it gives two frequencies"
        else:
            self.center_freq = targets.pop()
            self._unknown.pop(_FREQ, None)

    def _take_rate(self, rate: Any, caveat: str) -> None:
        if not (
            isinstance(rate, int | float) and math.isclose(rate, self._samp_rate, rel_tol=_RATE_TOLERANCE)
        ):
            self._unknown[_RATE] = f"it sets the rate to {reprlib.repr(rate)}"
        elif not caveat:
            self._unknown.pop(_RATE, None)


def _is(value: Any, other: Any) -> bool:
    """Equality for values that may be arrays or PMTs, which equal nothing."""
    plain = str | int | float
    return isinstance(value, plain) and isinstance(other, plain) and value == other


def _caveat(command: Mapping[str, Any]) -> str:
    """Why this command may not act on our signal, or not now."""
    if command.get("time") is not None:
        return "it is timed"
    if not any(_is(command.get("chan", 0), ours) for ours in (0, -1)):  # -1 is every channel
        return "it is for a channel that may not be ours"
    return ""


def _target(key: str, value: Any) -> Any:
    """The frequency that a tuning key leads to."""
    if key == "tune":
        if not isinstance(value, tuple):
            raise FieldError(key, "must be a pair of the frequency and the LO offset")
        number("the LO offset", value[1])
        return value[0]
    if key == "mtune":
        value = value if isinstance(value, dict) else {}
        dsp, lo = (value.get(f"{stage}_freq_policy", "A") for stage in ("dsp", "rf"))
        if not (_is(dsp, "A") and (_is(lo, "A") or (_is(lo, "M") and "rf_freq" in value))):
            raise FieldError(key, "does not leave the device to reach target_freq")
        return value.get("target_freq")
    return value


def _is_known(key: str) -> bool:
    return key in _HARMLESS or key in _UNSETTLING or key in (*_TUNING, _RATE, _SCALE)


def _slip_for(key: str) -> tuple[str, ...]:
    if _is_known(key) or key.lower().startswith("rx"):
        return ()
    return tuple(unknown for word, unknown in _SLIPS.items() if word in key.lower())
