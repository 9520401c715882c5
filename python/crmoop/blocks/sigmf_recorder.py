"""A block that writes a SigMF recording."""

import json
import math
import os
import threading
from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from .. import __version__
from ..model.waveform import Waveform
from .runtime.base import Guarded


class sigmf_recorder(Guarded, gr.sync_block):
    """Writes at most `limit` samples to PREFIX.sigmf-data.

    The metadata is written first, and whole samples after it, so the recording is valid however the
    run ends.
    """

    def __init__(self, prefix: str | os.PathLike[str], waveform: Waveform, description: str) -> None:
        gr.sync_block.__init__(self, "sigmf_recorder", [np.complex64], None)
        self.limit: float = math.inf
        self._written, self._lock = 0, threading.Lock()
        stem = os.fspath(prefix).removesuffix(".sigmf-data").removesuffix(".sigmf-meta")
        meta = {
            "global": {
                "core:datatype": "cf32_le",
                "core:version": "1.0.0",
                "core:sample_rate": waveform.samp_rate,
                "core:recorder": f"gr-crmoop {__version__}",
                "core:description": description,
            },
            "captures": [{"core:sample_start": 0, "core:frequency": waveform.center_freq}],
            "annotations": [],
        }
        with open(f"{stem}.sigmf-meta", "w", encoding="utf-8") as file:
            json.dump(meta, file, indent=2)
        self._file = open(f"{stem}.sigmf-data", "wb")  # noqa: SIM115  # it lives as long as the block

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        with self._lock:
            samples = input_items[0][: int(min(max(self.limit - self._written, 0), len(input_items[0])))]
            if len(samples):
                self._file.write(samples.astype("<c8", copy=False).data)
                self._file.flush()
                self._written += len(samples)
        return len(input_items[0])

    def cut(self) -> int:
        """From any thread: write no more. Returns the samples written."""
        with self._lock:
            self.limit = self._written
            return self._written

    def close(self) -> None:
        self._file.close()
