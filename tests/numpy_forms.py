"""Runs the allocator, the limiter, the meters and the simulated channel as they run without Numba."""

from contextlib import contextmanager

import pytest
from gnuradio.crmoop import solver
from gnuradio.crmoop.dsp.energy import has_loops


@contextmanager
def numpy_forms():
    solver.warm_up()  # or it would stay without Numba afterwards
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("CRMOOP_NO_NUMBA", "1")
            has_loops.cache_clear()
            yield
    finally:
        has_loops.cache_clear()


def both_ways(compute):
    """What `compute()` gives with the compiled loops, and with NumPy."""
    if not has_loops():
        pytest.skip("there is no Numba")
    with numpy_forms():
        plain = compute()
    return compute(), plain
