"""Each hand-written part beside what would take its place, in processor time.

One that gains nothing should go. The FFT's peer is pyFFTW if that is installed, and otherwise SciPy.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
from gnuradio.crmoop import solver
from gnuradio.crmoop.dsp import fourier
from scipy import fft

from .length import Length
from .report import NO_TARGET, Row
from .solver import MANY_LIMITS, cpu_seconds, narrow_limits

_SYMBOLS = (64, 512)  # a frame of `tv-channel`
_BURST = (1, 40_960)  # the same as one spectrum, as the limiter takes it
_REPEATS = 20  # of an FFT in a turn, since one is too short for the clock
_CARRIERS = 1024


def _row(
    what: str, ours: Callable[[], object], peer: Callable[[], object], name: str, turns: int, calls: int = 1
) -> Row:
    our_time, peer_time = (seconds / calls for seconds in cpu_seconds([ours, peer], turns))
    gain = f"{peer_time / our_time:.2f}×"
    return Row(what, f"{our_time * 1e6:.0f} µs", f"{name} {peer_time * 1e6:.0f} µs", gain, NO_TARGET)


def _repeated(call: Callable[[], object]) -> Callable[[], object]:
    return lambda: [call() is None for _ in range(_REPEATS)]


def _fft(shape: tuple[int, int], turns: int) -> Row:
    rows = np.random.default_rng(0).standard_normal((shape[0], 2 * shape[1]), np.float32).view(np.complex64)
    name = "SciPy"
    peer = partial(fft.fft, rows)
    if find_spec("pyfftw"):
        from pyfftw import builders

        name = "pyFFTW"
        peer = partial(builders.fft(rows.copy(), planner_effort="FFTW_MEASURE"), rows)
    ours = partial(fourier.transform, rows)
    if not np.allclose(ours(), peer(), atol=1e-2):
        raise RuntimeError(f"our FFT disagrees with {name}")
    what = f"FFT of {shape[0]} × {shape[1]:,}"
    return _row(what, _repeated(ours), _repeated(peer), name, turns, _REPEATS)


def _narrow(turns: int) -> Row:
    rng = np.random.default_rng(0)
    gamma = rng.exponential(400 * _CARRIERS, _CARRIERS)
    problem = narrow_limits(_CARRIERS, MANY_LIMITS)
    start = solver.solve(gamma * rng.lognormal(0, 0.1, _CARRIERS), 0.0, *problem).multipliers
    warm = partial(solver.solve, gamma, 0.0, *problem, start=start)

    def by_the_working_set() -> None:
        with patch.object(solver, "machine_code", lambda kernel: None):
            warm()

    what = f"a warm solve under {MANY_LIMITS} limits, `narrow.py`"
    return _row(what, warm, by_the_working_set, "the working set", turns)


def run(length: Length) -> list[Row]:
    if not solver.warm_up():
        return [Row("the hand-written parts", "Numba is not installed", "", "", NO_TARGET)]
    turns = length.pick(full=30, quick=5, smoke=1)
    return [_fft(_SYMBOLS, turns), _fft(_BURST, turns), _narrow(turns)]
