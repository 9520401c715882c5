"""A former name, for the modem's tests."""

from . import numba_wanted

__all__ = ["numba_wanted"]
