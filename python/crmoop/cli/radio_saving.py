"""`radio rx --record` and `--trace`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..flowgraphs.radio.trace import ChannelTrace
from ..model.scenario import Scenario

if TYPE_CHECKING:
    from ..blocks.sigmf_recorder import sigmf_recorder
    from ..flowgraphs.radio.rx import UsrpReceiver


class Saving:
    """Checks at once that every output can be written, the file to `receive` too, and empties none."""

    def __init__(self, record: str | None, trace: str | None, receive: str | None) -> None:
        if record == "":
            raise ValueError("--record names no file")
        if trace is not None and not trace.endswith(".npy"):
            raise ValueError(f"--trace writes a NumPy file: its name must end in .npy, unlike {trace!r}")
        self._stem = record and record.removesuffix(".sigmf-data").removesuffix(".sigmf-meta")
        self._trace_path = trace
        self._recorder: sigmf_recorder | None = None
        self._trace: ChannelTrace | None = None
        paths = [f"{self._stem}.sigmf-{part}" for part in ("data", "meta") if record] + [trace] * bool(trace)
        outputs = [Path(path) for path in (*paths, receive) if path is not None] if paths else []
        if len({path.resolve() for path in outputs}) < len(outputs):
            raise ValueError("--receive, --record and --trace must name different files")
        for path in outputs:
            _require_writable(path)

    def begin(self, end: "UsrpReceiver", scenario: Scenario, files: ExitStack) -> None:
        """Both are saved as `files` closes, however the run ends."""
        if self._stem is not None:
            self._recorder = end.record(self._stem)
            files.callback(self._recorder.close)
        if self._trace_path is not None:
            self._trace = ChannelTrace(scenario)
            end.rx.watch(self._trace.take)
            files.callback(_write, self._trace, self._trace_path)

    @property
    def is_complete(self) -> bool:
        return self._trace is None or (len(self._trace) > 0 and not self._trace.is_full)

    def summary(self) -> dict[str, Any]:
        saved: dict[str, Any] = {}
        if self._recorder is not None:
            saved["recording"] = {"path": f"{self._stem}.sigmf-meta", "samples": self._recorder.cut()}
        if (trace := self._trace) is not None:
            saved["trace"] = {
                "path": self._trace_path,
                "rows": len(trace),
                "interval_s": trace.interval,
                "held_rows": trace.held,
                "level_breaks": trace.level_breaks,
                "unmeasured_carriers": trace.unmeasured,
                "cut_short": trace.is_full,
            }
        return saved


def _require_writable(path: Path) -> None:
    if not os.path.lexists(path):
        path.touch()
        path.unlink()
    elif path.is_dir() or not os.access(path, os.W_OK):
        raise ValueError(f"{path}: cannot be written")


def _write(trace: ChannelTrace, path: str) -> None:
    """With no rows, an earlier trace of that name stays."""
    if len(trace):
        np.save(path, trace.rows())
