"""The whole link with no hardware, in air time."""

from .run import Loopback, run_loopback

__all__ = ["Loopback", "run_loopback"]
