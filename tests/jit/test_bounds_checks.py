"""Under `.ci/bounds`, a stray index in a kernel is an IndexError, and so is one in a callee.

Each stray index here lies past a view and inside the array under it, so it is harmless without the checks.
"""

import os
import sys

import numpy as np
import pytest
from gnuradio.crmoop.jit import Doubles, callee, kernel, load_kernels
from gnuradio.crmoop.modem.fec import ldpc
from gnuradio.crmoop.modem.rx import sync_kernels as sync
from gnuradio.crmoop.modem.rx.parts import receiver_parts

if os.environ.get("NUMBA_BOUNDSCHECK") != "1":
    pytest.skip("NUMBA_BOUNDSCHECK is not set: run .ci/bounds", allow_module_level=True)
pytest.importorskip("numba")


@kernel(math="strict")
def read_past_the_end(values: Doubles) -> float:
    return values[len(values)]


@callee
def element(values, index):
    return values[index]


@kernel
def read_past_the_end_in_a_callee(values: Doubles) -> float:
    return element(values, np.uint64(len(values)))


def assert_is_checked(compiled_kernel):
    assert compiled_kernel.signatures, "Python's own IndexError would prove nothing"
    with pytest.raises(IndexError):
        compiled_kernel(np.zeros(8)[:4])


def test_a_kernel_is_checked():
    assert load_kernels(sys.modules[__name__])
    assert_is_checked(read_past_the_end)


def test_a_callee_is_checked():
    assert load_kernels(sys.modules[__name__])
    assert_is_checked(read_past_the_end_in_a_callee)


def test_the_receiver_runs_on_kernels_and_not_on_its_numpy_forms():
    """A kernel that fails to compile is replaced with only a warning, and then nothing would be checked."""
    _, symbols, _ = receiver_parts()
    assert symbols is sync.CompiledSymbols
    assert ldpc.is_fast()


def test_the_receivers_own_kernels_did_not_come_from_a_cache_without_checks():
    receiver_parts()
    spectra = np.zeros((2, 4), np.complex64)[:1]
    with pytest.raises(IndexError):
        sync._carriers(spectra, np.array([4]))
