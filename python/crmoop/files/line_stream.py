"""The lines of a text that comes in pieces."""

import codecs

from .entry import FileError
from .text_file import MIB, marked_encoding

MAX_LINE = 32 * MIB  # rtl_power's longest row, of 2**21 bins, is half this

_NOT_TEXT = {
    b"PK\x03\x04": "is a workbook or an archive: save the table in it as CSV",
    b"\xd0\xcf\x11\xe0": "is a workbook: save the table in it as CSV",
    b"SDRFF": "is soapy_power's binary format: record with -F rtl_power",
}


class LineStream:
    """`count` lines have been given out, and `rest` is the one that has not ended yet."""

    def __init__(self, name: str) -> None:
        self.name, self.count, self.rest = name, 0, ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._after_return = False

    def feed(self, data: bytes) -> list[str]:
        if not data:
            return []
        if self._decoder is None:
            for start, problem in _NOT_TEXT.items():
                if data.startswith(start):
                    raise FileError(f"{self.name}: {problem}")
            self._decoder = codecs.getincrementaldecoder(marked_encoding(data) or "utf-8")("replace")
        text = self._decoder.decode(data)
        text, self._after_return = text.removeprefix("\n" * self._after_return), text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        *lines, self.rest = (self.rest + text.replace("\ufeff", "")).split("\n")
        self.count += len(lines)
        if len(self.rest) > MAX_LINE:
            raise FileError(f"{self.name}, line {self.count + 1}: is over {MAX_LINE // MIB} MiB: is it text?")
        return lines
