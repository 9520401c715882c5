"""`radio rx --record` and `--trace`."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.outputs import check_outputs
from ..files.whole_file import replacing
from ..flowgraphs.radio.trace import ChannelTrace
from ..model.scenario import Scenario

if TYPE_CHECKING:
    from ..blocks.sigmf_recorder import sigmf_recorder
    from ..flowgraphs.radio.rx import UsrpReceiver


class Saving:
    """Checks at once that every output may be written, the file to `receive` too, and empties none."""

    def __init__(self, record: str | None, trace: str | None, receive: str | None) -> None:
        from ..blocks.sigmf_recorder import recording_files, stem_of

        if trace is not None and not trace.endswith(".npy"):
            raise ValueError(f"--trace writes a NumPy file: its name must end in .npy, unlike {trace!r}")
        recorded = recording_files(record) if record else [record]
        check_outputs(
            [*(("--record", path) for path in recorded), ("--trace", trace), ("--receive", receive)]
        )
        self._stem = record and stem_of(record)
        self._trace_path = trace
        self._recorder: sigmf_recorder | None = None
        self._trace: ChannelTrace | None = None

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


def _write(trace: ChannelTrace, path: str) -> None:
    """With no rows, an earlier trace of that name stays."""
    if len(trace):
        with replacing(path) as draft:
            np.save(draft, trace.rows())
