"""The last answer, from which the next one is found."""

from typing import NamedTuple

import numpy as np

from .constraints import Constraints
from .policies import Loading


class WarmStart(NamedTuple):
    """The solver's last `loading` for these `constraints`, before anything was trimmed off it.

    It has a multiplier for each of their rows, and then one for `max_power`. `watched` are the indices of the
    masks' windows that were rows of the problem. `leakage` is weights @ power, or None if that is not known.
    """

    constraints: Constraints
    loading: Loading
    watched: np.ndarray
    leakage: np.ndarray | None

    def carried_to(self, constraints: Constraints) -> "WarmStart":
        """For other constraints. Each user keeps its multiplier as others come and go. A new row has none."""
        old = self.constraints
        if constraints.weights is old.weights:
            return self
        multipliers = self.loading.multipliers
        by_name = {user.name: price for user, price in zip(old.users, multipliers.tolist(), strict=False)}
        of_users = [by_name.get(user.name, 0.0) for user in constraints.users]
        if constraints.windows is old.windows:
            of_windows = multipliers[len(old.users) : -1]
            watched = self.watched
        else:
            of_windows = np.zeros(len(constraints.windows))
            watched = np.zeros(0, int)
        loading = self.loading._replace(multipliers=np.concatenate([of_users, of_windows, multipliers[-1:]]))
        return WarmStart(constraints, loading, watched, None)
