"""The energy of complex samples or bins, by compiled loops where there are any."""

from functools import cache

import numpy as np

from ..jit.engine import is_compiled
from . import energy_kernels as energy_sums
from .arrays import power


@cache
def has_loops() -> bool:
    """Whether the sums are compiled. The first call compiles them, so make it before a stream starts."""
    return is_compiled(energy_sums)


def as_argument(values: np.ndarray, kind: type) -> np.ndarray:
    """Contiguous, writable and of this type, as a kernel needs. It is a copy only if it must be."""
    values = np.ascontiguousarray(values, kind)
    return values if values.flags.writeable else values.copy()


def _parts(values: np.ndarray) -> np.ndarray:
    return as_argument(values, np.complex64).view(np.float32)


def total_power(rows: np.ndarray) -> np.ndarray:
    """The squared magnitudes of complex `rows`, added up over the rows."""
    if not has_loops():
        return power(rows).sum(axis=0, dtype=float)
    total = np.zeros(rows.shape[1])
    energy_sums.add_powers(_parts(rows), total)
    return total


def peak(samples: np.ndarray) -> float:
    """The greatest magnitude of any I or Q. It is not a number if any of them is not."""
    parts = _parts(samples)
    return energy_sums.peak(parts) if has_loops() else float(np.abs(parts).max(initial=0))


def is_on_air(samples: np.ndarray) -> np.ndarray:
    """`samples != 0`, several times faster. In NumPy, the truth values of I and Q are read as one number."""
    if has_loops():
        return energy_sums.is_on_air(_parts(samples))
    return (_parts(samples) != 0).view(np.uint16) != 0


def energy_between(rows: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Each row's energy from each of the ascending `marks` to the next. Entry j is spread from j to j + 1."""
    if not (rows.size and has_loops()):
        density = power(rows)
        marks = np.clip(marks, 0, density.shape[1])
        entry = np.minimum(marks.astype(int), density.shape[1] - 1)
        running = np.cumsum(density, axis=1, dtype=float)
        return np.diff(running[:, entry] - (entry + 1 - marks) * density[:, entry])
    energy = np.empty((len(rows), len(marks) - 1))
    energy_sums.energy_between(_parts(rows), as_argument(marks, float), energy)
    return energy
