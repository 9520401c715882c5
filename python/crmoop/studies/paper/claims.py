"""What the paper's text says of its figures, and whether the study's results bear it out.

A claim holds if it is true at every point that it speaks of. It holds under a condition if it is true
at every point that meets a condition named here. Otherwise it does not hold. Arrays run over sweep,
knowledge, alpha and limit.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..averages import Estimate
from .model import LIMITS, USERS

HOLDS, CONDITIONAL, FAILS = "holds", "holds under a condition", "does not hold"
CO, ADJACENT = 0, 1
PATH_LOSS, STATISTICS, FULL = 0, 1, 2

_SAME = 1e-3  # means over the same draws that differ by less than this share are equal
_FLAT = 0.05  # a slope on log-log axes that counts as none
_DECADE = 2  # steps of LIMITS
_FREE = "where no limit binds in most draws"
_BOUND = "where the limit binds in 99% of draws"

Results = Mapping[str, Estimate]


class Claim(NamedTuple):
    figure: str
    claim: str
    verdict: str
    condition: str
    measured: str


def judge(results: Results, step_11: tuple[int, int]) -> list[Claim]:
    broken, slack = step_11
    return [
        *_on_alpha(results),
        *_on_limits(results),
        *_on_knowledge(results),
        Claim(
            "algorithm",
            "Step 11: if the unconstrained answer breaks both limits, the optimum meets both with equality",
            FAILS if slack else HOLDS,
            "",
            f"the optimum leaves one slack in {slack} of {broken} such cases ({slack / max(broken, 1):.0%})",
        ),
    ]


def _on_alpha(results: Results) -> Iterator[Claim]:
    free = results["none_binds"].mean[:, :, 1:] > 0.5
    for figure, what, name, sweep in (
        ("1", "co-channel interference", "co_channel", CO),
        ("2", "the rate", "rate", CO),
        ("3", "adjacent interference", "adjacent", ADJACENT),
    ):
        mean = results[name].mean[sweep]
        change = mean[:, 1:] / mean[:, :-1]
        measured = f"from one alpha to the next it changes by {_span(change, '.2f')}×"
        yield _claim(
            figure, f"A higher alpha lowers {what}", change < 1 - _SAME, measured, _FREE, free[sweep]
        )
    for figure, text, names, sign in (
        ("4", "less power, and so less interference to both users,", ("power", "co_channel", "adjacent"), -1),
        ("4", "less rate", ("rate",), -1),
        ("5", "more bits per joule", ("efficiency",), 1),
    ):
        means = np.array([results[name].mean[CO] for name in names])
        change = means[:, :, 1:] / means[:, :, :1]
        true = (sign * (change - 1) > _SAME).all(axis=0)
        measured = f"the ratio is {_span(change[0], '.3g')}"
        yield _claim(figure, f"An alpha above 0 gives {text} than alpha = 0", true, measured, _FREE, free[CO])


def _on_limits(results: Results) -> Iterator[Claim]:
    co, adjacent = results["co_channel"].mean[CO], results["adjacent"].mean[ADJACENT]
    first = _slopes(co)[..., 0]
    measured = f"the slope over the first decade is {_span(first, '.2f')}"
    yield _claim("1", "Co-channel interference is linear in a low limit", abs(first - 1) < _FLAT, measured)
    for figure, what, mean in (
        ("1", "Co-channel interference", co),
        ("2", "The rate", results["rate"].mean[CO]),
    ):
        last = _slopes(mean)[..., -1]
        measured = f"the slope over the last decade is {_span(last, '.2f')}"
        yield _claim(figure, f"{what} saturates at a high limit", last < _FLAT, measured)

    binds = results["binds"].mean[ADJACENT, ..., :-1] > 0.5
    rises = adjacent[..., 1:] > adjacent[..., :-1] * (1 + _SAME)
    measured = f"each step of the limit changes it by {_span(adjacent[..., 1:] / adjacent[..., :-1], '.2f')}×"
    condition = "where the limit binds in most draws"
    yield _claim("3", "Adjacent interference rises with its limit", rises, measured, condition, binds)
    last = _slopes(adjacent)[..., -1]
    measured = f"the slope over the last decade is {_span(last, '.2f')}"
    measured += f"; the curves are flat from {_span(np.take(LIMITS, _knees(adjacent)), '.0e')} W"
    yield _claim("3", "Adjacent interference does not saturate at a high limit", last > _FLAT, measured)

    apart = abs(_knees(results["efficiency"].mean[CO]) - _knees(results["power"].mean[CO]))
    measured = f"the two flatten at most {apart.max()} half-decades apart"
    yield _claim("5", "Bits per joule saturate where the power does", apart <= 1, measured)


def _on_knowledge(results: Results) -> Iterator[Claim]:
    outage, bound = results["outage"], results["binds"].mean >= 0.99
    worst = outage.mean.max(axis=(0, 2, 3))
    yield _claim(
        "1, 3", "Full knowledge never breaks a limit", worst[FULL] == 0, f"outage is {worst[FULL]:.3g}"
    )
    # Twice the interval, because the worst of many points is judged.
    kept = (outage.mean - 2 * outage.margin)[:, STATISTICS] <= 1 - USERS[CO].confidence
    text = "Knowing the statistics keeps a limit with probability Ψ; the path loss alone does not"
    measured = f"outage is at most {worst[STATISTICS]:.3f} and {worst[PATH_LOSS]:.3f}"
    yield _claim("1, 3", text, kept & (worst[PATH_LOSS] > 1 - USERS[CO].confidence), measured)

    co = results["co_channel"].mean[CO]
    change = co[PATH_LOSS] / co[STATISTICS]
    text = "The path loss alone, which amounts to a lower Ψ, gives more interference than the statistics"
    measured = f"the ratio is {_span(change, '.2f')}"
    yield _claim("1", text, change > 1 + _SAME, measured, _BOUND, bound[CO, STATISTICS])

    for figure, sweep in (("1, 2", CO), ("3", ADJACENT)):
        for what in ("power", "rate"):
            full, partial = results[what].at((sweep, FULL)), results[what].at((sweep, slice(FULL)))
            true = (full.mean + full.margin >= (partial.mean - partial.margin) * (1 - _SAME)).all(axis=0)
            measured = (
                f"over the better partial knowledge it gives {_span(full.mean / partial.mean.max(0), '.3f')}×"
            )
            text = f"Full knowledge is an upper bound on the mean {what}"
            yield _claim(figure, text, true, measured, _BOUND, bound[sweep, FULL])


def _claim(
    figure: str,
    text: str,
    true: np.ndarray,
    measured: str,
    condition: str = "",
    met: np.ndarray | None = None,
) -> Claim:
    if np.all(true):
        return Claim(figure, text, HOLDS, "", measured)
    measured = f"true at {np.sum(true)} of {np.size(true)} points; {measured}"
    if met is not None and met.any() and true[met].all():
        return Claim(figure, text, CONDITIONAL, condition, measured)
    return Claim(figure, text, FAILS, "", measured)


def _slopes(mean: np.ndarray) -> np.ndarray:
    """Decades of growth over the decade that starts at each limit."""
    return np.log10(mean[..., _DECADE:] / mean[..., :-_DECADE])


def _knees(mean: np.ndarray) -> np.ndarray:
    """The index of the limit from which each curve stays within 5% of its last value."""
    away = abs(mean / mean[..., -1:] - 1) > 0.05
    return (away * np.arange(1, len(LIMITS) + 1)).max(axis=-1)


def _span(values: np.ndarray, style: str) -> str:
    low, high = (f"{value:{style}}".replace("-0.00", "0.00") for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
