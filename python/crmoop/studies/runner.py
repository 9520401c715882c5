"""Runs a study's tasks in order, keeping each result on disk so that an interrupted study resumes."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from .. import __version__
from ..model.checks import whole
from .output import FORMAT
from .workers import Task, core_count, on_cluster, on_this_machine

CHECKPOINT = "checkpoint.jsonl"
MAX_WORKERS = 1024

_LONGEST_HEADER = 1000  # bytes: ten times what a checkpoint's first line holds


@dataclass(frozen=True)
class Runner:
    """Uses `workers` processes (by default one a core), or else the Dask `scheduler` at that address.

    `progress` hears how many tasks are done, of how many. `say` hears of resuming and waiting.
    """

    workers: int | None = None
    scheduler: str | None = None
    progress: Callable[[int, int], None] = lambda done, total: None
    say: Callable[[str], None] = lambda message: None

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole("workers", self.workers, 1, MAX_WORKERS)
            if self.scheduler is not None:
                raise ValueError("workers and scheduler exclude each other: a cluster has its own workers")

    def results(self, tasks: Iterable[Task], count: int, settings: str, out: Path) -> Iterator[Any]:
        """The results of the `count` tasks, which must be JSON values, in order.

        Those that a study with the same `settings` has left in the folder `out` are not run again.
        """
        out.mkdir(parents=True, exist_ok=True)
        digest = hashlib.sha256(settings.encode(errors="backslashreplace")).hexdigest()
        header = {"format": FORMAT, "version": __version__, "settings": digest}
        done = 0
        with open(out / CHECKPOINT, "a+b") as checkpoint:
            for result in islice(self._kept(checkpoint, header), count):
                done += 1
                yield result
            if done:
                self.say(f"resuming after {done} of {count} tasks")
            self.progress(done, count)
            rest = islice(tasks, done, None)
            if self.scheduler is not None:
                fresh = on_cluster(rest, self.scheduler, self.say)
            else:
                fresh = on_this_machine(rest, max(min(self.workers or core_count(), count - done), 1))
            with closing(fresh):
                for result in fresh:
                    checkpoint.write(_line([done, result]))
                    checkpoint.flush()
                    done += 1
                    self.progress(done, count)
                    yield result

    def _kept(self, checkpoint: BinaryIO, header: dict[str, Any]) -> Iterator[Any]:
        """The whole results in the file, which is cut off after the last of them."""
        checkpoint.seek(0)
        first = checkpoint.readline(_LONGEST_HEADER)
        if not _is_same_study(first, header):
            if first:
                self.say("starting afresh: the unfinished study in this folder had other settings")
            checkpoint.truncate(0)
            checkpoint.write(_line(header))
            return
        end = len(first)
        for expected, line in enumerate(checkpoint):
            try:
                index, result = json.loads(line)
            except (ValueError, TypeError):
                break
            if index != expected or not line.endswith(b"\n"):
                break
            end += len(line)
            yield result
        checkpoint.seek(end)
        checkpoint.truncate()


def finish(out: Path) -> None:
    """Drop the checkpoint, once the study's files are written."""
    (out / CHECKPOINT).unlink(missing_ok=True)


def _is_same_study(first_line: bytes, header: dict[str, Any]) -> bool:
    """Whichever release began it: the format rises when a result changes its meaning."""
    try:
        stored = json.loads(first_line)
        return first_line.endswith(b"\n") and all(
            stored[key] == header[key] for key in ("format", "settings")
        )
    except (ValueError, TypeError, KeyError):
        return False


def _line(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"
