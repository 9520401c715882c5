"""What becomes of a scenario on a radio, where nothing is simulated."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ...model.mask import Mask, span_apart_from
from ...model.primary_user import PrimaryUser
from ...model.scenario import Scenario, Transmitter
from ...model.waveform import Waveform
from .calibration import dbm
from .offset_spurs import OffsetSpurs, is_offset

_COARSE_DB = 30.0  # this far under full scale, a 12-bit converter's noise is some 40 dB under the signal
_MOST_BACKOFF_DB = 70.0  # and here the signal is about one step of it
_NOTABLE_SHARE = 0.012  # of a limit: 0.05 dB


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
    notes.extend(_on_masks(scenario.masks, waveform))
    return Scenario(
        waveform,
        _transmitter(scenario.transmitter, full_scale_power, headroom_db, notes),
        replace(scenario.link, delay_spread=None),
        tuple(replace(user, on_air=None) for user in scenario.primary_users),
        name=scenario.name,
        propagation=scenario.propagation,
        masks=scenario.masks,
        valid_until=scenario.valid_until,
    )


def without_offset_spurs(
    scenario: Scenario, spurs: OffsetSpurs, users: Iterable[PrimaryUser], notes: list[str]
) -> Scenario:
    """With no leak or image at the centre, and with what the `spurs` leave of the masks.

    It is a ValueError if the spurs can fill a mask, or the limit of one of these `users`.
    """
    ours = scenario.transmitter
    limits: list[PrimaryUser | Mask] = [*users, *scenario.masks]
    what = "carrier leak and image" if ours.amplifier.leak and ours.amplifier.image else "image"
    what = what if ours.amplifier.image else "carrier leak"
    cause = f"with the local oscillator at {spurs.lo_freq / 1e6:.9g} MHz, the {what}"
    shares = {limit: spurs.share_of(limit) for limit in limits}
    if full := [limit for limit, share in shares.items() if share >= 1]:
        raise ValueError(
            f"{cause} alone may break the limit of {_names(full)}: change --lo-offset, or lower the gain and "
            "max_power. With the oscillator at the centre, the allocator can shape the signal around them"
        )
    if lowered := [limit for limit, share in shares.items() if share > _NOTABLE_SHARE]:
        most_db = -10 * math.log10(1 - max(shares.values()))
        notes.append(
            f"{_names(lowered)}: {cause} may take part of the limit. The figures are against what is left, "
            f"which is up to {most_db:.1f} dB less."
        )
    clean = replace(ours, image_rejection_db=None, carrier_leak_db=None)
    return replace(scenario, transmitter=clean, masks=tuple(map(spurs.mask_left, scenario.masks)))


def _on_masks(masks: Iterable[Mask], waveform: Waveform) -> Iterator[str]:
    """A mask belongs to a licence for its own frequencies, so it never follows the radio."""
    for mask in masks:
        if span := span_apart_from(mask, waveform.center_freq):
            yield (
                f"the mask {mask.name!r} stays at {span}: it does not "
                f"follow --freq. Its level at {waveform.center_freq / 1e6:.9g} MHz holds."
            )
        if mask.valid_for is not None:
            yield f"the mask {mask.name!r} lapses {mask.valid_for:g} s into this run, and silence follows."


def _transmitter(ours: Transmitter, full_scale: float, headroom_db: float, notes: list[str]) -> Transmitter:
    max_power = min(ours.max_power, full_scale * 10 ** (-headroom_db / 10))
    backoff_db = 10 * math.log10(full_scale / max_power)
    scale = f"the full scale of {dbm(full_scale):.1f} dBm"
    if backoff_db > _MOST_BACKOFF_DB:
        raise ValueError(f"max_power is {backoff_db:.0f} dB under {scale}: lower the gain, or attenuate")
    if backoff_db > _COARSE_DB and (ours.dac_bits is None or ours.carrier_leak_db is None):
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


def blind_spots(
    users: Iterable[PrimaryUser],
    waveform: Waveform,
    lo_freq: float,
    masks: Sequence[Mask] = (),
    knows_leak: bool = False,
) -> Iterator[str]:
    """Notes on what reaches these users and masks without being in the samples."""
    bands = {user: user.band(waveform) for user in users if user.bandwidth is not None}
    leak, edge = lo_freq - waveform.center_freq, waveform.samp_rate / 2
    at = f"the carrier leak at {lo_freq / 1e6:.9g} MHz"
    if not knows_leak and (hit := [user for user, (low, high) in bands.items() if low <= leak <= high]):
        yield (
            f"{_names(hit)}: {at} falls in this band, and the limit does not allow for it. "
            "Move it with --lo-offset, or give transmitter.carrier_leak."
        )
    if masks and not knows_leak and is_offset(waveform, lo_freq):
        yield (
            f"{_names(masks)}: {at} and the image around it count against a mask too. "
            "Give transmitter.carrier_leak and image_rejection to have them allowed for."
        )
    far: list[PrimaryUser | Mask] = [user for user, band in bands.items() if max(map(abs, band)) > edge]
    far += [mask for mask in masks if any(abs(freq - waveform.center_freq) > edge for freq, _ in mask.points)]
    if far:
        yield f"{_names(far)}: what falls beyond half the sample rate is predicted, but cannot be measured."


def _names(limits: Sequence[PrimaryUser | Mask]) -> str:
    more = f" and {len(limits) - 5} more" if len(limits) > 5 else ""
    return ", ".join(repr(limit.name) for limit in limits[:5]) + more
