"""Datagrams in segments of one size: small ones share a segment, and large ones span several.

A segment starts with the number of a datagram and a position in it, so each can be placed without those before it.
Pieces follow, each behind two bytes that hold its type and a count. docs/air-format.md has the fields.
"""

import struct
import time
from collections.abc import Iterator
from typing import Any

from .base import Segments
from .udp import LARGEST_DATAGRAM, Datagram, DatagramQueue

_START, _PIECE = struct.Struct(">IH"), struct.Struct(">H")
_NUMBERS = 1 << 32
_COUNT_BITS = 14
_LARGEST_COUNT = (1 << _COUNT_BITS) - 1
_SKIP, _PART, _END = range(3)  # datagrams that tx dropped; bytes; the bytes that end a datagram
_PATIENCE_S = 0.005  # for more datagrams to share a frame, where no clock says that the frame is due


class DatagramSegments(Segments):
    least_bytes = _START.size + _PIECE.size + 1
    is_endless = has_datagrams = True

    def __init__(self, queue: DatagramQueue, size: int) -> None:
        self.name, self._queue, self._size = queue.name, queue, size
        self._number = self._position = 0  # of the next byte to send
        self._current: Datagram | None = None
        self._bytes_sent = 0

    @property
    def finished(self) -> bool:
        return self._queue.is_closed and not self.is_ready(0)

    def is_ready(self, patience_s: float | None) -> bool:
        return self._current is not None or self._queue.is_ready(patience_s)

    def take(self, frames: int, patience_s: float | None) -> list[bytes]:
        deadline = time.monotonic() + (0 if patience_s == 0 else _PATIENCE_S)
        segments: list[bytes] = []
        while len(segments) < frames and self._fetch(deadline):
            segments.append(self._fill(deadline))
        return segments

    def idle(self) -> bytes:
        if not self._current:
            self._number = self._queue.next_number
        return _START.pack(self._number % _NUMBERS, self._position).ljust(self._size, b"\0")

    def stop(self) -> None:
        self._queue.close()

    def figures(self) -> dict[str, Any]:
        return {"payload_bytes": self._bytes_sent, **self._queue.figures()}

    def _fetch(self, deadline: float) -> Datagram | None:
        if not self._current and self._queue.is_ready(max(0.0, deadline - time.monotonic())):
            self._current = self._queue.pop()
        return self._current

    def _fill(self, deadline: float) -> bytes:
        assert self._current
        self._number = self._current.number
        segment = bytearray(_START.pack(self._number % _NUMBERS, self._position))
        while (room := self._size - len(segment) - _PIECE.size) > 0:
            datagram = self._fetch(deadline)
            if dropped := min(
                (datagram.number if datagram else self._queue.next_number) - self._number, _LARGEST_COUNT
            ):
                segment += _PIECE.pack(_SKIP << _COUNT_BITS | dropped)
                self._number += dropped
                continue
            if not datagram:
                break
            part = datagram.data[self._position : self._position + min(room, _LARGEST_COUNT)]
            self._position += len(part)
            self._bytes_sent += len(part)
            is_end = self._position == len(datagram.data)
            segment += _PIECE.pack((_END if is_end else _PART) << _COUNT_BITS | len(part)) + part
            if is_end:
                self._number, self._position, self._current = self._number + 1, 0, None
        return bytes(segment).ljust(self._size, b"\0")


class DatagramJoiner:
    """Takes the segments of one run in order, with any missing, and gives the datagrams that are whole."""

    def __init__(self) -> None:
        self._number = 0  # every datagram before this one has been given, or counted as lost
        self._bytes: bytearray | None = bytearray()  # of that datagram so far; None if some are missing

    @property
    def has_begun_one(self) -> bool:
        return self._bytes != b""

    def add(self, segment: bytes) -> tuple[list[bytes], int]:
        """The datagrams that it completes, and how many it shows to be lost.

        Raises ValueError, and changes nothing, if no sender can have made this segment.
        """
        if len(segment) < _START.size:
            raise ValueError("a segment of datagrams is too short")
        (number, position), pieces = _START.unpack_from(segment), list(_pieces(segment))
        if (ahead := (number - self._number) % _NUMBERS) >= _NUMBERS // 2:
            raise ValueError("a datagram's number steps back")
        first = self._number
        self._advance(ahead)
        if self._bytes is not None and position != len(self._bytes):
            self._bytes = None
        whole = []
        for kind, count, part in pieces:
            if kind == _SKIP:
                self._advance(count)
                continue
            if self._bytes is not None and len(self._bytes) + count <= LARGEST_DATAGRAM:
                self._bytes += part
            else:
                self._bytes = None
            if kind == _END:
                if self._bytes is not None:
                    whole.append(bytes(self._bytes))
                self._advance(1)
        return whole, self._number - first - len(whole)

    def _advance(self, count: int) -> None:
        if count:
            self._number, self._bytes = self._number + count, bytearray()


def _pieces(segment: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The type, count and bytes of each."""
    at = _START.size
    while at + _PIECE.size <= len(segment) and (field := _PIECE.unpack_from(segment, at)[0]):
        kind, count = divmod(field, 1 << _COUNT_BITS)
        start = at + _PIECE.size
        at = start + (0 if kind == _SKIP else count)
        if kind > _END or at > len(segment):
            raise ValueError("a piece of a datagram is of no known type, or longer than its frame")
        yield kind, count, segment[start:at]
