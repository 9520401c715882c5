"""Chooses between the transmitter's compiled parts and its NumPy ones."""

from ...jit import choose
from ..adaptation import forecast_kernels as forecast, information_kernels as information
from ..adaptation.adaptation import Adaptation
from ..fec import payload_kernels as payload
from ..frame import layout_kernels as layout
from ..frame.layout import Layout
from . import frames_kernels as frames
from .frames import Frames


def transmitter_parts() -> tuple[type[Layout], type[Adaptation], type[Frames]]:
    return choose(
        (layout.CompiledLayout, forecast.CompiledAdaptation, frames.CompiledFrames),
        (Layout, Adaptation, Frames),
        layout,
        information,
        forecast,
        payload,
        frames,
    )
