"""A program or flowgraph that was written against a release keeps working."""

import json
from functools import cache
from pathlib import Path

import pytest
from gnuradio import crmoop
from release import interface
from virtual_usrp import virtual_driver  # noqa: F401

RECORDS = {
    path.parent.name: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*/interface.json")
}
pytestmark = [pytest.mark.parametrize("release", sorted(RECORDS)), pytest.mark.timeout(300)]


def broken_calls(released, current):
    """Why a call that fitted the `released` parameters may not fit the `current` ones, or mean the same."""

    def positional(entries):
        return [entry.partition("=")[0] for entry in entries if entry[0] not in ":*"]

    before, now = (dict(entry.lstrip(":").partition("=")[::2] for entry in e) for e in (released, current))
    if positional(current)[: len(positional(released))] != positional(released):
        yield "the order of its parameters has changed"
    yield from (f"{name} is gone" for name in before.keys() - now.keys())
    for name in now.keys() - before.keys():
        if not (now[name] or name.startswith("*")):
            yield f"{name} is new, and required"
    for name in before.keys() & now.keys():
        if before[name] and before[name] != now[name]:
            yield f"the default of {name} was {before[name]}"


def test_every_module_name_parameter_and_default(release):
    broken = []
    for path, released in RECORDS[release]["python_names"].items():
        try:
            found = interface.resolve(path)
        except (ImportError, AttributeError) as error:
            broken.append(f"{path}: {error}")
        else:
            if released is not None:
                broken += [f"{path}: {why}" for why in broken_calls(released, interface.parameters(found))]
    assert not broken


@cache
def current_state(section):
    """Read once for all the releases, since some sections run every command."""
    return getattr(interface, section)()


@pytest.mark.parametrize("section", [section.__name__ for section in interface.SECTIONS[1:]])
@pytest.mark.usefixtures("virtual_driver")
def test_nothing_is_gone(release, section):
    released, current = RECORDS[release].get(section, {}), current_state(section)
    gone = {name: set(entries) - set(current.get(name, ())) for name, entries in released.items()}
    assert not {name: entries for name, entries in gone.items() if entries}
    assert released.keys() <= current.keys()


def test_the_version_is_newer(release):
    """A release's own number would make what is stored from now on look like that release's."""
    numbers = [[int(part) for part in version.split(".")] for version in (release, crmoop.__version__)]
    assert numbers[0] < numbers[1]


def test_no_command_has_a_new_required_flag(release):
    current = interface.commands()
    for name, released in RECORDS[release]["commands"].items():
        assert [flag for flag in current[name] if flag.endswith("!") and flag not in released] == []
