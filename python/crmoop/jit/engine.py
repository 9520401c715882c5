"""The former names, for the modem."""

from . import *  # noqa: F403
from . import kernel, load_kernels

brief_kernel = kernel(keep_gil=True)
is_compiled = load_kernels
