"""Tries each of our short cuts through GNU Radio once, beside the stock way that it replaces.

Where the two differ, the stock way is used: it is slower, and right. `CRMOOP_STOCK_GATEWAY=1` chooses it
without a trial.
"""

import logging
import os
import threading
from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from . import gateway

_PAIR = (np.complex64, (2,))
_ITEMS = 8
_PATIENCE = 60.0  # seconds; the trial takes milliseconds


def stock_ways_forced() -> bool:
    return os.environ.get("CRMOOP_STOCK_GATEWAY", "0") not in ("", "0")


def checked_once(what: str) -> Callable[[Callable[[], bool]], Callable[[], bool]]:
    """Makes a trial run once, count an exception as a failure, and say when it has failed."""

    def decorate(trial: Callable[[], bool]) -> Callable[[], bool]:
        @cache
        @wraps(trial)
        def verdict() -> bool:
            if stock_ways_forced():
                return False
            try:
                passed, cause = trial(), ""
            except Exception as error:
                passed, cause = False, f" ({error!r})"
            if not passed:
                text = "GNU Radio %s differs from what we know in %s%s: using its stock way, which is slower"
                logging.getLogger(__name__).warning(text, gr.version(), what, cause)
            return passed

        return verdict

    return decorate


class _Witness(gr.sync_block):
    """Works through the stock gateway, and notes whether ours would have given it the same buffers."""

    def __init__(self) -> None:
        gr.sync_block.__init__(self, "self_check", [_PAIR], [np.float32])
        self.verdicts: list[bool] = []
        self.threads: list[int] = []
        self.ended = threading.Event()
        self._ours: list[np.ndarray] = []

    def start(self) -> bool:
        self.threads.append(threading.get_ident())
        return True

    def stop(self) -> bool:
        self.threads.append(threading.get_ident())
        self.ended.set()
        return True

    def handle_general_work(self, *arguments: Any) -> int:
        try:
            sources, targets = gateway.buffers(self, False, *arguments)
            self._ours = sources + targets
        except Exception:
            self._ours = []
        return super().handle_general_work(*arguments)

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        self.threads.append(threading.get_ident())
        stock = [*input_items, *output_items]
        self.verdicts.append(list(map(_layout, self._ours)) == list(map(_layout, stock)))
        self._ours = []
        return len(output_items[0])


def _layout(array: np.ndarray) -> tuple[Any, ...]:
    return array.ctypes.data, array.dtype, array.shape


@checked_once("how it calls a Python block")
def gateway_is_known() -> bool:
    """Whether `gateway.buffers` finds the buffers, and a block starts, works and stops on one thread."""
    graph, witness = gr.top_block("self check"), _Witness()
    graph.connect(blocks.vector_source_c([0j] * 2 * _ITEMS, False, 2), witness, blocks.null_sink(4))
    graph.start()
    try:
        witness.ended.wait(_PATIENCE)
    finally:
        graph.stop()
        graph.wait()
    is_one_thread = len({*witness.threads}) == 1 and threading.get_ident() not in witness.threads
    return is_one_thread and set(witness.verdicts) == {True} and hasattr(witness, "consume_items")
