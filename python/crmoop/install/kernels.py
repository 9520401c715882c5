"""Compiling every kernel ahead of its first use, so that no run begins with a wait."""

import multiprocessing
import pkgutil
from importlib import import_module

from ..link import loops as link_loops
from ..loading import loops as loading_loops, solver
from ..loading.loops.engine import is_compiled
from ..phy import ldpc, loops as phy_loops


def compile_all() -> None:
    """The solver takes about as long as the rest, so it has a process of its own."""
    other = multiprocessing.get_context("fork").Process(target=solver.warm_up)
    other.start()
    ldpc.warm_up()
    for package in (loading_loops, phy_loops, link_loops):
        names = (f"{package.__name__}.{module.name}" for module in pkgutil.iter_modules(package.__path__))
        is_compiled(*map(import_module, names))
    other.join()
