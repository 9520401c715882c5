"""Chooses between the transmitter's compiled parts and its NumPy ones."""

from ..loading.loops.engine import is_compiled
from ..phy.layout import Layout
from ..phy.loops import layout
from .adaptation import Adaptation
from .frames import Frames
from .loops import forecast, frames, information, payload


def transmitter_parts() -> tuple[type[Layout], type[Adaptation], type[Frames]]:
    if is_compiled(layout, information, forecast, payload, frames):
        return layout.CompiledLayout, forecast.CompiledAdaptation, frames.CompiledFrames
    return Layout, Adaptation, Frames
