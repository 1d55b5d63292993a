"""Put received payloads back together as a stream of bytes, and know what is missing from it."""

import os
import select
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import JobError, UsageError
from ..fileplan import STDOUT, check_creatable
from .base import AwaitRoom, PayloadSink, Place, Shortfall

if TYPE_CHECKING:
    from modem import ReceivedFrame

_RANGES_KEPT = 1000
_RANGES_NAMED = 8


class _ByteWriter(PayloadSink, ABC):
    """Each run follows the one before. Positions count the missing bytes too."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._bytes_written = self._bytes_missing = self._position = 0
        self._holes: list[tuple[int, int | None]] = []  # [start, end); None where a run's end never came
        self._run = 0  # these three are of the latest good frame
        self._is_run_open = False
        self._has_failed_since = False
        self._is_mid_frame = False  # stays so if a signal or an error cuts a write short

    @abstractmethod
    def _put_some(self, data: memoryview) -> int:
        """Write the first of these bytes, without waiting for a reader, and say how many."""

    @abstractmethod
    def _move_to(self, position: int) -> None:
        """The next payload belongs here, which is past the end if bytes are missing."""

    def write(self, frame: "ReceivedFrame", place: Place | None) -> None:
        if place is None:
            self._has_failed_since |= not frame.is_pattern
            return
        has_missed_a_run = place.run > self._run + 1 and self._has_failed_since
        if (place.run != self._run and self._is_run_open) or has_missed_a_run:
            self._note_hole(self._position, None)
        if place.bytes_skipped:
            self._note_hole(self._position, self._position + place.bytes_skipped)
            self._position += place.bytes_skipped
            self._bytes_missing += place.bytes_skipped
        with self._plain_errors():
            self._put(frame.payload)
        self._run, self._has_failed_since = place.run, False
        self._is_run_open = not (frame.is_pattern or frame.last)  # the pattern has no start or end

    def shortfall(self) -> Shortfall | None:
        if not (ranges := self._missing_ranges()):
            return None
        named = [f"{start}-{end - 1}" if end else f"{start} to the end" for start, end in ranges[:_RANGES_NAMED]]
        more = f" and more ({self._bytes_missing} bytes in all)" if len(ranges) > _RANGES_NAMED else ""
        complaint = f"the payload in {self._name} is incomplete: missing bytes {', '.join(named)}{more}; send it again"
        return Shortfall(complaint, bool(self._holes), self._bytes_written)

    def figures(self) -> dict[str, Any]:
        ranges = self._missing_ranges()
        return {
            "payload_bytes": self._bytes_written,
            "payload_complete": not ranges,
            "missing_bytes": self._bytes_missing,
            "missing_ranges": ranges,
        }

    def _missing_ranges(self) -> list[tuple[int, int | None]]:
        lacks_end = not self._run or self._is_run_open or self._has_failed_since or self._is_mid_frame
        return [*self._holes, *([(self._position, None)] if lacks_end else [])]

    def _note_hole(self, start: int, end: int | None) -> None:
        if len(self._holes) < _RANGES_KEPT:
            self._holes.append((start, end))

    def _put(self, payload: bytes) -> None:
        self._is_mid_frame = True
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


def may_replace(path: Path, overwrite: bool) -> bool:
    """An empty file, such as mktemp makes, needs no --overwrite."""
    with suppress(OSError):
        return overwrite or not path.stat().st_size
    return overwrite
