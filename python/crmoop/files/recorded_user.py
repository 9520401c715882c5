"""The SigMF recording that is a primary user's signal."""

import hashlib
import logging
import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from ..model.primary_user import PrimaryUser
from .entry import Entry, FileError
from .reading import stamp_of
from .sigmf_file import DATA, Recording, load_recording

LEAST_SAMPLES = 64  # for one spectrum


def recording_key(entry: Entry) -> str:
    """The path in full, since the channel may run in a process with another working directory."""
    return os.path.abspath(open_recording(entry.path()).path)


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """A recording that has samples to play."""
    recording = load_recording(path)
    if recording.data_path is None:
        raise FileError(
            f"{recording.path}: has no samples: {recording.path.with_suffix(DATA).name} is missing"
        )
    if (length := playable_len(recording)) < LEAST_SAMPLES:
        raise FileError(
            f"{recording.path}: has {length} samples at one frequency, and {LEAST_SAMPLES} are needed"
        )
    return recording


def playable_len(recording: Recording) -> int:
    """The samples before the first retune."""
    tunings = (None, recording.center_freq)
    retunes = (capture.start for capture in recording.captures if capture.center_freq not in tunings)
    return next(retunes, recording.length)


def stamp(recording: Recording) -> tuple[int, ...]:
    """Changes when the samples' file does."""
    return stamp_of(recording.data_path or recording.path)


def digest(path: str) -> str:
    """Equal for recordings that play the same, wherever they are kept."""
    recording = open_recording(path)
    return _digest(recording, stamp(recording))


@lru_cache(maxsize=16)
def _digest(recording: Recording, _stamp: tuple[int, ...]) -> str:
    summed = hashlib.sha256(repr((recording.samp_rate, recording.center_freq)).encode())
    for block in recording.blocks(stop=playable_len(recording)):
        summed.update(block.tobytes())
    return summed.hexdigest()


def warn_of_faint_recordings(users: Iterable[PrimaryUser], path: Path) -> None:
    for user in users:
        if user.recording is not None and user.signal_power is None:
            logging.getLogger(__name__).warning(
                "%s: the recording of %r is as faint as the noise on one subcarrier: give its signal_power",
                path,
                user.name,
            )
