"""What a receiver makes of packets when it cannot see what was sent."""

from typing import IO, Any

from ...mac.file_pieces import FILE_HEADER_LEN, FileAssembler, require_room
from ...simulation.traffic import numbered_packet

_NUMBER_LEN = 4


def packet_number(packet: bytes) -> int | None:
    """The number of a test packet, or None if it is something else."""
    number = int.from_bytes(packet[:_NUMBER_LEN], "little")
    return number if packet == numbered_packet(number, len(packet)) else None


class PacketCount:
    """Checks test packets. `missing` are those between two that came, in one run of the transmitter."""

    def __init__(self) -> None:
        self.packets = self.bytes = self.missing = self.other = self.restarts = 0
        self._last: int | None = None

    def take(self, packet: bytes) -> bool:
        """True if it was a test packet."""
        self.packets += 1
        self.bytes += len(packet)
        number = packet_number(packet)
        if number is None:
            self.other += 1
            return False
        if self._last is not None and len(packet) >= _NUMBER_LEN:
            self.restarts += number <= self._last
            self.missing += max(number - self._last - 1, 0)
        self._last = number
        return True


class IncomingFile:
    """Puts a file together in `target`. Its size comes with its first piece."""

    def __init__(self, target: IO[bytes], packet_len: int) -> None:
        if not target.seekable():
            raise ValueError(f"{target.name} must be a file, not a pipe or a terminal")
        self._target, self._assembler = target, FileAssembler(target)
        self._step = max(packet_len - FILE_HEADER_LEN, 1)
        self.has_ended = False

    @property
    def has_begun(self) -> bool:
        return self._assembler.size is not None

    def take(self, packet: bytes) -> None:
        if not self.has_begun:
            require_room(self._target, packet)
        self._assembler.take(packet)
        self.has_ended = self._target.tell() == self._assembler.size

    def finish(self) -> dict[str, Any]:
        """`bytes` is None if no piece came."""
        gaps = self._assembler.finish()
        return {
            "bytes": self._assembler.size,
            "missing_packets": sum(-(-(stop - start) // self._step) for start, stop in gaps),
            "missing_ranges": gaps,
        }
