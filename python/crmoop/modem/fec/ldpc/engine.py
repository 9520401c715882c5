"""The encoder and the decoder: compiled if they can be, and else in NumPy. Both give the same bits."""

from ....jit import load_kernels, machine_code, replaced_by
from . import arrays, kernels

encode = replaced_by(kernels.encode)(arrays.encode)
decode = replaced_by(kernels.decode)(arrays.decode)


def warm_up() -> None:
    """Compile the kernels, or load them from the disk, now and not during the first frame."""
    load_kernels(kernels)


def is_fast() -> bool:
    """Whether Numba runs the kernels. Finding out warms them up."""
    warm_up()
    return machine_code(kernels.decode) is not None
