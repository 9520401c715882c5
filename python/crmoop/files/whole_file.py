"""Writing a file so that a reader finds the old one or the new one, and never a part."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .outputs import naming_errors


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives a draft to write, with the same suffix, which takes the place of `path` if all goes well.

    A link is written through, and the old file's mode is kept. A device or a pipe is written directly, and so
    is a file in a read-only folder.
    """
    target = Path(os.path.realpath(path))
    with naming_errors(path):
        if os.path.exists(path) and not (target.is_file() and os.access(target.parent, os.W_OK)):
            yield Path(path)
            return
        draft = target.with_name(f".{target.stem[:100]}.{os.getpid()}.part{Path(path).suffix}")
        try:
            draft.touch()
            yield draft
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()


def replace_file(path: Path, data: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(data)
