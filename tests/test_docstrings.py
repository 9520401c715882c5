"""The examples in the docstrings."""

import doctest
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest
from gnuradio import crmoop

PACKAGE = Path(crmoop.__file__).parent


def has_examples(module):
    return ">>> " in Path(module.module_finder.find_spec(module.name).origin).read_text(encoding="utf-8")


MODULES = [
    module for module in pkgutil.walk_packages([str(PACKAGE)], "gnuradio.crmoop.") if has_examples(module)
]


@pytest.mark.parametrize("name", [module.name for module in MODULES])
def test_they_give_what_they_show(name):
    outcome = doctest.testmod(import_module(name))
    assert outcome.attempted and not outcome.failed
