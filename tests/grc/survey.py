"""Draws the flowgraphs that it is given with the editor's own code, and prints what is wrong with them."""

import sys
from itertools import combinations

import gi
from gnuradio import gr


def editor():
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    from gnuradio.grc.gui.Platform import Platform  # first, or GRC's imports go in a circle

    # isort: split
    from gnuradio.grc.gui import Actions
    from gnuradio.grc.gui.Application import Application
    from gnuradio.grc.gui.canvas import flowgraph

    platform = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
    platform.build_library()
    application = Application([], platform)
    application.set_default()
    flowgraph._ContextMenu = lambda *arguments: None  # it needs the main window
    for name, action in vars(Actions).items():
        if name.startswith("TOGGLE_") and action.preference_name:
            action.load_from_preferences()
    return application, platform


def box(block):
    (x, y), sides = block.coordinate, (block.active_sinks, block.active_sources)
    left, right = (max((port.width for port in ports), default=0) for ports in sides)
    return x - left, y, x + block.width + right, y + block.height


def faults(platform, path):
    graph = platform.make_flow_graph(path)
    graph.update()
    yield from (f"{element}: {message}" for element, message in graph.iter_error_messages())
    yield from (f"{block.name} is off the canvas" for block in graph.blocks if min(box(block)) < 0)
    for pair in combinations(graph.blocks, 2):
        one, other = map(box, pair)
        if all(one[axis] < other[axis + 2] and other[axis] < one[axis + 2] for axis in (0, 1)):
            yield f"{pair[0].name} overlaps {pair[1].name}"
    for wire in graph.connections:
        if box(wire.source_block)[2] > box(wire.sink_block)[0]:
            yield f"{wire.source_block.name} is not left of {wire.sink_block.name}"


if __name__ == "__main__":
    application, platform = editor()
    for path in sys.argv[1:]:
        print(f"surveyed {path}: {list(faults(platform, path))}")
