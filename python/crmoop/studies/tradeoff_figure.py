"""The picture of the trade-off: rate against power, and against each user's interference."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..model.scenario import Scenario
from .averages import Estimate
from .plotting import COLOURS, curve, literal, panels, save

_MOST_USERS = 8  # those nearest their limits
_MARKED_ALPHAS = (0.25, 0.5, 0.8, 0.95)
_MARKERS = {"moop": "*", "uniform": "s", "waterfill": "x", "guard-band": "^"}


def draw_tradeoff(scenario: Scenario, points: Sequence[dict[str, Any]], path: Path) -> str:
    most = next(point for point in points if point["kind"] == "front")["interference_w"]
    users = sorted(scenario.primary_users, key=lambda user: -most[user.name] / (user.limit or math.inf))
    users = users[:_MOST_USERS]
    columns = 2 if len(users) in (1, 3) else min(len(users) + 1, 3)
    figure, grid = panels(math.ceil((len(users) + 1) / columns), columns, sharey=True)
    figure.suptitle(f"{literal(scenario.name)}: what each rate costs")
    _draw(grid[0], points, [point["power_w"] for point in points], scenario.transmitter.max_power, True)
    grid[0].set_xlabel("transmit power (dBm)")
    for axes, user in zip(grid[1:], users, strict=False):
        _draw(axes, points, [point["interference_w"][user.name] for point in points], user.limit, False)
        axes.set_xlabel(f"interference at {literal(user.name)} (dBm)")
    for axes in grid[len(users) + 1 :]:
        axes.set_visible(False)
    for axes in grid[::columns]:
        axes.set_ylabel("Shannon rate (Mbit/s)")
    grid[0].set_ylim(bottom=0)
    grid[0].legend(fontsize="small", loc="upper left")
    return save(figure, path)


def _draw(
    axes: Axes, points: Sequence[dict[str, Any]], watts: Sequence[float], limit: float, with_alphas: bool
) -> None:
    levels = np.array([10 * math.log10(value) + 30 if value > 0 else np.nan for value in watts])
    rates = Estimate(
        *(np.array([point[key] for point in points]) / 1e6 for key in ("rate_bps", "rate_ci95_bps"))
    )
    front = np.array([point["kind"] == "front" for point in points])
    curve(axes, levels[front], rates.at(front), 0, "the optimum, as α varies")
    policies = list(dict.fromkeys(point["policy"] for point in points))
    for point, level, rate in zip(points, levels, rates.mean, strict=True):
        if point["kind"] != "front":
            policy = point["policy"]
            place_in_legend = policies.index(policy)
            colour, size = COLOURS[place_in_legend % len(COLOURS)], 13 if policy == "moop" else 7
            label = "this scenario's goal" if policy == "moop" else literal(policy.rpartition(":")[2])
            axes.plot(level, rate, _MARKERS.get(policy, "D"), color=colour, markersize=size, label=label)
        elif point["alpha"] in _MARKED_ALPHAS and np.isfinite(level):
            axes.plot(level, rate, ".", color=COLOURS[0])
            if with_alphas:
                place: dict[str, Any] = {"xytext": (-4, 4), "textcoords": "offset points", "ha": "right"}
                axes.annotate(f"α = {point['alpha']:g}", (level, rate), fontsize="small", **place)
    if limit > 0:
        axes.axvline(10 * math.log10(limit) + 30, color="#444444", linestyle=":", label="limit")
