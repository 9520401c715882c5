"""Loading, caching and choosing, on a small kernel in files of its own."""

import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from gnuradio.crmoop import jit
from gnuradio.crmoop.compat import acceleration
from gnuradio.crmoop.jit import loader
from numpy_forms import both_ways

pytestmark = pytest.mark.skipif(not jit.numba_wanted(), reason="there is no Numba")

SOURCE = """
import toy_constants
from gnuradio.crmoop.jit import kernel

@kernel
def scaled(x: float) -> float:
    return x * toy_constants.FACTOR
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy_constants.py").write_text("FACTOR = 2")
    (tmp_path / "toy_kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield import_module("toy_kernels")
    del sys.modules["toy_kernels"], sys.modules["toy_constants"]
    jit.forget_choices()


def test_a_new_process_uses_the_cache_until_something_changes(toy, tmp_path):
    def answer_and_cache_hits(**environment):
        program = (
            "import toy_kernels as toy; from gnuradio.crmoop import jit; assert jit.load_kernels(toy);"
            "print(toy.scaled(1.0), len(toy.scaled.stats.cache_hits))"
        )
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "0"} | environment
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert answer_and_cache_hits(PYTHONHASHSEED="1") == ["2.0", "0"]
    assert answer_and_cache_hits(PYTHONHASHSEED="2") == ["2.0", "1"]
    assert answer_and_cache_hits(NUMBA_BOUNDSCHECK="1") == ["2.0", "0"]
    (tmp_path / "toy_constants.py").write_text("FACTOR = 30")
    assert answer_and_cache_hits() == ["30.0", "0"]


def test_a_kernel_compiles_with_nowhere_to_keep_a_cache(toy):
    os.remove(toy.__file__)  # Numba then finds no place for it
    assert jit.load_kernels(toy)
    assert toy.scaled(1.0) == 2 and toy.scaled.stats.cache_path is None


def test_calls_go_to_the_kernel_when_it_takes_them_and_is_wanted(toy):
    either = jit.replaced_by(toy.scaled, when=lambda x: x > 0)(lambda x: "NumPy")
    assert both_ways(lambda: either(1.0)) == (2, "NumPy")
    assert either(-1.0) == "NumPy"
    assert both_ways(lambda: jit.choose("compiled", "plain", toy)) == ("compiled", "plain")


def test_a_kernel_that_does_not_compile_is_reported_once_and_done_without(toy, caplog):
    toy.toy_constants.FACTOR = object()
    either = jit.replaced_by(toy.scaled)(lambda x: "NumPy")
    assert either(1.0) == "NumPy" and not jit.load_kernels(toy)
    assert caplog.text.count("working without Numba") == 1


def test_a_long_wait_is_explained(toy, monkeypatch, caplog):
    monkeypatch.setattr(loader, "_NOTICE_AFTER", 0)
    assert jit.load_kernels(toy)
    assert "compiling toy_kernels" in caplog.text


@acceleration.per_carrier
def product(first, second, third):
    return first * second * third


@acceleration.compiled_as(lambda values: values[0])
def head(values):
    return values.item(0)


@acceleration.compilable
def cubed_head(values, factor):
    return head(product(values, values, values)) * factor


def test_the_released_decorators_still_compile():
    assert acceleration.compile_kernel(cubed_head, "vs")(np.array([2.0]), 3.0) == 24
