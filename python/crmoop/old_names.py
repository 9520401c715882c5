"""Every released module path still imports, though the module has moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each old path, and where its names are now. A module that was split has its parts joined by `+`.
MOVED = {
    "blocks.base": "blocks.runtime.base",
    "blocks.composite": "blocks.runtime.composite",
    "blocks.gateway": "blocks.runtime.gateway",
    "blocks.serialised": "blocks.runtime.serialised",
    "blocks.subscriber": "link.subscriber",
    "blocks.timer": "blocks.runtime.timer",
    "blocks.vectors": "blocks.runtime.vectors",
    "blocks.viterbi": "blocks.runtime.viterbi",
    "cli.faults": "install.faults",
    "cli.grc_setup": "install.grc_setup",
    "cli.interpreter": "install.interpreter",
    "cli.probe": "install.python_report",
    "cli.pythons": "install.pythons",
    "cli.resources": "install.resources",
    "flowgraphs.far_end": "flowgraphs.loopback.far_end",
    "flowgraphs.loopback_plot": "flowgraphs.loopback.plot",
    "flowgraphs.loopback_result": "flowgraphs.loopback.result",
    "flowgraphs.tally": "flowgraphs.user_tally + flowgraphs.loopback.tally",
    "flowgraphs.usrp_calibration": "flowgraphs.radio.calibration",
    "flowgraphs.usrp_radio": "flowgraphs.radio.usrp",
    "flowgraphs.usrp_run": "flowgraphs.radio.run",
    "flowgraphs.usrp_rx": "flowgraphs.radio.rx",
    "flowgraphs.usrp_scenario": "flowgraphs.radio.scenario",
    "flowgraphs.usrp_settings": "flowgraphs.radio.settings",
    "flowgraphs.usrp_tally": "flowgraphs.radio.tally",
    "flowgraphs.usrp_traffic": "flowgraphs.radio.traffic",
    "flowgraphs.usrp_tx": "flowgraphs.radio.tx",
    "loading.acceleration": "loading.solver.acceleration",
    "loading.algebra": "loading.solver.algebra",
    "loading.certificate": "loading.solver.certificate",
    "loading.interior": "loading.solver.interior",
    "loading.kernel": "loading.solver.kernel",
    "loading.linear_systems": "loading.solver.linear_systems",
    "loading.newton": "loading.solver.newton",
    "model.array_file": "files.array_file",
    "model.bundled": "files.bundled",
    "model.channel_file": "files.channel_file",
    "model.channel_table": "files.channel_table",
    "model.entry": "files.entry",
    "model.keys": "files.keys",
    "model.mat_file": "files.mat_file",
    "model.numerals": "files.numerals",
    "model.overrides": "files.overrides",
    "model.readers": "files.readers",
    "model.scenario_file": "files.scenario_file",
    "model.scenarios": "files.scenarios",
    "model.section": "files.section",
    "model.table_file": "files.table_file",
    "model.text_file": "files.text_file",
    "model.units": "files.units",
    "model.user_file": "files.user_file",
    "model.user_table": "files.user_table",
    "model.yaml_file": "files.yaml_file",
    "phy.adaptation": "link.frame1.adaptation",
    "phy.builder": "link.frame1.builder",
    "phy.channel": "simulation.channel",
    "phy.data_frames": "link.frame1.data_frames",
    "phy.estimation": "link.frame1.estimation",
    "phy.frame": "link.frame1.frame",
    "phy.header": "link.frame1.header",
    "phy.noise": "simulation.noise",
    "phy.packets": "link.packets",
    "phy.qam": "link.frame1.qam",
    "phy.receiver": "link.frame1.receiver",
    "phy.traffic": "link.file_pieces + simulation.traffic",
    "studies.paper_claims": "studies.paper.claims",
    "studies.paper_figures": "studies.paper.figures",
    "studies.paper_model": "studies.paper.model",
}


class _OldNames(MetaPathFinder, Loader):
    """An old path gives the very module at the new one, so its classes and its state are not doubled."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        old = fullname.removeprefix(f"{__package__}.")
        if old == fullname or old not in MOVED:
            return None
        return ModuleSpec(fullname, self, loader_state=MOVED[old].split(" + "))

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        parts = [import_module(f".{name}", __package__) for name in module.__spec__.loader_state]
        if len(parts) == 1:
            sys.modules[module.__name__] = parts[0]  # the import system returns what it then finds there
            return
        for part in parts:
            vars(module).update({key: item for key, item in vars(part).items() if not key.startswith("__")})


def answer_to_old_names() -> None:
    """Ahead of Python's own finders, which would take a file that an earlier `make install` left behind."""
    sys.meta_path.insert(0, _OldNames())
