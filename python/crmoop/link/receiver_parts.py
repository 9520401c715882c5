"""Chooses between the receiver's compiled parts and its NumPy ones."""

from ..loading.loops.engine import is_compiled
from ..phy.layout import Layout
from ..phy.loops import channel_fit, layout, phase, tracker
from ..phy.symbols import Symbols
from .loops import payload, reader, sync
from .reader import Reader


def receiver_parts() -> tuple[type[Layout], type[Symbols], type[Reader]]:
    if is_compiled(layout, sync, phase, channel_fit, tracker, payload, reader):
        return layout.CompiledLayout, sync.CompiledSymbols, reader.CompiledReader
    return Layout, Symbols, Reader
