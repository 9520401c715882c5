"""Draws of a scenario's channel, as the allocator would be told of them."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from ..files.recorded_user import digest
from ..model.fading import link_fading
from ..model.scenario import Scenario
from ..model.user_signal import noise_and_interference

_KNOWN_BY_CONTENT = ("trace", "trace_format", "recording")


def draw_gammas(scenario: Scenario, seed: int, first: int, count: int) -> Iterator[np.ndarray]:
    """Gain over noise on `fft_len` subcarriers: independent Rayleigh draws, or random times in a trace.

    Only the users that have a `signal_power` add to the noise.
    """
    waveform, link = scenario.waveform, scenario.link
    loud = [user for user in scenario.primary_users if user.signal_power]
    noise = noise_and_interference(waveform, link.noise_power, loud) if loud else link.noise_power
    length = 0.0 if link.trace is None else (len(link.trace) - 1) * link.trace_interval
    fading = None
    for index in range(first, first + count):
        rng = np.random.default_rng([seed, index])
        if fading is None or link.is_rayleigh:
            fading = link_fading(waveform, link, rng)
        yield link.path_gain * waveform.spread(np.abs(fading.response(rng.uniform(0, length))) ** 2) / noise


def draws_needed(scenario: Scenario, realizations: int) -> int:
    """One, if the channel never changes."""
    link = scenario.link
    return realizations if link.is_rayleigh or (link.trace is not None and len(link.trace) > 1) else 1


def fingerprint(scenario: Scenario) -> str:
    """Equal for scenarios that say the same, whatever files they came from.

    Fields that the repr leaves out count only where they are set, so that older studies still resume.
    """
    trace = b"" if scenario.link.trace is None else scenario.link.trace.tobytes()
    parts: list[Any] = [scenario.transmitter, scenario.link, scenario, *scenario.primary_users]
    parts += [scenario.sensing] if scenario.sensing else []
    unshown = "".join(
        f"{getattr(part, 'name', '')}{field.name}={getattr(part, field.name)!a};"
        for part in parts
        for field in fields(part)
        if not field.repr
        and field.name not in (*_KNOWN_BY_CONTENT, "valid_until")  # an expiry changes no result
        and getattr(part, field.name) != field.default
    )
    recorded = (user for user in scenario.primary_users if user.recording is not None)
    unshown += "".join(f"{user.name!a}recording={digest(str(user.recording))};" for user in recorded)
    return hashlib.sha256((ascii(scenario) + unshown).encode() + trace).hexdigest()
