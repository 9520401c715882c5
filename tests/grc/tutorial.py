"""Builds the tutorial's flowgraph from its two tables, by the labels that a reader sees, and runs it here."""

import re
import runpy
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr
from gnuradio.grc.core.platform import Platform
from graphs import running, wait_for
from manual_pages import TUTORIAL, table, tutorial_scenario
from plain_fft import db_over_limit
from PyQt5 import Qt


def build(platform, scenario):
    graph, placed = platform.make_flow_graph(), {}
    keys = {block.label: key for key, block in platform.blocks.items()}
    for index, (label, settings) in enumerate(table(TUTORIAL, "block", "settings")):
        block = placed[label] = graph.new_block(keys[label])
        block.params["id"].set_value(f"{block.key}_{index}")
        for name, value in re.findall(r"(\w[^:;]*): `(.*?)`", settings):
            [setting] = (param for param in block.params.values() if param.name == name)
            choices = {shown: choice for choice, shown in setting.options.items()}
            setting.set_value(choices.get(value, value.replace("/path/to/mine.yml", str(scenario))))
    graph.rewrite()
    for source, output, sink, input_, _ in table(TUTORIAL, "from", "port"):
        graph.connect(port(placed[source].sources, output), port(placed[sink].sinks, input_))
    graph.rewrite()
    graph.validate()
    assert graph.is_valid(), graph.get_error_messages()
    return graph, placed


def port(ports, name):
    [found] = (port for port in ports if f"`{port.name}`" == name and not port.hidden)
    return found


def main():
    scenario = Path("mine.yml").absolute()
    scenario.write_text(tutorial_scenario(), encoding="utf-8")
    platform = Platform(version=gr.version(), prefs=gr.prefs())
    platform.build_library()
    drawing, placed = build(platform, scenario)
    platform.Generator(drawing, str(scenario.parent)).write()

    application = Qt.QApplication([])
    graph, antenna = runpy.run_path("mine.py")["mine"](), blocks.vector_sink_c()
    graph.connect(getattr(graph, placed["Throttle"].name), antenna)
    receiver = getattr(graph, placed["Adaptive OFDM Receiver"].name)
    with running(graph):
        wait_for(lambda: application.processEvents() or receiver.packets_received > 100, 60)
    full_scale = float(placed["Adaptive OFDM Transmitter"].params["full_scale_power"].value)
    samples = np.array(antenna.data()) * full_scale**0.5
    for user in graph.scenario.primary_users:
        assert -1.5 < db_over_limit(samples, graph.scenario.waveform, user, taper=True).max() < 0


if __name__ == "__main__":
    main()
