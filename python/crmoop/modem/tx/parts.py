"""Chooses between the transmitter's compiled parts and its NumPy ones."""

from ...jit import choose
from ..adaptation import forecast_kernels, information_kernels
from ..adaptation.adaptation import Adaptation
from ..fec import payload_kernels
from ..frame import layout_kernels
from ..frame.layout import Layout
from . import frames_kernels
from .frames import Frames

_KERNELS = (layout_kernels, information_kernels, forecast_kernels, payload_kernels, frames_kernels)


def transmitter_parts() -> tuple[type[Layout], type[Adaptation], type[Frames]]:
    compiled = (
        layout_kernels.CompiledLayout,
        forecast_kernels.CompiledAdaptation,
        frames_kernels.CompiledFrames,
    )
    return choose(compiled, (Layout, Adaptation, Frames), *_KERNELS)
