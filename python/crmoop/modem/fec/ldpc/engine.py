"""The encoder and the decoder, each in the fastest of its forms that can run. All give the same bits."""

from typing import Any

import numpy as np

from ....jit import load_kernels, machine_code, replaced_by
from ....jit.lanes import SHORTS
from . import arrays, kernels, wide


def _is_whole_vectors(beliefs: np.ndarray, *others: Any) -> bool:
    return beliefs.shape[2] % SHORTS == 0


encode = replaced_by(kernels.encode)(arrays.encode)
_decode_any_lifting = replaced_by(kernels.decode)(arrays.decode)
decode = replaced_by(wide.decode, when=_is_whole_vectors)(_decode_any_lifting)


def warm_up() -> None:
    """Compile the kernels, or load them from the disk, now and not during the first frame."""
    load_kernels(kernels, wide)


def is_fast() -> bool:
    """Whether Numba runs the kernels. Finding out warms them up."""
    warm_up()
    return machine_code(kernels.decode) is not None
