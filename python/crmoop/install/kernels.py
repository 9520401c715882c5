"""Compiling every kernel ahead of its first use, so that no run begins with a wait."""

import multiprocessing
import pkgutil
from importlib import import_module
from types import ModuleType

from .. import dsp, modem, protection, simulation, solver
from ..jit import load_kernels
from ..modem.fec import ldpc


def compile_all() -> None:
    """In two processes, with about the same share each."""
    other = multiprocessing.get_context("fork").Process(target=_compile_the_solver_and_ldpc)
    other.start()
    for package in (dsp, protection, modem, simulation):
        _compile(package)
    other.join()


def _compile_the_solver_and_ldpc() -> None:
    solver.warm_up()
    ldpc.warm_up()


def _compile(package: ModuleType) -> None:
    modules = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    load_kernels(*(import_module(module.name) for module in modules if module.name.endswith("_kernels")))
