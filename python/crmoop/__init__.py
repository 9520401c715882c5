"""Adaptive OFDM power loading under primary-user interference limits.

Describe the signal with `Waveform` and whom to protect with `PrimaryUser`, or read both with `load_scenario`.
`solve` finds the powers. In a flowgraph, `power_allocator` does, for `adaptive_tx` and `adaptive_rx`.
Units are watts at the antenna, hertz and seconds.

Every name loads on first use, so the solver and the model work without GNU Radio.
"""

from importlib import import_module
from typing import Any

from .compat.old_names import answer_to_old_names

__version__ = "0.3.0"

answer_to_old_names()

_MODULES = {
    "solve": "solver",
    "least_power": "allocation.goals",
    "most_efficient": "allocation.goals",
    "Amplifier": "model.amplifier",
    "Mask": "model.mask",
    "preset_mask": "model.rules",
    "PrimaryUser": "model.primary_user",
    "Waveform": "model.waveform",
    "leakage": "model.leakage",
    "Link": "model.scenario",
    "load_scenario": "files.scenario.scenario_file",
    "adaptive_rx": "blocks.adaptive_rx",
    "adaptive_tx": "blocks.adaptive_tx",
    "burst_limiter": "blocks.burst_limiter",
    "chan_taps_to_csi": "blocks.chan_taps_to_csi",
    "coexistence_channel": "blocks.coexistence_channel",
    "energy_detector": "blocks.energy_detector",
    "leakage_monitor": "blocks.leakage_monitor",
    "link_display": "blocks.link_display",
    "link_probe": "blocks.link_probe",
    "packet_source": "blocks.packet_source",
    "power_allocator": "blocks.power_allocator",
    "power_amplifier": "blocks.power_amplifier",
    "pu_source": "blocks.pu_source",
    "subcarrier_scaler": "blocks.subcarrier_scaler",
    "transceiver": "blocks.transceiver",
}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
