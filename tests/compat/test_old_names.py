"""`release/` checks that every released name is there. This checks how."""

import pickle
import subprocess
import sys
from importlib import import_module

import pytest
from gnuradio.crmoop.compat.old_names import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_same_objects_as_the_new_one(old):
    module = import_module(f"gnuradio.crmoop.{old}")
    for new in (import_module(f"gnuradio.crmoop.{part}") for part in MOVED[old].split(" + ")):
        assert new.__spec__.name == new.__name__ != f"gnuradio.crmoop.{old}"
        assert all(getattr(module, name) is item for name, item in vars(new).items() if name[0] != "_")


def test_every_form_of_import_works_before_the_new_path_is_loaded():
    program = """
from gnuradio.crmoop.model import units
from gnuradio.crmoop.model.user_file import load_users
import gnuradio.crmoop.phy.traffic
assert gnuradio.crmoop.phy.traffic.FileAssembler and units.POWER and load_users("neighbours", 9e8)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_pickle_that_names_an_old_path_loads():
    assert pickle.loads(b"cgnuradio.crmoop.phy.adaptation\nFeedback\n.").__module__.endswith("frame.feedback")
