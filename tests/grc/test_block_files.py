"""Each GRC file against the code that it describes, through GRC's own evaluation."""

import inspect
from pathlib import Path
from types import SimpleNamespace

import pmt
import pytest
import yaml
from gnuradio import crmoop, gr
from gnuradio.crmoop.install.resources import blocks_dir
from gnuradio.crmoop.model.rules import RULES
from gnuradio.grc.core import Constants, schema_checker
from gnuradio.grc.core.platform import Platform

BLOCKS = [name for name in crmoop.__all__ if ".blocks." in getattr(crmoop, name).__module__]
VARIABLES = {
    "waveform": crmoop.Waveform,
    "amplifier": crmoop.Amplifier,
    "link": crmoop.Link,
    "primary_user": crmoop.PrimaryUser,
    "scenario": crmoop.load_scenario,
    "mask": crmoop.Mask,
}
FILES = {
    path.name.removeprefix("crmoop_").removesuffix(".block.yml"): yaml.safe_load(path.read_text())
    for path in blocks_dir().glob("crmoop_*.block.yml")
}
TWO_USERS = "[primary_user, crmoop.PrimaryUser('other', 1e-13, 100, 899.7e6, 1e5)]"
NEWER = {  # fields that no repr shows
    "amplifier": {"image_rejection_db": 40, "carrier_leak_db": -45, "dac_bits": 12},
    "primary_user": {"selectivity": "[(60e3, 1e-3)]", "recording": "capture.sigmf-meta"},
}
ALL_PORTS = {"primary_users": TWO_USERS, "external_clock": True, "own_signal": True, "pu_outputs": True}


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    """GRC with our blocks and only as much else as it needs."""
    with pytest.MonkeyPatch.context() as patch:
        home = tmp_path_factory.mktemp("home")
        patch.setenv("HOME", str(home))
        patch.setenv("XDG_CACHE_HOME", str(home))
        patch.setattr(Constants, "CACHE_FILE", str(home / "cache.json"), raising=False)  # until 3.10.9
        grc = Platform(name="test", prefs=gr.prefs(), version=gr.version())
        patterns = ("options.block.yml", "variable.block.yml", "*.domain.yml")
        stock = [path for folder in grc.config.block_paths for p in patterns for path in Path(folder).glob(p)]
        grc.build_library([*map(str, stock), str(blocks_dir())])
        yield grc


def place(platform, name, **values):
    """The block in a flowgraph that has one of each variable, and what the editor holds against it."""
    graph = platform.make_flow_graph()
    for key in dict.fromkeys([*VARIABLES.keys() - {"scenario"}, name]):
        block = graph.new_block(f"crmoop_{key}")
        block.params["id"].set_value(key)
        if key == name:
            placed = block
    graph.rewrite()
    for key, value in values.items():
        placed.params[key].set_value(value)
    graph.rewrite()
    graph.validate()
    errors = [message for _, message in placed.iter_error_messages() if message != "Port is not connected."]
    return placed, errors


def build(platform, name, **values):
    block, errors = place(platform, name, **values)
    assert errors == []
    return block, eval(
        block.templates.render("make").partition("\nself.")[0], dict(block.parent_flowgraph.namespace)
    )


def values_of(platform, name, **given):
    """A variable's block, and its value in the editor, at the start of a run and after its callback."""
    block, errors = place(platform, name, **given)
    assert errors == []
    made = []
    graph = SimpleNamespace(**{f"set_{name}": made.append})
    for code in (block.get_var_make(), *block.get_callbacks()):
        exec(code, {"crmoop": crmoop, "self": graph})
    return block, [block.parent_flowgraph.namespace[name], getattr(graph, name), *made]


def parameters(name):
    return [parameter["id"] for parameter in FILES[name]["parameters"]]


def test_every_public_block_has_a_sound_file_in_one_category():
    assert FILES.keys() == {*BLOCKS, *VARIABLES}
    for name, described in FILES.items():
        checker = schema_checker.Validator(schema_checker.BLOCK_SCHEME)
        assert checker.run(described) and not checker.messages, name
        assert (described["id"], described["category"]) == (f"crmoop_{name}", "[CR-MOOP]")
        assert described["asserts"]


@pytest.mark.parametrize("name", FILES)
def test_the_help_covers_every_port_and_parameter(name):
    described = FILES[name]
    for entry in (entry for key in ("inputs", "outputs", "parameters") for entry in described.get(key, ())):
        assert f"\n- {entry.get('label') or entry['id']}: " in described["documentation"]


@pytest.mark.parametrize("name", BLOCKS)
def test_parameters_and_defaults_are_the_constructors(platform, name):
    arguments = inspect.signature(getattr(crmoop, name)).parameters
    assert [key for key in parameters(name) if key != "gui_hint"] == list(arguments)
    block, _ = place(platform, name)
    for key, argument in arguments.items():
        assert f"{key}=" in FILES[name]["templates"]["make"]
        if key == "full_scale_power":  # the editor's default has backoff; the constructor's is as released
            assert block.params[key].get_evaluated() == 16
        elif (name, key) == ("energy_detector", "noise_power"):  # as released, when it had to be given
            assert block.params[key].get_evaluated() == 1e-15
        elif argument.default is not argument.empty:
            assert block.params[key].get_evaluated() == ([] if argument.default == () else argument.default)


@pytest.mark.parametrize("name", [name for name in VARIABLES if name != "mask"])
def test_a_variable_is_the_same_in_the_editor_and_when_run(platform, name):
    loopback_only = ("feedback_", "burst_", "receiver")
    arguments = [k for k in inspect.signature(VARIABLES[name]).parameters if not k.startswith(loopback_only)]
    assert parameters(name) == arguments
    block, values = values_of(platform, name, **NEWER.get(name, {}))
    meant = VARIABLES[name](**{key: block.params[key].get_evaluated() for key in arguments})
    assert all(value == meant if name in NEWER else repr(value) == repr(meant) for value in values)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"points": "[(1e9, -40)]", "valid_for": 5}, crmoop.Mask("mask", [(1e9, 1e-7)], 1e5, valid_for=5)),
        (
            {"points": "[(1e9, -40)]", "relative": True, "band": "(1, 2)", "band_power": 3, "floor": 4},
            crmoop.Mask("mask", [(1e9, 1e-4)], 1e5, True, (1, 2), 3, 4),
        ),
        ({"points": "[(1e9, 2)]", "in_db": False, "resolution": 7}, crmoop.Mask("mask", [(1e9, 2)], 7)),
        (
            {"rule": "fcc-15.709-fixed", "channel": 25, "antenna_gain_db": 9, "eirp": 0.1, "valid_for": 5},
            crmoop.preset_mask("fcc-15.709-fixed", 539e6, None, "mask", 5, 9, 0.1),
        ),
        (
            {"rule": "fcc-15.709-portable", "channel": 37},
            crmoop.preset_mask("fcc-15.709-portable", 611e6, name="mask", eirp=0.04),
        ),
        (
            {"rule": "ieee-802.11-20mhz", "center_freq": 2437e6},
            crmoop.preset_mask("ieee-802.11-20mhz", 2437e6, name="mask"),
        ),
    ],
)
def test_a_mask_is_a_rule_or_its_own_points(platform, given, meant):
    block, values = values_of(platform, "mask", **given)
    assert values == [meant] * 3
    assert list(block.params["rule"].options) == ["own", *RULES]


@pytest.mark.parametrize("name", BLOCKS)
def test_ports_are_the_blocks_own(platform, name):
    block, made = build(platform, name, **{k: v for k, v in ALL_PORTS.items() if k in parameters(name)})
    basic = made.to_basic_block()
    for ports, signature, registered, side in (
        (block.active_sinks, basic.input_signature(), basic.message_ports_in(), "in"),
        (block.active_sources, basic.output_signature(), basic.message_ports_out(), "out"),
    ):
        sizes = [signature.sizeof_stream_item(index) for index in range(signature.max_streams())]
        streams = [port for port in ports if port.domain == "stream"]
        assert [(port.key, port.item_size) for port in streams] == [(str(i), s) for i, s in enumerate(sizes)]
        assert sum(not port.optional for port in streams) == signature.min_streams()
        drawn = {port.key for port in ports if port.domain == "message"}
        if isinstance(made, gr.hier_block2):
            assert all(getattr(basic, f"message_port_is_hier_{side}")(pmt.intern(key)) for key in drawn)
        else:
            assert drawn == set(pmt.to_python(registered)) - {"system"}


@pytest.mark.parametrize("name", BLOCKS)
def test_callbacks_cover_the_setters_and_run(platform, name):
    block, made = build(platform, name, **({"primary_users": TWO_USERS} if name == "energy_detector" else {}))
    for callback in block.get_callbacks():
        exec(callback, block.parent_flowgraph.namespace | {"self": SimpleNamespace(**{name: made})})
    callbacks = " ".join(FILES[name]["templates"].get("callbacks", ()))
    setters = {key for key in vars(type(made)) if key.startswith("set_")} - {"set_full_scale_power"}
    assert all(f"{key}(" in callbacks for key in setters)  # that one is no argument: in GRC it comes on cmd


@pytest.mark.parametrize("open_loop", [False, True])
def test_only_open_loop_may_leave_feedback_unconnected(platform, open_loop):
    block, errors = place(platform, "adaptive_tx", open_loop=open_loop)
    assert errors == [] and ("open_loop=True" in block.templates.render("make")) == open_loop
    assert [bool(port.optional) for port in block.sinks if port.key == "feedback"] == [open_loop]


@pytest.mark.parametrize("goal", ["alpha", "target_rate", "circuit_power"])
def test_only_the_chosen_goal_has_a_callback(platform, goal):
    block, _ = place(platform, "power_allocator", **{goal: 0.25})
    assert block.get_callbacks()[6:] == [f"self.power_allocator.set_{goal}(0.25)"]


@pytest.mark.parametrize(
    ("name", "values", "complaint"),
    [
        ("waveform", {"rolloff": 32}, "rolloff"),
        ("waveform", {"carriers": "[1, 1]"}, "lists subcarrier 1 twice"),
        ("primary_user", {"limit": -100}, "limit >= 0"),
        ("primary_user", {"bandwidth": None}, "half a band"),
        ("primary_user", {"csi": "full"}, "gain is missing"),
        ("amplifier", {"full_scale_power": 0}, "full_scale_power > 0"),
        ("amplifier", {"carrier_leak_db": 45}, "needs a minus"),
        ("mask", {"in_db": False}, "levels are above 0"),
        ("mask", {"rule": "fcc-15.709-fixed"}, "center_freq"),
        ("mask", {"rule": "fcc-15.709-fixed", "channel": 38}, "614 to 617 MHz"),
        ("mask", {"rule": "fcc-15.709-portable", "center_freq": 177e6}, "for fixed devices"),
        ("mask", {"rule": "etsi-301-598-class-1", "channel": 49}, "from 21 to 48"),
        ("leakage_monitor", {"masks": "[mask, mask]"}, "mask.name"),
        ("power_allocator", {"masks": "[primary_user]"}, "crmoop.Mask"),
        ("link", {"trace": "[[1] * 80]"}, "trace"),
        ("scenario", {"path_or_name": "nowhere"}, "no such file"),
        ("power_allocator", {"alpha": 1.5}, "alpha"),
        ("power_allocator", {"waveform": "link"}, "crmoop.Waveform"),
        ("power_allocator", {"primary_users": "[primary_user] * 2"}, "user.name"),
        ("power_allocator", {"primary_users": "['tv']"}, "crmoop.PrimaryUser"),
        ("power_allocator", {"floor": 0.1}, "floor"),
        ("power_allocator", {"target_rate": 1e6, "circuit_power": 1}, "target_rate is None"),
        ("power_allocator", {"amplifier": "amplifier", "max_power": 20}, "full_scale_power"),
        ("adaptive_tx", {"amplifier": "amplifier", "full_scale_power": 4}, "full_scale_power"),
        ("adaptive_tx", {"minoutbuf": 65536}, "minoutbuf"),
        ("adaptive_rx", {"waveform": "crmoop.Waveform(64, 0, 1e6, 1e9)"}, "cp_len"),
        ("burst_limiter", {"len_tag_key": '""'}, "len_tag_key"),
        ("coexistence_channel", {"link": "crmoop.Link(90, 1e-15, 1e-3)"}, "delay_spread"),
        ("energy_detector", {}, "len(primary_users) > 0"),
        ("packet_source", {"packet_len": 4001}, "packet_len"),
        ("pu_source", {"path": "users.csv"}, "center_freq"),
        ("subcarrier_scaler", {"timeout": -1}, "timeout"),
    ],
)
def test_the_editor_catches_mistakes(platform, name, values, complaint):
    assert complaint in "\n".join(place(platform, name, **values)[1])
