"""The key changes with everything that is compiled into a kernel, and with nothing else."""

import shutil
import sys
from pathlib import Path
from types import ModuleType

import pytest
from gnuradio.crmoop.jit import cache_key as key_module
from gnuradio.crmoop.jit.cache_key import cache_key

HELPERS = """
from typing import NamedTuple
import numpy as np
from gnuradio.crmoop.jit import callee

BY_NAME = 1.0
BY_MODULE = 2.0
IN_CALLEE = 3.0
IN_NESTED_CODE = 4.0
UNUSED = 5.0
WIDTH = np.float32(1)
TABLE = np.zeros(2000, np.int32)
TABLES = (np.arange(2000) * 6,)

class Pair(NamedTuple):
    left: float
    right: float

def loops(x):
    return x + 7

@callee(body=loops)
def stood_in_for(x):
    return x

def times(factor):
    return callee(lambda x: x * factor)

closure = times(8)

@callee(inline=False)
def helper(x, default=9):
    def nested(y):
        return y * IN_NESTED_CODE + 10
    return nested(x) + IN_CALLEE + default + TABLE[0] + TABLES[0][0] + WIDTH + helper(Pair(x, x).left)
"""
KERNELS = """
import helpers
import numpy as np
from gnuradio.crmoop.jit import kernel
from gnuradio.crmoop.jit.lanes import filled
from helpers import BY_NAME, closure, stood_in_for

@kernel(math="fast", keep_gil=False)
def entry(x: float) -> float:
    filled(np.float32(x))
    return BY_NAME + helpers.BY_MODULE + helpers.helper(x) + closure(x) + stood_in_for(np.sin(x))
"""
CHANGES = {
    "a constant imported by name": ("BY_NAME = 1.0", "BY_NAME = 1.5"),
    "a constant reached through its module": ("BY_MODULE = 2.0", "BY_MODULE = 2.5"),
    "a callee's constant": ("IN_CALLEE = 3.0", "IN_CALLEE = 3.5"),
    "a callee's code": ("+ IN_CALLEE", "- IN_CALLEE"),
    "a constant in nested code": ("IN_NESTED_CODE = 4.0", "IN_NESTED_CODE = 4.5"),
    "a literal in nested code": ("+ 10", "+ 11"),
    "a constant's precision": ("np.float32(1)", "np.float64(1)"),
    "a table's type": ("np.int32", "np.float32"),
    "the middle of a table in a tuple": ("* 6,", "* 6 + (np.arange(2000) == 999),"),
    "the order of a named tuple": ("left: float\n    right", "right: float\n    left"),
    "a stand-in body": ("x + 7", "x + 77"),
    "a closure": ("times(8)", "times(88)"),
    "a default": ("default=9", "default=99"),
    "a library's function": ("np.sin", "np.cos"),
    "a callee's options": ("inline=False", "inline=True"),
    "the arithmetic": ('"fast"', '"strict"'),
    "the GIL": ("keep_gil=False", "keep_gil=True"),
}


@pytest.fixture
def key_after(monkeypatch):
    def key_after(old="", new=""):
        assert old in HELPERS + KERNELS
        for name, source in (("helpers", HELPERS), ("kernels", KERNELS)):
            module = ModuleType(name)
            monkeypatch.setitem(sys.modules, name, module)
            exec(source.replace(old, new), vars(module))
        return cache_key(module.entry)

    return key_after


@pytest.mark.parametrize("change", CHANGES)
def test_it_changes_with(change, key_after):
    assert key_after(*CHANGES[change]) != key_after()


def test_it_stays_when_nothing_that_is_compiled_in_changes(key_after):
    assert key_after() == key_after() == key_after("UNUSED = 5.0", "UNUSED = 5.5")


@pytest.mark.parametrize("name", ["lanes.py", "lanes_llvm.py"])
def test_it_changes_with_the_source_of_the_lanes(name, key_after, monkeypatch, tmp_path):
    copy = shutil.copytree(Path(key_module.__file__).parent, tmp_path / "jit")
    monkeypatch.setattr(key_module, "__file__", str(copy / "cache_key.py"))
    monkeypatch.setattr(key_module, "_lanes_digest", key_module._lanes_digest.__wrapped__)
    before = key_after()
    (copy / name).write_text((copy / name).read_text() + "FLOATS = 16\n")
    assert key_after() != before
