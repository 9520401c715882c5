"""What becomes of a scenario on a radio, where nothing is simulated."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...model.primary_user import PrimaryUser
from ...model.scenario import Scenario, Transmitter
from ...model.waveform import Waveform
from .calibration import dbm

_COARSE_DB = 30.0  # this far under full scale, a 12-bit converter's noise is some 40 dB under the signal
_MOST_BACKOFF_DB = 70.0  # and here the signal is about one step of it


def on_a_radio(
    scenario: Scenario, waveform: Waveform, full_scale_power: float, headroom_db: float, notes: list[str]
) -> Scenario:
    """The scenario for the real `waveform` and full scale. Each change adds to `notes`.

    A key that cannot be honoured gives way to whatever protects the primary users more.
    """
    timed = [user for user in scenario.primary_users if user.on_air is not None]
    if timed:
        reason = "a simulated timeline says nothing of the real air"
        if scenario.sensing:
            reason = "this transmitter does not sense"
        notes.append(f"{_names(timed)}: protected all the time, whatever on_air says, since {reason}.")
    elif scenario.sensing:
        notes.append("this transmitter does not sense: it protects only the users that it is told of.")
    return Scenario(
        waveform,
        _transmitter(scenario.transmitter, full_scale_power, headroom_db, notes),
        replace(scenario.link, delay_spread=None),
        tuple(replace(user, on_air=None) for user in scenario.primary_users),
        name=scenario.name,
    )


def _transmitter(ours: Transmitter, full_scale: float, headroom_db: float, notes: list[str]) -> Transmitter:
    max_power = min(ours.max_power, full_scale * 10 ** (-headroom_db / 10))
    backoff_db = 10 * math.log10(full_scale / max_power)
    scale = f"the full scale of {dbm(full_scale):.1f} dBm"
    if backoff_db > _MOST_BACKOFF_DB:
        raise ValueError(f"max_power is {backoff_db:.0f} dB under {scale}: lower the gain, or attenuate")
    if backoff_db > _COARSE_DB:
        notes.append(
            f"max_power is {backoff_db:.0f} dB under {scale}, so the converter's noise and the carrier "
            "leak, which the limits do not allow for, may matter. Lower the gain."
        )
    if max_power < 0.999 * ours.max_power:
        notes.append(
            f"max_power is lowered from {dbm(ours.max_power):.1f} to {dbm(max_power):.1f} dBm, to leave "
            f"{headroom_db:g} dB of headroom under {scale}."
        )
    if ours.amplifier_model != "linear":
        notes.append(f"the {ours.amplifier_model} amplifier is allowed for as one that saturates at {scale}.")
    if not ours.amplifier_known:
        notes.append(
            "the amplifier is taken as known: the monitor sees the samples before it, and cannot learn of it."
        )
    return replace(ours, max_power=max_power, backoff_db=backoff_db, amplifier_known=True)


def blind_spots(users: Iterable[PrimaryUser], waveform: Waveform, lo_freq: float) -> Iterator[str]:
    """Notes on what reaches these users without being in the samples."""
    bands = {user: user.band(waveform) for user in users if user.bandwidth is not None}
    leak = lo_freq - waveform.center_freq
    if hit := [user for user, (low, high) in bands.items() if low <= leak <= high]:
        yield (
            f"{_names(hit)}: the carrier leak at {lo_freq / 1e6:.9g} MHz falls in this band, and the limit "
            "does not allow for it. Move it with --lo-offset."
        )
    if far := [user for user, band in bands.items() if max(map(abs, band)) > waveform.samp_rate / 2]:
        yield f"{_names(far)}: what falls beyond half the sample rate is predicted, but cannot be measured."


def _names(users: list[PrimaryUser]) -> str:
    more = f" and {len(users) - 5} more" if len(users) > 5 else ""
    return ", ".join(repr(user.name) for user in users[:5]) + more
