"""The set-up of the paper's Numerical Results, and one task's share of its realisations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.checks import number, settle
from ...model.primary_user import KNOWLEDGE, PrimaryUser
from ...model.propagation import Propagation
from ...model.user_signal import noise_and_interference
from ...model.waveform import Waveform
from ...solver import solve
from ..averages import sums

WAVEFORM = Waveform(128, 0, 1.25e6, 900e6)
NOISE_POWER = 1e-15
USUAL_LIMIT = 1e-11
PU_BANDWIDTH = 312.5e3
SWEEPS = ("co_channel", "adjacent")  # whose limit moves; the other's stays at USUAL_LIMIT
LIMITS = tuple(float(f"{digits}e{power}") for power in range(-16, -8) for digits in (1, 3))[:-1]
ALPHAS = (0.0, 0.25, 0.5, 0.9)
STEP_11_LIMITS = 10.0 ** np.arange(-16, -9)

_ROUNDING = 1e-9


def _path_loss_db(distance: float) -> float:
    return Propagation().path_loss_db(distance, WAVEFORM.center_freq)


_UPPER_EDGE = WAVEFORM.center_freq + WAVEFORM.offsets[-1] + WAVEFORM.spacing / 2
LINK_LOSS_DB = _path_loss_db(1000)
USERS = (
    PrimaryUser("co_channel", USUAL_LIMIT, _path_loss_db(5000)),
    PrimaryUser("adjacent", USUAL_LIMIT, _path_loss_db(1200), _UPPER_EDGE + PU_BANDWIDTH / 2, PU_BANDWIDTH),
)


@dataclass(frozen=True)
class Setup:
    """The paper takes it that the co-channel limit, 894 W at our antenna, is below `max_power`."""

    max_power: float = 1000.0

    def __post_init__(self) -> None:
        settle(self, max_power=number("max_power", self.max_power, 1e-6, 1e9))

    def run(self, seed: int, first: int, count: int) -> dict[str, list]:
        """Sums over `count` realisations, by quantity: arrays over sweep, knowledge, alpha and limit."""
        rng = np.random.default_rng([seed, first])
        draws = _Draws(self.max_power, rng, count)
        grid = [[draws.sweep(swept, csi) for csi in KNOWLEDGE] for swept in range(len(SWEEPS))]
        totals = {name: [[cell[name].tolist() for cell in row] for row in grid] for name in grid[0][0]}
        return totals | {"step_11": draws.step_11(rng)}


class _Draws:
    """Independent Rayleigh fading on each of our carriers, and flat Rayleigh fading towards each user."""

    def __init__(self, max_power: float, rng: np.random.Generator, count: int) -> None:
        self.max_power = max_power
        noise = noise_and_interference(WAVEFORM, NOISE_POWER, USERS)
        self.gamma = rng.exponential(size=(count, WAVEFORM.fft_len)) * 10 ** (-LINK_LOSS_DB / 10) / noise
        self.gains = rng.exponential(size=(count, 2)) * [user.path_gain for user in USERS]
        self.rows = np.array([user.shares(WAVEFORM, "sinc") for user in USERS])

    @cached_property
    def _even_rate(self) -> np.ndarray:
        return np.log1p(self.gamma * self.max_power / WAVEFORM.fft_len).sum(axis=1, keepdims=True) / np.log(2)

    def sweep(self, swept: int, csi: str) -> dict[str, np.ndarray]:
        """Walk down the alphas and the limits, solving only where the last answer no longer stands.

        An answer stands under a lower limit that it keeps. If the total power binds, it also stands at
        a lower alpha: that row's multiplier takes up what the price gives up.
        """
        coupling = self.gains if csi == "full" else [replace(user, csi=csi).coupling for user in USERS]
        limits = np.full((len(LIMITS), 1, 2), USUAL_LIMIT)
        limits[:, 0, swept] = LIMITS
        by_users = np.broadcast_to(limits / coupling, (len(LIMITS), *self.gains.shape))
        bounds = np.minimum(by_users, [self.max_power, np.inf])
        answers = np.full((len(ALPHAS), len(LIMITS), len(self.gamma), 3), np.inf)  # both loads, and the rate
        for a in reversed(range(len(ALPHAS))):
            for k in reversed(range(len(LIMITS))):
                answer = answers[a, k]
                if k + 1 < len(LIMITS):
                    answer[:] = answers[a, k + 1]
                if a + 1 < len(ALPHAS):
                    spent = answers[a + 1, k, :, 0] >= bounds[k, :, 0] * (1 - 1e-12)
                    answer[spent] = answers[a + 1, k, spent]
                anew = (answer[:, :2] > bounds[k] * (1 + 1e-12)).any(axis=1)
                answer[anew] = self._solve(anew, ALPHAS[a], bounds[k, anew])

        loads, power, rate = answers[..., :2], answers[..., 0], answers[..., 2] / WAVEFORM.symbol_time
        interference = loads * self.gains
        measured = {
            "power": power,
            "rate": rate,
            "rate_by_power": rate * power,
            "co_channel": interference[..., 0],
            "adjacent": interference[..., 1],
            "outage": interference[..., swept] > limits[..., swept] * (1 + _ROUNDING),
            "binds": loads[..., swept] >= by_users[..., swept] * (1 - _ROUNDING),
            "none_binds": (loads < bounds * (1 - _ROUNDING)).all(axis=-1),
        }
        return {name: sums(values) for name, values in measured.items()}

    def step_11(self, rng: np.random.Generator) -> list[int]:
        """How often the unconstrained answer breaks both limits, and how often one then ends slack.

        Each realisation takes a random pair of limits for each alpha above 0, knowing the path loss alone.
        """
        broken = slack = 0
        for alpha in ALPHAS[1:]:
            bounds = rng.choice(STEP_11_LIMITS, self.gains.shape) / [user.coupling for user in USERS]
            bounds = np.minimum(bounds, [self.max_power, np.inf])
            level = (1 - alpha) / alpha * self.max_power / self._even_rate / np.log(2)
            both = (self._loads(np.maximum(level - 1 / self.gamma, 0)) >= bounds).all(axis=1)
            loads = self._solve(both, alpha, bounds[both])[:, :2]
            broken += int(both.sum())
            slack += int((loads < bounds[both] * (1 - 1e-6)).any(axis=1).sum())
        return [broken, slack]

    def _solve(self, chosen: np.ndarray, alpha: float, bounds: np.ndarray) -> np.ndarray:
        """A batch has one `rate_scale`, so each realisation's own goes into its unit of power instead."""
        unit = self._even_rate[chosen]
        solution = solve(
            self.gamma[chosen] / unit, alpha, self.rows, bounds * unit, power_scale=self.max_power
        )
        return np.column_stack([self._loads(solution.power) / unit, solution.rate])

    def _loads(self, power: np.ndarray) -> np.ndarray:
        return np.einsum("bn,mn->bm", power, self.rows)  # not BLAS, whose sums depend on its threads
