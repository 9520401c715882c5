"""Compiling every kernel ahead of its first use, so that no run begins with a wait."""

import multiprocessing
import pkgutil
from importlib import import_module
from types import ModuleType

from ..link import loops as link_loops
from ..loading import solver
from ..loading.loops.engine import is_compiled
from ..phy import ldpc, loops as phy_loops


def compile_all() -> None:
    """In two processes, with about the same share each."""
    other = multiprocessing.get_context("fork").Process(target=_compile_loading)
    other.start()
    _compile(phy_loops)
    _compile(link_loops)
    other.join()


def _compile_loading() -> None:
    solver.warm_up()
    ldpc.warm_up()


def _compile(package: ModuleType) -> None:
    names = (f"{package.__name__}.{module.name}" for module in pkgutil.iter_modules(package.__path__))
    is_compiled(*map(import_module, names))
