"""A file's bytes and text, within a size limit and in whichever encoding it was saved."""

import codecs
import logging
import os
import re
from pathlib import Path

from .reading import note_read

MIB = 2**20
MAX_TEXT_SIZE = 4 * MIB

_log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\xad]")
_WIDE_SPACES = re.compile("[\xa0\u2002-\u200a\u202f\u3000]")
_CONTROLS = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DIFFERS_BY_CODE_PAGE = re.compile("(?![\udca0\udcb5])[\udc80-\udcff]")  # all but the no-break space and µ


def read_bytes(path: Path, limit: int) -> bytes:
    """All of a file of at most `limit` bytes."""
    note_read(path)
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if too_large or len(data) > limit:
        raise ValueError(f"{path}: is larger than the limit of {limit // MIB} MiB")
    return data


def read_text(path: Path) -> str:
    """The text of a scenario or a table of users."""
    return decode(read_bytes(path, MAX_TEXT_SIZE), path)


def decode(data: bytes, path: Path) -> str:
    """`data` as text that is not blank, with plain line ends and spaces."""
    if data.startswith(_ARCHIVES):
        raise ValueError(f"{path}: is a workbook or an archive: save the table in it as CSV")
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or error.reason == "unexpected end of data":
            problem = f"is not valid {(encoding or 'utf-8').upper()}: the file is cut short or damaged"
            raise ValueError(f"{path}, line {line}: {problem}") from None
        # Byte by byte, so that one stray byte does not spoil the rest of a file that is UTF-8.
        escaped = data.decode("utf-8", "surrogateescape")
        text = _checked(escaped.translate(_WINDOWS_1252), path)
        if _DIFFERS_BY_CODE_PAGE.search(escaped):
            _log.warning("%s, line %d: not UTF-8, so read as Windows-1252: check the names", path, line)
        return text
    return _checked(text, path)


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte that goes with each ASCII character.
    even, odd = data[0:256:2], data[1:256:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) > 4 * others.count(0):
            return encoding
    return None


def _checked(text: str, path: Path) -> str:
    text = text.removesuffix("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = re.sub("[\r\x0c\u2028\u2029]", "\n", text)
    if not text.isascii():
        text = _WIDE_SPACES.sub(" ", _INVISIBLE.sub("", text))
    if control := _CONTROLS.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(f"{path}, line {line}: is not text: it holds the control character {control[0]!r}")
    if not text.strip():
        raise ValueError(f"{path}: is empty")
    return text
