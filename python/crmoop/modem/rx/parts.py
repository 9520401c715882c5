"""Chooses between the receiver's compiled parts and its NumPy ones."""

from ...jit import choose
from ..fec import payload_kernels
from ..frame import layout_kernels
from ..frame.layout import Layout
from . import channel_fit_kernels, phase_kernels, reader_kernels, sync_kernels, tracker_kernels
from .reader import Reader
from .symbols import Symbols

_KERNELS = (
    layout_kernels,
    sync_kernels,
    phase_kernels,
    channel_fit_kernels,
    tracker_kernels,
    payload_kernels,
    reader_kernels,
)


def receiver_parts() -> tuple[type[Layout], type[Symbols], type[Reader]]:
    compiled = layout_kernels.CompiledLayout, sync_kernels.CompiledSymbols, reader_kernels.CompiledReader
    return choose(compiled, (Layout, Symbols, Reader), *_KERNELS)
