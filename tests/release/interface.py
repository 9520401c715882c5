"""What a program can rely on, read off the package as it is now.

`python tests/release/interface.py FILE` writes the record of a new release. The record of an old one is
never written again. Each section maps a name to what was promised of it.
"""

import gc
import inspect
import io
import json
import os
import re
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path

import click
import pmt
import yaml
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.cli.main import cli, main
from gnuradio.crmoop.files import keys as file_keys
from gnuradio.crmoop.install.resources import blocks_dir

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

from graphs import Probe, running, wait_for
from simulated_sweep import Signal, Tool
from virtual_usrp import build_driver, device_args, free_address

WAVEFORM = crmoop.Waveform(64, 16, 250e3, 900e6, 4, [k for k in range(-26, 27) if k])
USER = crmoop.PrimaryUser("user", 1e-13, 100, 900.05e6, 20e3)
MASK = crmoop.Mask("mask", [(900e6, 1.0)], 20e3)
LINK = crmoop.Link(100, 1e-16)
SAMPLE_ARGUMENTS = {
    "waveform": WAVEFORM,
    "fft_len": 64,
    "samp_rate": 250e3,
    "max_power": 1.0,
    "noise_power": 1e-15,
    "primary_users": [USER],
    "link": LINK,
    "amplifier": crmoop.Amplifier(),
}
#: What the manual and the examples name beyond `__all__`. "What is public" in docs/reference.md lists these.
NAMED_BY_PATH = (
    "files.channel_file:load_channel",
    "files.user_file:load_users",
    "flowgraphs.loopback:run_loopback",
    "flowgraphs.loopback.run:run_loopback",
    "flowgraphs.radio.settings:require_settings",
    "loading.solver:warm_up",
    "model.trace_format:TraceFormat",
)
#: The manual points to these for a format or a method. They import, but what is in them may change.
NAMED_MODULES = ("link.control", "studies.paper.claims")
#: Only GNU Radio's scheduler and our other blocks call these, as in mkdocs.yml.
_SCHEDULERS_OWN = re.compile(r"start|stop|forecast|work|general_work|convert|arrived|flush|listener_.*")
_OF_EVERY_BLOCK = ("dropped", "failure", "silent")


def resolve(path):
    """The object at `module:name.name`, where the module is relative to the package."""
    module, _, names = path.partition(":")
    found = import_module(f"gnuradio.crmoop.{module}".rstrip("."))
    for name in filter(None, names.split(".")):
        found = getattr(found, name)
    return found


def parameters(function):
    """Each as `name`, `name=default`, `*name` or `**name`; those that are keyword-only start with `:`."""
    marks = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
    listed = []
    for entry in inspect.signature(function).parameters.values():
        default = "<function>" if inspect.isfunction(entry.default) else repr(entry.default)
        listed.append(
            marks.get(entry.kind.name, "") + entry.name + f"={default}" * (entry.default is not entry.empty)
        )
    return listed


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("gnuradio.crmoop")


def python_names():
    """Each public name, at every path that the manual gives for it, with its parameters if it takes any."""
    found = dict.fromkeys(NAMED_MODULES)
    for name in crmoop.__all__:
        home = getattr(crmoop, name).__module__.removeprefix("gnuradio.crmoop.")
        found |= _with_members(f":{name}")
        found[f"{home}:{name}"] = found[f":{name}"]
    for path in NAMED_BY_PATH:
        found |= _with_members(path)
    return found


def _with_members(path):
    value = resolve(path)
    found = {path: parameters(value)}
    for name, member in vars(value).items() if inspect.isclass(value) else ():
        if not (name.startswith("_") or _SCHEDULERS_OWN.fullmatch(name)):
            is_method = inspect.isfunction(member) or isinstance(member, classmethod)
            found[f"{path}.{name}"] = parameters(getattr(value, name)) if is_method else None
    return found


def block_names():
    return [name for name in crmoop.__all__ if ".blocks." in getattr(crmoop, name).__module__]


def new_block(name):
    maker = getattr(crmoop, name)
    return maker(*(SAMPLE_ARGUMENTS[key] for key in parameters(maker) if "=" not in key))


def attributes():
    """Those that the blocks' docstrings promise, and those of what the public functions return."""
    found = {}
    for name in block_names():
        block = new_block(name)
        promised = re.findall(r"(?m)^ +(\w+) \(.*\): ", block.__doc__)
        for base in filter(is_ours, type(block).__mro__):
            properties = (key for key, member in vars(base).items() if isinstance(member, property))
            promised += [key for key in properties if not key.startswith("_")]
        found[name] = sorted(key for key in {*promised, *_OF_EVERY_BLOCK} if key in dir(block))
    scenario = crmoop.load_scenario("sensing")
    returned = {
        "load_scenario()": scenario,
        **{
            f"load_scenario().{part}": getattr(scenario, part)
            for part in ("transmitter", "sensing", "reverse")
        },
        "load_scenario().transmitter.goal": scenario.transmitter.goal,
        "load_scenario().propagation": scenario.propagation,
        "solve()": crmoop.solve([1.0, 2.0], 0.5, [[1.0, 1.0]], [1.0]),
        "least_power()": crmoop.least_power([1.0, 2.0], 0.5, [[1.0, 1.0]], [1.0]),
        "power_allocator.allocation": new_block("power_allocator").allocation,
    }
    for name, value in returned.items():
        found[name] = [key for key in dir(value) if not key.startswith("_") and not hasattr(tuple, key)]
    return found


def scenario_keys():
    """The keys of each section of a scenario file."""
    sections = [
        "TOP",
        "REVERSE",
        "WAVEFORM",
        "TRANSMITTER",
        "AMPLIFIER",
        "PROPAGATION",
        "LINK",
        "SENSING",
        "USER",
        "MASK",
    ]
    return {section.lower(): list(getattr(file_keys, section)) for section in sections}


def commands(command=cli, path="gr-crmoop"):
    """Each flag or argument with its default, and each of its choices."""
    found = {path: []}
    for entry in command.params:
        default = entry.default if isinstance(entry.default, str | int | float) else None
        for flag in entry.opts:
            found[path].append(f"{flag}!" if entry.required else f"{flag}={default or ''}")
            found[path] += [f"{flag} {option}" for option in getattr(entry.type, "choices", ())]
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        found |= commands(command.get_command(None, name), f"{path} {name}")
    return found


def ports():
    """The bytes in an item of each stream, and the names of the message ports."""
    found, described = {}, grc_ids()
    for name in block_names():
        block = new_block(name)
        basic, found[name] = block.to_basic_block(), []
        for side, streams in (("in", basic.input_signature()), ("out", basic.output_signature())):
            found[name] += [
                f"{side} {index}: {streams.sizeof_stream_item(index)}"
                for index in range(streams.max_streams())
            ]
            if isinstance(block, gr.hier_block2):  # which cannot list its ports
                is_port = getattr(basic, f"message_port_is_hier_{side}")
                drawn = {entry.rpartition(" ")[2] for entry in described[f"crmoop_{name}"]}
                names = [key for key in drawn if is_port(pmt.intern(key))]
            else:
                names = pmt.to_python(getattr(basic, f"message_ports_{side}")())
            found[name] += [f"{side} {key}" for key in sorted(names) if key != "system"]
    return found


def grc_ids():
    """What a saved flowgraph names: blocks, their parameters and choices, and their ports."""
    found = {}
    for path in sorted(blocks_dir().glob("crmoop_*.block.yml")):
        described = yaml.safe_load(path.read_text())
        ids = found[described["id"]] = []
        for entry in described["parameters"]:
            ids += [entry["id"], *(f"{entry['id']} {option}" for option in entry.get("options", ()))]
        for side in ("inputs", "outputs"):
            ids += [f"{side} {entry.get('id', n)}" for n, entry in enumerate(described.get(side, ()))]
    return found


def keys(document, prefix=""):
    """The path of every key in a JSON document. The items of a list share theirs."""
    if isinstance(document, list):
        return sorted({key for item in document for key in keys(item, prefix)})
    if not isinstance(document, dict):
        return []
    return [path for key, item in document.items() for path in (prefix + key, *keys(item, f"{prefix}{key}."))]


def printed_json(*arguments):
    with redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
        main([*map(str, arguments), "--json"])
    gc.collect()  # closes a radio here, and not on the thread of a later run's block
    return json.loads(output.getvalue())


def json_keys():
    """Needs the virtual radio's driver."""
    with tempfile.TemporaryDirectory() as folder:
        sent = Path(folder, "sent")
        sent.write_bytes(bytes(100))
        study = ["--realizations=2", "--workers=1", f"--out={folder}"]
        device = ["--freq=900MHz", "--gain=10", "--duration=0.1", f"--args={device_args()}"]
        radio = ["neighbours", *device, "--set=waveform.samp_rate=2MHz"]
        one_way = [[*radio, f"--feedback={free_address()}"] for _ in range(2)]  # a receiver keeps its port
        masked = ["--set=masks=[{name: mask, resolution: 100 kHz, points: [[900 MHz, 1 W]]}]"]
        files = [f"--send={sent}", f"--receive={folder}/received"]
        sweep = Tool("rtl_power", 890, 910).write(Path(folder, "sweep.csv"), 3, [Signal(903, 904, 20)])
        ranked = ["--limit=-100dBm", "--path-loss=90", "--bandwidth=2MHz", f"--out={folder}/users.csv"]
        runs = {
            "solve": ["neighbours"],
            "solve, masked": ["neighbours", *masked],
            "loopback": ["--duration=0.05", f"--send={sent}"],
            "loopback, masked": ["--duration=0.05", *masked],
            "loopback, two ways": ["--duplex", "--duration=0.05", *files],
            "loopback, television": ["television", "--duration=0.02"],
            "survey": [sweep, *ranked],
            "doctor": [],
            "study paper": study,
            "study tradeoff": ["neighbours", *study],
            "study sweep": ["neighbours", "--vary=transmitter.alpha=0", "--link", "--duration=0.05", *study],
            "usrp tx": [*one_way[0], "--full-scale-power=20W", f"--send={sent}"],
            "usrp rx": [*one_way[0], f"--receive={folder}/received"],
            "radio tx": [*one_way[1], "--full-scale-power=20W", *masked],
            "radio rx": [*one_way[1], f"--record={folder}/heard", f"--trace={folder}/trace.npy"],
            "radio duplex": [*radio, "--full-scale-power=20W", "--rx-gain=10", *files],
        }
        return {
            name: keys(printed_json(*name.partition(",")[0].split(), *arguments))
            for name, arguments in runs.items()
        }


def message_keys():
    """The keys of every message that goes round a closed loop."""
    graph = gr.top_block()
    users, source = crmoop.pu_source([USER], valid_for=60), crmoop.packet_source(100)
    allocator = crmoop.power_allocator(WAVEFORM, 1.0, primary_users=[USER], target_rate=3e5, masks=[MASK])
    tx, rx = crmoop.adaptive_tx(WAVEFORM, 16.0), crmoop.adaptive_rx(WAVEFORM)
    monitor, scaler = crmoop.leakage_monitor(WAVEFORM, [USER], 16.0), crmoop.subcarrier_scaler(64)
    channel = crmoop.coexistence_channel(WAVEFORM, LINK)
    graph.connect(tx, channel, rx)
    graph.connect(tx, monitor)
    graph.connect(channel, blocks.stream_to_vector(8, 64), scaler, blocks.null_sink(8 * 64))
    for sender, port, taker in (
        (users, "pu", allocator),
        (allocator, "allocation", tx),
        (allocator, "allocation", scaler),
        (tx, "csi", allocator),
        (tx, "ready", source),
        (source, "pdus", tx),
        (rx, "feedback", tx),
    ):
        graph.msg_connect(sender, port, taker, port)
    senders = {"pu": users, "allocation": allocator, "applied": scaler, "measured": monitor}
    senders |= dict.fromkeys(("csi", "ready", "loading"), tx) | dict.fromkeys(("feedback", "tick"), rx)
    probes = {port: Probe(graph, sender, port) for port, sender in senders.items()}
    with running(graph):
        wait_for(lambda: all(probe.seen for probe in probes.values()))
    return {port: sorted(messages.read_dict(probe.seen[0])) for port, probe in probes.items()}


SECTIONS = (python_names, attributes, scenario_keys, commands, ports, grc_ids, json_keys, message_keys)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as driver:
        os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(build_driver(driver))
        sections = []
        for section in SECTIONS:  # a line for each name, so that the record can be read and searched
            lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in section().items())
            sections.append(f'"{section.__name__}": {{\n' + ",\n".join(lines) + "\n}")
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
