"""Chooses between the link's compiled parts and its NumPy ones."""

from ..loading.loops.engine import is_compiled
from ..phy.layout import Layout
from ..phy.loops import channel_fit, layout, phase, tracker
from ..phy.symbols import Symbols
from .adaptation import Adaptation
from .frames import Frames
from .loops import forecast, frames, information, payload, reader, sync
from .reader import Reader


def receiver_parts() -> tuple[type[Layout], type[Symbols], type[Reader]]:
    if is_compiled(layout, sync, phase, channel_fit, tracker, payload, reader):
        return layout.CompiledLayout, sync.CompiledSymbols, reader.CompiledReader
    return Layout, Symbols, Reader


def transmitter_parts() -> tuple[type[Layout], type[Adaptation], type[Frames]]:
    if is_compiled(layout, information, forecast, payload, frames):
        return layout.CompiledLayout, forecast.CompiledAdaptation, frames.CompiledFrames
    return Layout, Adaptation, Frames
