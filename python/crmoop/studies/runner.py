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
from ..files.outputs import check_outputs, naming_errors
from ..model.checks import whole
from .output import FORMAT, SUMMARY
from .workers import Task, core_count, on_cluster, on_this_machine

CHECKPOINT = "checkpoint.jsonl"
MAX_WORKERS = 1024

_LONGEST_HEADER = 1000  # bytes: ten times what a checkpoint's first line holds
_DIGITS = 12  # of a digest, in the name of a checkpoint that is set aside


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

    def results(
        self, tasks: Iterable[Task], count: int, settings: str, out: Path, files: Iterable[str] = ()
    ) -> Iterator[Any]:
        """The results of the `count` tasks, which must be JSON values, in order.

        Those that a study with the same `settings` has left in the folder `out` are not run again. `files`
        are the names of the tables and figures that the study will write there.
        """
        out.mkdir(parents=True, exist_ok=True)
        check_outputs(("--out", out / name) for name in (CHECKPOINT, SUMMARY, *files))
        digest = hashlib.sha256(settings.encode(errors="backslashreplace")).hexdigest()
        self._make_way(out, digest)
        done = 0
        with open(out / CHECKPOINT, "a+b") as checkpoint:
            for result in islice(_kept(checkpoint, digest), count):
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
                    _append(checkpoint, [done, result])
                    done += 1
                    self.progress(done, count)
                    yield result

    def _make_way(self, out: Path, digest: str) -> None:
        """Set another study's checkpoint aside, and bring back this study's if that was set aside."""
        current = out / CHECKPOINT
        if current.exists() and current.stat().st_size:
            with open(current, "rb") as checkpoint:
                owner = _owner(checkpoint.readline(_LONGEST_HEADER))
            if owner == digest:
                return
            aside = _unused(_set_aside(out, owner or "unknown"))
            current.replace(aside)
            self.say(f"starting afresh: the unfinished study here had other settings. It is kept as {aside}")
        if _set_aside(out, digest).exists():
            _set_aside(out, digest).replace(current)


def _set_aside(out: Path, digest: str) -> Path:
    return out / f"checkpoint-{digest[:_DIGITS]}.jsonl"


def _unused(path: Path) -> Path:
    while path.exists():
        path = path.with_stem(f"{path.stem}-")
    return path


def _owner(first_line: bytes) -> str:
    """The digest of the settings that a checkpoint is for. Empty if it is not a checkpoint of this format.

    Which release began it does not matter: the format rises when a result changes its meaning.
    """
    try:
        header = json.loads(first_line)
        is_ours = first_line.endswith(b"\n") and header["format"] == FORMAT and header["settings"].isalnum()
    except (ValueError, TypeError, KeyError, AttributeError):
        return ""
    return header["settings"] if is_ours else ""


def _kept(checkpoint: BinaryIO, digest: str) -> Iterator[Any]:
    """The whole results in this study's checkpoint, which is cut off after the last of them."""
    checkpoint.seek(0)
    end = len(checkpoint.readline())
    if not end:
        _append(checkpoint, {"format": FORMAT, "version": __version__, "settings": digest})
        return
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


def _append(checkpoint: BinaryIO, value: Any) -> None:
    with naming_errors(checkpoint.name):
        try:
            checkpoint.write(json.dumps(value, separators=(",", ":")).encode() + b"\n")
            checkpoint.flush()
        except OSError:
            checkpoint.close()  # now, since closing tries the write again, and would raise with no name
            raise
