"""Put received payloads back together as a stream of bytes, and know what is missing from it."""

import os
import select
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..endpoints.base import Warn
from ..errors import JobError, UsageError
from ..fileplan import STDOUT, check_creatable
from .base import AwaitRoom, PayloadSink, Place, Shortfall
from .udp import resolve

_RANGES_KEPT = 1000
_RANGES_NAMED = 8


class _ByteWriter(PayloadSink, ABC):
    """Each run follows the one before. Positions count the missing bytes too. Datagrams go back to back."""

    _needs_every_datagram = True

    def __init__(self, name: str) -> None:
        self._name = name
        self._bytes_written = self._bytes_missing = self._position = 0
        self._holes: list[tuple[int, int | None]] = []  # [start, end); None where a run's end never came
        self._run = 0  # these three are of the latest good frame
        self._is_run_open = False
        self._has_failed_since = False
        self._run_start = 0
        self._is_wrong = False
        self._datagrams_lost: int | None = None  # None until datagrams come
        self._is_mid_frame = False  # stays so if a signal or an error cuts a write short

    @abstractmethod
    def _put_some(self, data: memoryview) -> int:
        """Write the first of these bytes, without waiting for a reader, and say how many."""

    @abstractmethod
    def _move_to(self, position: int) -> None:
        """The next payload belongs here, which is past the end if bytes are missing."""

    def write(self, data: bytes, place: Place, is_end: bool) -> None:
        if place.run != self._run:
            if self._is_run_open or (place.run > self._run + 1 and self._has_failed_since):
                self._note_hole(self._position, None)
            self._run_start = self._position
        if place.bytes_skipped:
            self._note_hole(self._position, self._position + place.bytes_skipped)
            self._position += place.bytes_skipped
            self._bytes_missing += place.bytes_skipped
        self._put(data)
        self._run, self._is_run_open, self._has_failed_since = place.run, not is_end, False

    def write_datagram(self, datagram: bytes) -> bool:
        self._put(datagram)
        return True

    def note_failure(self) -> None:
        self._has_failed_since = True

    def note_seal(self, matches: bool) -> None:
        if not matches:
            self._is_wrong = True
            self._note_hole(self._run_start, self._position)

    def note_datagrams(self, lost: int) -> None:
        self._put(b"")  # a file is opened, even if no datagram comes whole
        self._datagrams_lost, self._has_failed_since = (self._datagrams_lost or 0) + lost, False

    def shortfall(self) -> Shortfall | None:
        incomplete = f"the payload in {self._name} is incomplete"
        if self._is_wrong:
            complaint = f"{incomplete}: its bytes differ from the sender's hash; send it again"
            return Shortfall(complaint, True, self._bytes_written)
        if not (ranges := self._missing_ranges()):
            if not (self._datagrams_lost and self._needs_every_datagram):
                return None
            complaint = f"{incomplete}: {self._datagrams_lost} of its datagrams never came; send with more --repair"
            return Shortfall(complaint, True, self._bytes_written)
        named = [f"{start}-{end - 1}" if end else f"{start} to the end" for start, end in ranges[:_RANGES_NAMED]]
        more = f" and more ({self._bytes_missing} bytes in all)" if len(ranges) > _RANGES_NAMED else ""
        complaint = f"{incomplete}: missing bytes {', '.join(named)}{more}; send it again, with more --repair"
        return Shortfall(complaint, bool(self._holes), self._bytes_written)

    def figures(self) -> dict[str, Any]:
        ranges = self._missing_ranges()
        return {
            "payload_bytes": self._bytes_written,
            "payload_complete": not (ranges or self._datagrams_lost),
            "missing_bytes": self._bytes_missing,
            "missing_ranges": ranges,
        }

    def _missing_ranges(self) -> list[tuple[int, int | None]]:
        has_begun = self._run or self._datagrams_lost is not None
        lacks_end = not has_begun or self._is_run_open or self._has_failed_since or self._is_mid_frame
        return [*self._holes, *([(self._position, None)] if lacks_end else [])]

    def _note_hole(self, start: int, end: int | None) -> None:
        if len(self._holes) < _RANGES_KEPT:
            self._holes.append((start, end))

    def _put(self, payload: bytes) -> None:
        self._is_mid_frame = True
        with self._plain_errors():
            self._move_to(self._position)
            rest = memoryview(payload)
            while rest:
                count = self._put_some(rest)
                self._position += count
                self._bytes_written += count
                if rest := rest[count:]:
                    self.make_room()
        self._is_mid_frame = False

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise JobError(f"cannot write {self._name}: {error.strerror}; free some space and run again") from None


class FileWriter(_ByteWriter):
    """A file gets zeros where bytes are missing, so that the rest keeps its place. The first good frame opens it."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        super().__init__(str(path))
        self._path, self._overwrite = path, overwrite
        self._descriptor: int | None = None
        self._size = 0

    def close(self, is_complete: bool) -> None:
        """Without a good frame an old file stays as it was, and a complete run leaves an empty one if there is none."""
        with self._plain_errors():
            if self._descriptor is not None:
                os.close(self._descriptor)
            elif is_complete and not self._path.exists():
                self._path.touch()

    def _move_to(self, position: int) -> None:
        if self._descriptor is None:
            check_creatable(self._path, may_replace(self._path, self._overwrite))  # it may have appeared since
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        if position > self._size:
            os.ftruncate(self._descriptor, position)
            self._size = os.lseek(self._descriptor, position, os.SEEK_SET)

    def _put_some(self, data: memoryview) -> int:
        assert self._descriptor is not None
        count = os.write(self._descriptor, data)
        self._size += count
        return count


class PipeWriter(_ByteWriter):
    """Standard output, a named pipe or a device. Missing bytes are left out."""

    def __init__(self, address: str, await_room: AwaitRoom) -> None:
        super().__init__("standard output" if address == "-" else address)
        self._await_room = await_room
        try:
            self._descriptor = STDOUT if address == "-" else os.open(address, os.O_WRONLY)
        except OSError as error:
            raise UsageError(f"cannot write {address}: {error.strerror}; check --payload-out") from None

    def make_room(self) -> None:
        if not self._has_room(0):
            self._await_room(self._name, self._has_room)

    def _has_room(self, timeout_s: float | None) -> bool:
        return bool(select.select([], [self._descriptor], [], timeout_s)[1])

    def _move_to(self, position: int) -> None:
        pass

    def _put_some(self, data: memoryview) -> int:
        return os.write(self._descriptor, data[: select.PIPE_BUF])  # this much never blocks


class DatagramWriter(_ByteWriter):
    """A UDP address. The bytes of a file, a pipe or the pattern go there as one datagram for each frame."""

    _needs_every_datagram = False

    def __init__(self, address: str, warn: Warn) -> None:
        super().__init__(address)
        family, self._place = resolve(address, "--payload-out")
        self._socket, self._warn = socket.socket(family, socket.SOCK_DGRAM), warn

    def write_datagram(self, datagram: bytes) -> bool:
        try:
            self._bytes_written += self._socket.sendto(datagram, self._place)
        except OSError as error:
            self._warn(f"datagrams that cannot be sent to {self._name} count as lost: {error.strerror}")
            self.note_datagrams(lost=1)
            return False
        return True

    def close(self, is_complete: bool) -> None:
        self._socket.close()

    def _move_to(self, position: int) -> None:
        pass

    def _put_some(self, data: memoryview) -> int:
        self._warn(f"the sender sends no datagrams, so each frame's bytes go to {self._name} as one")
        try:
            return self._socket.sendto(data, self._place)
        except OSError as error:
            raise JobError(f"cannot send to {self._name}: {error.strerror}; check --payload-out") from None


def may_replace(path: Path, overwrite: bool) -> bool:
    """An empty file, such as mktemp makes, needs no --overwrite."""
    with suppress(OSError):
        return overwrite or not path.stat().st_size
    return overwrite
