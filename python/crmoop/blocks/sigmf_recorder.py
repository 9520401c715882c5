"""A block that writes a SigMF recording."""

import json
import math
import os
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from gnuradio import gr

from .. import __version__
from ..files.outputs import OutputFile, check_outputs
from ..files.sigmf_file import DATA, META
from ..files.whole_file import replace_file
from ..model.waveform import Waveform
from .runtime.base import Guarded

_ZEROS_AT_ONCE = 1 << 17  # samples: a megabyte


def stem_of(prefix: str | os.PathLike[str]) -> str:
    """The prefix may be given as the name of either file."""
    return os.fspath(prefix).removesuffix(DATA).removesuffix(META)


def recording_files(prefix: str | os.PathLike[str]) -> tuple[str, str]:
    """The samples' file, and the metadata's."""
    return stem_of(prefix) + DATA, stem_of(prefix) + META


class sigmf_recorder(Guarded, gr.sync_block):
    """Writes at most `limit` samples to PREFIX.sigmf-data.

    An old recording stays until the first sample that is not zero, or until `close`. The metadata is written
    then, and whole samples after it, so the recording is valid however the run ends.
    """

    def __init__(self, prefix: str | os.PathLike[str], waveform: Waveform, description: str) -> None:
        gr.sync_block.__init__(self, "sigmf_recorder", [np.complex64], None)
        self.limit: float = math.inf
        self._written, self._lock = 0, threading.Lock()
        data_path, self._meta_path = recording_files(prefix)
        check_outputs([("the recording", data_path), ("the recording", self._meta_path)], inputs=())
        self._file = OutputFile(data_path)
        self._meta = {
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

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        with self._lock:
            samples = input_items[0][: int(min(max(self.limit - self._written, 0), len(input_items[0])))]
            if not self._file.has_begun and samples.any():
                self._begin()
            if self._file.has_begun:
                self._file.write(samples.astype("<c8", copy=False).data)
                self._file.flush()
            self._written += len(samples)
        return len(input_items[0])

    def cut(self) -> int:
        """From any thread: write no more. Returns the samples written."""
        with self._lock:
            self.limit = self._written
            return self._written

    def close(self, keeps_silence: bool = True) -> None:
        """Without `keeps_silence`, a recording of nothing but zeros is not written."""
        with self._lock, self._file:
            self.limit = self._written
            if keeps_silence and self._written and not self._file.has_begun:
                self._begin()

    def _begin(self) -> None:
        """Write the metadata, and the zeros that have been held back."""
        replace_file(Path(self._meta_path), json.dumps(self._meta, indent=2).encode())
        self._file.write(b"")
        for first in range(0, self._written, _ZEROS_AT_ONCE):
            self._file.write(bytes(gr.sizeof_gr_complex * min(self._written - first, _ZEROS_AT_ONCE)))
