"""Centre frequencies in the order of the rate that the solver finds at each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...allocation.feasibility import Infeasible
from ...allocation.for_scenario import ScenarioAllocator
from ...files.sweeps.spectra import Span
from ...model.scenario import Scenario
from ...model.waveform import Waveform
from .bands import Band, between
from .table import Protection

_TRIED = 24  # places that are solved for each of the two reasons to try one
_STEPS = 8  # places to a bandwidth, where no gap is wide enough
_REFINED = (1 / 4, 1 / 8, 1 / 16, 1 / 32)  # bandwidths by which the best places are moved to and fro
_SAME_RATE = 0.005  # rates this near are level, and the place with more room around it is the better
_ROUND = 1 / 50  # of the bandwidth: a centre is rounded to the power of ten under this


@dataclass(frozen=True)
class Place:
    """`rate` is Shannon's, in bit/s. `clearance` is the hertz from our carriers to the nearest user.

    The survey's own edge counts as a user there.
    """

    center_freq: float
    rate: float
    power: float
    clearance: float


def occupied(waveform: Waveform) -> Span:
    """The edges of the carriers, in hertz from the centre."""
    return (waveform.carriers[0] - 0.5) * waveform.spacing, (waveform.carriers[-1] + 0.5) * waveform.spacing


def rank(
    bands: Sequence[Band],
    spans: Sequence[Span],
    within: Sequence[Span],
    protection: Protection,
    scenario_at: Callable[[float | None], Scenario],
    count: int,
    faint: Sequence[Band] = (),
) -> list[Place]:
    """The best `count` places that do not overlap, with every carrier in `spans` and in `within`.

    `scenario_at` gives the scenario at a centre frequency, or at its own. `bands` replace its users.
    The `faint` ones are no users, but count as noise and against a place's clearance.
    """
    home = scenario_at(None)
    below, above = occupied(home.waveform)
    width, users = above - below, protection.users(bands)
    digits = -math.floor(math.log10(width * _ROUND))
    allowed = [(max(a, c), min(b, d)) for a, b in spans for c, d in within or spans]
    ranges = np.reshape([(a - below, b - above) for a, b in allowed if b - a >= width], (-1, 2))
    if not len(ranges):
        widest = max([0.0, *(b - a for a, b in allowed)])
        room = f"the widest range surveyed{' in --within' * bool(within)} is {widest / 1e6:.4g} MHz"
        raise ValueError(f"the link takes {width / 1e6:.4g} MHz, but {room}: give a smaller --bandwidth")
    taken = [(band.low, band.high) for band in (*bands, *faint)]
    low, high = np.transpose([*taken, *between(spans, -math.inf, math.inf)])
    solved: dict[float, Place] = {}
    faults: list[ValueError] = []

    def settled(center: float) -> float:
        """Rounded, and in the nearest range."""
        options = np.clip(round(center, digits), np.ceil(ranges[:, 0]), np.floor(ranges[:, 1]))
        return float(options[np.argmin(np.abs(options - center))])

    def clearance(center: float) -> float:
        return max(float(np.maximum(low - center - above, center + below - high).min()), 0.0)

    def shared(center: float) -> float:
        return float((np.minimum(high, center + above) - np.maximum(low, center + below)).clip(0).sum())

    def solve(center: float) -> Place:
        if center not in solved:
            try:
                rate, power = _rate(replace(scenario_at(center), primary_users=users), (*bands, *faint))
            except ValueError as error:  # as where a mask cannot be placed
                faults.append(error)
                rate = power = 0.0
            solved[center] = Place(center, rate, power, clearance(center))
        return solved[center]

    gaps = [gap for a, b in allowed for gap in between(taken, a, b)]
    middles = {settled((a + b - below - above) / 2) for a, b in gaps}
    if sum(not shared(center) for center in middles) < count:
        step = max(width / _STEPS, float(np.ptp(ranges)) / (100 * _TRIED))
        middles |= {settled(center) for a, b in ranges for center in np.arange(a, b + step, step)}
    roomy = sorted(middles, key=lambda center: (round(shared(center)), -clearance(center), center))
    # Path loss grows with frequency, so the lowest clear places are tried as well as the roomiest.
    lowest = sorted(center for center in middles if not shared(center))
    fixed = [home.waveform.center_freq] if home.masks else []
    for center in [*roomy[: max(_TRIED, 2 * count)], *lowest[:_TRIED], *map(settled, fixed)]:
        solve(center)
    if len(faults) == len(solved):
        raise faults[0]
    for place in _best(list(solved.values()), width, count):
        for move in _REFINED:
            others = [solve(settled(place.center_freq + side * move * width)) for side in (-1, 1)]
            better = max(others, key=lambda other: other.rate)
            place = better if better.rate > place.rate * (1 + _SAME_RATE) else place
    return _best([place for place in solved.values() if place.rate > 0], width, count)


def _rate(scenario: Scenario, bands: Sequence[Band]) -> tuple[float, float]:
    """The rate and the power on a flat channel. A band's level over the floor raises our noise."""
    waveform, link = scenario.waveform, scenario.link
    where, noise = waveform.center_freq + waveform.offsets, np.full(waveform.fft_len, link.noise_power)
    for band in bands:
        if band.high > where[0] and band.low < where[-1] and band.over_floor_db > 0:
            noise[(where >= band.low) & (where <= band.high)] *= 10 ** (band.over_floor_db / 10)
    try:
        allocation = ScenarioAllocator(scenario).allocate(link.path_gain / noise)
    except Infeasible:
        return 0.0, 0.0
    return allocation.rate / waveform.symbol_time, allocation.total_power


def _best(places: list[Place], width: float, count: int) -> list[Place]:
    chosen: list[Place] = []
    while places and len(chosen) < count:
        least = max(place.rate for place in places) * (1 - _SAME_RATE)
        chosen.append(max((p for p in places if p.rate >= least), key=lambda p: (p.clearance, p.rate)))
        places = [place for place in places if abs(place.center_freq - chosen[-1].center_freq) >= width]
    return chosen
