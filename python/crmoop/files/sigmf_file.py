"""A SigMF recording: its metadata, its annotations, and its samples a block at a time.

The fields are those of the SigMF specification, version 1.2 (github.com/sigmf/SigMF).
"""

import json
import logging
import math
import os
import re
import reprlib
import tarfile
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .entry import FileError
from .reading import note_read
from .text_file import MIB, decode, read_bytes

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
MAX_META_SIZE = 64 * MIB  # some 200,000 annotations, which take about five times that in memory
BLOCK = 2**18  # samples: 2 MiB, so that a block costs little memory and Python little time

_DATATYPE = re.compile(r"([rc])(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Capture:
    """The samples from `start` up to `stop`, of one tuning. The first is at `byte` in the data's file."""

    start: int
    stop: int
    center_freq: float | None
    byte: int


@dataclass(frozen=True)
class Annotation:
    """The samples from `start` up to `stop`. `band` is in hertz, and None in a note with no edges.

    Where the capture has no `center_freq`, the edges are offsets from the centre.
    """

    start: int
    stop: int
    band: tuple[float, float] | None
    label: str


@dataclass(frozen=True)
class Recording:
    """`length` samples of each of `channels`. With no `data_path` there is only the metadata."""

    path: Path
    data_path: Path | None
    samp_rate: float
    length: int
    is_complex: bool
    component: np.dtype
    channels: int
    captures: tuple[Capture, ...]
    annotations: tuple[Annotation, ...]

    @property
    def center_freq(self) -> float | None:
        """That of the first capture."""
        return self.captures[0].center_freq

    def capture_at(self, sample: int) -> Capture:
        return self.captures[max(bisect_right(self.captures, sample, key=lambda c: c.start) - 1, 0)]

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The samples that `blocks` gives, in one array."""
        return np.concatenate([np.zeros(0, np.complex64), *self.blocks(BLOCK, start, stop)])

    def blocks(self, size: int = BLOCK, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """The first channel as complex64, with an integer's full scale at 1.

        A block has `size` samples, or fewer where a capture ends. Real samples have no imaginary part.
        """
        if self.data_path is None:
            raise FileError(f"{self.path}: has no samples: {self.path.with_suffix(DATA).name} is missing")
        parts = 2 if self.is_complex else 1
        stride = parts * self.channels * self.component.itemsize
        stop = self.length if stop is None else min(stop, self.length)
        with open(self.data_path, "rb") as file:
            for capture in self.captures:
                end = min(capture.stop, stop)
                for first in range(max(capture.start, start), end, size):
                    wanted = min(size, end - first) * stride
                    file.seek(capture.byte + (first - capture.start) * stride)
                    if len(data := file.read(wanted)) < wanted:
                        raise FileError(f"{self.data_path}: became shorter while it was read")
                    raw = np.frombuffer(data, self.component).reshape(-1, parts * self.channels)
                    yield self._samples(raw[:, :parts], first)

    def _samples(self, raw: np.ndarray, first: int) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw.astype(np.float32, order="C")
        if self.component.kind == "f":
            if not (finite := np.isfinite(values)).all():
                where = f"{self.data_path}, sample {first + int(np.argmin(finite.all(axis=1)))}"
                raise FileError(f"{where}: is not a finite number: is core:datatype right?")
        else:
            full_scale = 2.0 ** (8 * self.component.itemsize - 1)
            if self.component.kind == "u":
                values -= full_scale - 0.5  # the middle of the range: 127.5 for an RTL-SDR
            values /= full_scale
        return values.view(np.complex64)[:, 0] if self.is_complex else values[:, 0].astype(np.complex64)


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is named as a part of a recording, or is the stem of one."""
    path = Path(path)
    return ARCHIVE in path.name.lower()[-len(META) :] or (
        not path.exists() and Path(f"{path}{META}").exists()
    )


def load_recording(path: str | os.PathLike[str]) -> Recording:
    """The recording of which `path` is the metadata, the data, their stem, or the archive."""
    path = Path(os.path.expanduser(path))
    if re.search(r"\.sigmf\.(gz|xz|zip)$", path.name):
        raise FileError(f"{path}: is compressed: unpack it first")
    if path.suffix == ARCHIVE:
        return _from_archive(path)
    if path.suffix.lower() != META:
        path = path.with_suffix(META) if path.suffix == DATA else Path(f"{path}{META}")
    top = _parse(read_bytes(path, MAX_META_SIZE), path)
    named = top["global"].get("core:dataset")
    data_path = path.with_name(Path(named).name) if named and isinstance(named, str) else None
    if data_path is None or not data_path.is_file():
        data_path = path.with_suffix(DATA)
    note_read(data_path)
    if not data_path.is_file():
        return _build(top, path, None, 0, 0)
    return _build(top, path, data_path, 0, data_path.stat().st_size)


def _from_archive(path: Path) -> Recording:
    note_read(path)
    try:
        with tarfile.open(path, "r:") as archive:
            members = {member.name: member for member in archive if member.isfile()}
            names = [name for name in members if name.endswith(META) and not Path(name).name.startswith("._")]
            if len(names) != 1:
                raise FileError(f"{path}: holds {len(names)} recordings: unpack it, and name one")
            file = archive.extractfile(members[names[0]])
            top = _parse(file.read(MAX_META_SIZE) if file else b"", path)
    except tarfile.TarError as error:
        raise FileError(f"{path}: is not a whole, uncompressed tar archive: {error}") from None
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}") from None
    data = members.get(names[0].removesuffix(META) + DATA)
    return _build(top, path, path, data.offset_data, data.size) if data else _build(top, path, None, 0, 0)


def _parse(data: bytes, path: Path) -> dict[str, Any]:
    try:
        top = json.loads(decode(data, path), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise FileError(f"{path}, line {error.lineno}: is not JSON: {error.msg}") from None
    except KeyError as error:
        raise FileError(f"{path}: the key {error} is repeated with another value") from None
    except RecursionError:
        raise FileError(f"{path}: is nested too deeply") from None
    if not isinstance(top, dict) or not isinstance(top.get("global"), dict):
        raise FileError(f'{path}: is not SigMF metadata: it has no "global" object')
    return top


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value and fields[key] != value:
            raise KeyError(key)
    return fields


def _build(top: dict[str, Any], path: Path, data_path: Path | None, byte: int, size: int) -> Recording:
    fields, place = top["global"], f"{path}, global"
    written = fields.get("core:datatype")
    datatype = _DATATYPE.fullmatch(written.strip().lower()) if isinstance(written, str) else None
    if datatype is None:
        problem = "is missing" if written is None else f"is {reprlib.repr(written)}"
        raise FileError(f"{place}: core:datatype {problem}: it must be like cf32_le, ci16_le or cu8")
    order = ">" if datatype[3] == "_be" else "<"
    component = np.dtype(f"{order}{datatype[2][0]}{int(datatype[2][1:]) // 8}")
    samp_rate = _number(fields, "core:sample_rate", place)
    if samp_rate is None or samp_rate <= 0:
        raise FileError(
            f"{place}: core:sample_rate {'is missing' if samp_rate is None else 'must be over 0'}"
        )
    is_complex, channels = datatype[1] == "c", _count(fields, "core:num_channels", place) or 1
    stride = (2 if is_complex else 1) * channels * component.itemsize

    segments, notes = _objects(top, "captures", path) or [({}, place)], _objects(top, "annotations", path)
    # Indices count from core:offset, but some writers count from the file's start all the same.
    offset = _count(fields, "core:offset", place) or 0
    if any((_count(item, "core:sample_start", where) or 0) < offset for item, where in notes or segments):
        offset = 0
    starts = [max((_count(item, "core:sample_start", where) or 0) - offset, 0) for item, where in segments]
    headers = [_count(item, "core:header_bytes", where) or 0 for item, where in segments]
    size -= sum(headers) + (_count(fields, "core:trailing_bytes", place) or 0)
    length = max(size, 0) // stride
    if size > 0 and size % stride:
        _log.warning("%s: ends inside a sample: it is cut short, or core:datatype is wrong", data_path)
    if data_path is None:  # as far as the metadata shows
        spans = ((_count(n, "core:sample_start", w), _count(n, "core:sample_count", w)) for n, w in notes)
        length = max([starts[-1], *((start or 0) + (count or 0) - offset for start, count in spans)])

    captures = []
    for index, (item, where) in enumerate(segments):
        if index and starts[index] < starts[index - 1]:
            raise FileError(f"{where}: starts before the capture above it")
        start = min(starts[index], length) if index else 0
        stop = min(starts[index + 1], length) if index + 1 < len(starts) else length
        byte += headers[index]
        captures.append(Capture(start, stop, _number(item, "core:frequency", where), byte + start * stride))
    annotations = sorted((_annotation(*note, offset, captures) for note in notes), key=lambda a: a.start)
    return Recording(
        path, data_path, samp_rate, length, is_complex, component, channels, (*captures,), (*annotations,)
    )


def _annotation(fields: dict[str, Any], place: str, offset: int, captures: list[Capture]) -> Annotation:
    start, count = _count(fields, "core:sample_start", place), _count(fields, "core:sample_count", place)
    if start is None:
        raise FileError(f"{place}: core:sample_start is missing")
    start -= offset
    capture = captures[max(bisect_right(captures, start, key=lambda c: c.start) - 1, 0)]
    low, high = _number(fields, "core:freq_lower_edge", place), _number(fields, "core:freq_upper_edge", place)
    if (low is None) != (high is None):
        raise FileError(f"{place}: has only one of core:freq_lower_edge and core:freq_upper_edge")
    band = None if low is None or high is None else (min(low, high), max(low, high))
    label = fields.get("core:label") or fields.get("core:description") or fields.get("core:comment") or ""
    return Annotation(start, max(capture.stop, start) if count is None else start + count, band, str(label))


def _objects(top: dict[str, Any], key: str, path: Path) -> list[tuple[dict[str, Any], str]]:
    """The items of a list, each with its place for a message."""
    items = top.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise FileError(f"{path}: {key} must be a list of objects")
    return [(item, f"{path}, {key[:-1]} {index}") for index, item in enumerate(items, 1)]


def _number(fields: dict[str, Any], key: str, place: str) -> float | None:
    if (value := fields.get(key)) is None:
        return None
    try:
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise FileError(f"{place}: {key} is {reprlib.repr(value)}, which is not a number")


def _count(fields: dict[str, Any], key: str, place: str) -> int | None:
    if (value := _number(fields, key, place)) is None:
        return None
    if value < 0:
        raise FileError(f"{place}: {key} is {value:g}, which is negative")
    return round(value)
