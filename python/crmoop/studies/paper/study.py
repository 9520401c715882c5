"""The paper's Monte Carlo study."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...model.checks import whole
from ..averages import chunks, estimate, ratio
from ..output import write_summary, write_table
from ..runner import Runner, finish
from .claims import CO, judge
from .figures import write_figures, write_points
from .model import ALPHAS, LIMITS, LINK_LOSS_DB, USERS, Setup

_CHUNK = 250
_COLUMNS = {"power_w": "power", "rate_bps": "rate", "interference_w": "co_channel", "outage": "outage"}


def study_paper(
    out: Path, runner: Runner, realizations: int = 10_000, seed: int = 0, max_power: float = Setup.max_power
) -> dict[str, Any]:
    """Write the five figures, `results.csv` and the verdicts on the paper's claims. Returns the summary."""
    setup, starts = Setup(max_power), chunks(realizations, _CHUNK)
    whole("seed", seed, 0)
    tasks = (partial(setup.run, seed, first, min(_CHUNK, realizations - first)) for first in starts)
    settings = repr(("paper", setup, ALPHAS, LIMITS, starts, seed))
    totals: dict[str, Any] = {}
    for result in runner.results(tasks, len(starts), settings, out):
        totals = {name: totals.get(name, 0) + np.array(values) for name, values in result.items()}

    broken, slack = totals.pop("step_11").tolist()
    results = {name: estimate(values) for name, values in totals.items()}
    results["efficiency"] = ratio(totals["rate"], totals["power"], totals["rate_by_power"])
    claims = [claim._asdict() for claim in judge(results, (broken, slack))]
    files = [
        write_points(
            out / "results.csv", {column: results[name].mean[CO] for column, name in _COLUMNS.items()}
        ),
        *write_figures(results, out),
        write_table(out / "claims.csv", claims),
    ]
    content = {
        "realizations": realizations,
        "seed": seed,
        "max_power_w": setup.max_power,
        "path_loss_db": {"link": LINK_LOSS_DB} | {user.name: user.path_loss_db for user in USERS},
        "claims": claims,
        "files": files,
    }
    summary = write_summary(out, "paper", content)
    finish(out)
    return summary
