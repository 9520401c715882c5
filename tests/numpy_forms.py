"""Runs code as it runs without Numba."""

from contextlib import contextmanager

import pytest
from gnuradio.crmoop.jit import forget_choices, numba_wanted


@contextmanager
def numpy_forms():
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("CRMOOP_NO_NUMBA", "1")
            forget_choices()
            yield
    finally:
        forget_choices()


def both_ways(compute):
    """What `compute()` gives with the kernels, and with NumPy."""
    if not numba_wanted():
        pytest.skip("there is no Numba")
    with numpy_forms():
        plain = compute()
    return compute(), plain
