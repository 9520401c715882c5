"""Carrying a user's file over the link."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any, cast

from ..files.outputs import OutputFile, check_outputs
from ..files.reading import note_read
from ..mac.file_pieces import FILE_HEADER_LEN, FileAssembler, file_hash, file_packets
from ..model.scenario import Scenario

_FILE_PER = 1e-5  # nothing is sent twice, so a file trades about a tenth of the rate for fewer holes
_RANGES_SHOWN = 8


def for_a_file(scenario: Scenario) -> Scenario:
    ours = scenario.transmitter
    return replace(scenario, transmitter=replace(ours, target_per=min(ours.target_per, _FILE_PER)))


def open_source(files: ExitStack, path: str) -> IO[bytes]:
    """A pipe is copied to a temporary file, since a piece tells its file's size."""
    note_read(path)
    source: IO[bytes] = files.enter_context(open(path, "rb"))  # noqa: SIM115
    if not source.seekable():
        pipe, source = source, files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(pipe, source)
    return source


def open_target(files: ExitStack, path: str) -> IO[bytes]:
    """An old file at `path` stays as it is until the first piece of another arrives."""
    return cast(IO[bytes], files.enter_context(OutputFile(path)))


class Transfer:
    """The file at `send` as packets, put together again at `receive`. `files` closes what is opened."""

    def __init__(self, files: ExitStack, send: str, receive: str | None, packet_len: int) -> None:
        source = open_source(files, send)
        check_outputs([("--receive", receive)], [send])
        self._step = max(packet_len - FILE_HEADER_LEN, 1)
        self._size = source.seek(0, os.SEEK_END)
        self.packets: Iterator[bytes] = file_packets(source, packet_len)
        self._source, self._arrived = source, hashlib.sha256()
        self._files, self._receive = files, receive

    def open_target(self) -> None:
        if self._receive is None:
            target: IO[bytes] = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        else:
            target = open_target(self._files, self._receive)
        self._assembler = FileAssembler(target, self._size)

    def deliver(self, packet: bytes) -> None:
        self._assembler.take(packet)
        self._arrived.update(packet[FILE_HEADER_LEN:])

    def finish(self, with_hash: bool = False) -> dict[str, Any]:
        """`sha256` is that of the file as it is now, and `intact` says that what arrived has the same."""
        gaps = self._assembler.finish()
        report: dict[str, Any] = {
            "bytes": self._size,
            "missing_packets": sum(-(-(stop - start) // self._step) for start, stop in gaps),
            "missing_ranges": gaps,
        }
        if with_hash:
            sent = file_hash(self._source)
            report |= {"sha256": sent.hex(), "intact": not gaps and sent == self._arrived.digest()}
        return report


def is_whole(report: dict[str, Any]) -> bool:
    return not report["missing_ranges"] and report.get("intact", True)


def describe(report: dict[str, Any]) -> str:
    gaps = report["missing_ranges"]
    if not gaps and "intact" in report:
        verdict = "the same" if report["intact"] else "ANOTHER"
        return f"all {report['bytes']} bytes arrived, with {verdict} SHA-256 hash"
    if not gaps:
        return f"all {report['bytes']} bytes arrived; no packets are missing"
    if gaps[0][1] - gaps[0][0] == report["bytes"]:
        return f"all {report['missing_packets']} packets are missing, so nothing was written"
    shown = ", ".join(f"{start}-{stop - 1}" for start, stop in gaps[:_RANGES_SHOWN])
    more = f" and {len(gaps) - _RANGES_SHOWN} more ranges" if len(gaps) > _RANGES_SHOWN else ""
    return f"{report['missing_packets']} packets are missing; zeros stand at bytes {shown}{more}"
