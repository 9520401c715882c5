"""Adaptive OFDM power loading under primary-user interference limits.

Every name loads on first use, so the solver and the model work without GNU Radio.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "solve": "loading.solver",
    "least_power": "loading.goals",
    "most_efficient": "loading.goals",
    "Amplifier": "model.amplifier",
    "PrimaryUser": "model.primary_user",
    "Waveform": "model.waveform",
    "leakage": "model.leakage",
    "load_scenario": "model.scenario_file",
}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
