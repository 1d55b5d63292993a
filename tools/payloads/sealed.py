"""A file or a pipe in segments of one size, followed by a seal: its length and its SHA-256.

docs/air-format.md has the fields.
"""

import hashlib
import struct
from typing import Any, NamedTuple

from modem.framing.packets import SERIALS
from modem.framing.repair import Segment

from .base import Segments
from .reader import ByteReader

_FIELDS, _SEAL = struct.Struct(">IH"), struct.Struct(">Q32s")
HEADER_BYTES = _FIELDS.size
_OFFSETS = 1 << 32
_IN_SEAL = 0xFF00  # in place of a length, plus the position in the seal of the bytes that follow


class SealedSegments(Segments):
    least_bytes = HEADER_BYTES + 1

    def __init__(self, path: str, size: int) -> None:
        self._size, self._room = size, size - HEADER_BYTES
        self._reader = ByteReader(path, self._room)
        self.name = self._reader.name
        self._hash = hashlib.sha256()
        self._offset = self._seal_sent = 0  # bytes

    @property
    def finished(self) -> bool:
        return self._seal_sent >= _SEAL.size

    def is_ready(self, patience_s: float | None) -> bool:
        return self._reader.is_ready(patience_s)

    def take(self, frames: int, patience_s: float | None) -> list[bytes]:
        segments = []
        for data in self._reader.take(frames, patience_s):
            segments.append(self._segment(len(data), data))
            self._hash.update(data)
            self._offset += len(data)
        while len(segments) < frames and self._reader.finished and not self.finished:
            part = _SEAL.pack(self._offset, self._hash.digest())[self._seal_sent :][: self._room]
            segments.append(self._segment(_IN_SEAL + self._seal_sent, part))
            self._seal_sent += len(part)
        return segments

    def idle(self) -> bytes:
        return self._segment(0, b"")

    def figures(self) -> dict[str, Any]:
        return self._reader.figures()

    def _segment(self, length: int, data: bytes) -> bytes:
        return (_FIELDS.pack(self._offset % _OFFSETS, length) + data).ljust(self._size, b"\0")


class Stretch(NamedTuple):
    bytes_skipped: int  # before it
    data: bytes


class SealedJoiner:
    """Takes the segments of one run in order, with any missing, and checks their bytes against the seal."""

    def __init__(self) -> None:
        self.has_ended = False  # the whole seal has come
        self.is_wrong = False  # no byte is missing, and yet they differ from the seal
        self._position = 0
        self._next_serial = 0
        self._has_holes = False
        self._hash = hashlib.sha256()
        self._seal = b""

    def add(self, segment: Segment) -> Stretch:
        """Raises ValueError, and changes nothing, if no sender can have made this segment."""
        if len(segment.data) <= HEADER_BYTES:
            raise ValueError("a segment of a file is too short")
        (offset, length), rest = _FIELDS.unpack_from(segment.data), segment.data[HEADER_BYTES:]
        skipped = (offset - self._position) % _OFFSETS
        frames_between = (segment.serial - self._next_serial) % SERIALS
        if len(rest) < length < _IN_SEAL or frames_between >= SERIALS // 2 or skipped > frames_between * len(rest):
            raise ValueError("a segment of a file cannot follow from the frames before it")
        data = rest[:length] if length < _IN_SEAL else b""
        if self.has_ended and (data or skipped):
            raise ValueError("a file goes on after its seal")
        self._position += skipped + len(data)
        self._next_serial = segment.serial + 1
        self._has_holes |= bool(skipped)
        self._hash.update(data)
        if length == _IN_SEAL + len(self._seal) and not self.has_ended:
            self._seal = (self._seal + rest)[: _SEAL.size]
            self.has_ended = len(self._seal) == _SEAL.size
            is_same = self._seal == _SEAL.pack(self._position, self._hash.digest())
            self.is_wrong = self.has_ended and not (is_same or self._has_holes)
        return Stretch(skipped, data)
