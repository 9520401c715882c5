"""What a user could change to get more from a scenario."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..allocation.for_scenario import cancellation_gain
from ..model.mask import span_apart_from
from ..model.scenario import Scenario
from ..model.waveform import MAX_FFT_LEN, Waveform
from .tables import scaled

_MOST_WIDENING = 64  # beyond this a run takes too long to suggest
_WORTH_MENTIONING = 1.05
_MOSTLY_SOUNDING = 2.0  # times the allocation: more than cancellers or a link's start add to it


def cancellation_hint(scenario: Scenario, policy: str, gamma: np.ndarray) -> str:
    """Empty unless cancellation is off and would pay on this channel. The baselines cannot use it."""
    if scenario.transmitter.cancellation or policy != "moop":
        return ""
    gain = cancellation_gain(scenario, gamma)
    if gain <= _WORTH_MENTIONING:
        return ""
    advice = "--set transmitter.cancellation=true"
    return f"Cancellation carriers would add {gain - 1:.0%} to the Shannon rate: {advice}"


def misplaced_mask_hints(scenario: Scenario) -> list[str]:
    """A mask for another channel leaves next to no power, which looks like a dead link."""
    ours = scenario.waveform.center_freq
    return [
        f"The mask {mask.name!r} is for {span}, and we send at {ours / 1e6:.9g} MHz, where its outer "
        "level holds. If that is not meant, move the mask or the centre frequency."
        for mask in scenario.masks
        if (span := span_apart_from(mask, ours))
    ]


def sounding_hint(allocated: float, sent: float) -> str:
    """Empty unless the watts `sent` were far more than those `allocated`."""
    if sent <= _MOSTLY_SOUNDING * allocated:
        return ""
    return (
        f"The allocation averaged {scaled(allocated, 'W')}. The rest of the power went into sounding frames, "
        "which keep the channel known while there is too little for data. They keep the same limits."
    )


def sensing_hint(scenario: Scenario, users: Mapping[str, Mapping[str, Any]]) -> str:
    """Empty unless a user that must be sensed got too much. `users` are as in the loopback's summary."""
    missed = [
        repr(user.name) for user in scenario.sensed_users if users[user.name]["worst_100ms_w"] > user.limit
    ]
    if not missed:
        return ""
    return (
        "A sensed user is protected only once it has been heard, and for sensing.hold after that. "
        f"{missed[0]} was on the air while it was not heard: it may be too faint, or its recording may have "
        "pauses. Without on_air it is protected all the time."
    )


def widening_hint(waveform: Waveform, offsets: Sequence[float]) -> str:
    """How to sample the same signal fast enough to measure at these `offsets`, in hertz from its centre."""
    reach = max(map(abs, offsets))
    factor = math.ceil(2 * reach / waveform.samp_rate)
    seen = f"The samples show {waveform.samp_rate / 2e6:g} MHz on each side of the centre"
    if factor > _MOST_WIDENING or factor * waveform.fft_len > MAX_FFT_LEN:
        far = f"{reach / 1e6:g} MHz from the centre is too far to simulate"
        return f"{seen}. Beyond that, limits are kept by prediction: {far}."
    settings = {"samp_rate": f"{factor * waveform.samp_rate / 1e6:.12g}MHz"}
    for key in ("fft_len", "cp_len", "rolloff"):
        if getattr(waveform, key):
            settings[key] = str(factor * getattr(waveform, key))
    if len(waveform.carriers) == waveform.fft_len:  # which may be by default, and would then grow too
        settings["carriers"] = f"'[[{waveform.carriers[0]}, {waveform.carriers[-1]}]]'"
    options = " ".join(f"--set waveform.{key}={value}" for key, value in settings.items())
    return f"{seen}. To measure out to {reach / 1e6:g} MHz, widen the waveform:\n  {options}"
