"""`help()` and the generated reference say enough to use each public name."""

import inspect
import re

import pmt
import pytest
from gnuradio import crmoop
from gnuradio.crmoop.blocks.runtime.composite import Composite
from manual_pages import ROOT

BLOCKS = [name for name in crmoop.__all__ if ".blocks." in getattr(crmoop, name).__module__]


def section(name, title):
    found = re.search(rf"(?m)^{title}:\n((?:    .*\n?)+)", inspect.getdoc(getattr(crmoop, name)))
    return found[1] if found else ""


def message_ports(block, inputs):
    if isinstance(block, Composite):  # GNU Radio does not list a hierarchical block's
        return {port for is_input, _, port in block._wires if is_input == inputs}
    inner = block.to_basic_block()
    ports = inner.message_ports_in() if inputs else inner.message_ports_out()
    return {str(pmt.vector_ref(ports, index)) for index in range(pmt.length(ports))} - {"system"}


@pytest.mark.parametrize("name", crmoop.__all__)
def test_each_parameter_is_described_and_no_other(name):
    described = re.findall(r"(?m)^    (\w+): \S", section(name, "Args"))
    assert sorted(described) == sorted(inspect.signature(getattr(crmoop, name)).parameters)


@pytest.mark.parametrize("name", BLOCKS)
def test_each_message_port_is_described_and_no_other(name):
    scenario = crmoop.load_scenario("neighbours")
    values = {
        "max_power": 1,
        "fft_len": 64,
        "samp_rate": 1e6,
        "amplifier": crmoop.Amplifier(),
        **vars(scenario),
    }
    parameters = inspect.signature(getattr(crmoop, name)).parameters.values()
    block = getattr(crmoop, name)(*(values[each.name] for each in parameters if each.default is each.empty))
    for title in ("Inputs", "Outputs"):
        described = re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^    - (.*?):", section(name, title))))
        assert set(described) == message_ports(block, title == "Inputs")


def test_the_reference_has_each_public_name_once():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"(?m)^::: .*\.(\w+)$", page)) == sorted([*crmoop.__all__, "run_loopback"])
