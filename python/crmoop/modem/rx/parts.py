"""Chooses between the receiver's compiled parts and its NumPy ones."""

from ...jit import choose
from ..fec import payload_kernels as payload
from ..frame import layout_kernels as layout
from ..frame.layout import Layout
from . import (
    channel_fit_kernels as channel_fit,
    phase_kernels as phase,
    reader_kernels as reader,
    sync_kernels as sync,
    tracker_kernels as tracker,
)
from .reader import Reader
from .symbols import Symbols


def receiver_parts() -> tuple[type[Layout], type[Symbols], type[Reader]]:
    return choose(
        (layout.CompiledLayout, sync.CompiledSymbols, reader.CompiledReader),
        (Layout, Symbols, Reader),
        layout,
        sync,
        phase,
        channel_fit,
        tracker,
        payload,
        reader,
    )
