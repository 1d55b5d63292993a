"""Put received payloads back together, and know what is missing."""

import os
import select
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..commands.rx.numbering import Place
from ..errors import JobError, UsageError

if TYPE_CHECKING:
    from modem import ReceivedFrame

_RANGES_KEPT = 1000
_RANGES_NAMED = 8


class PayloadWriter:
    """A file gets zeros where bytes are missing, so that the rest keeps its place. Each run follows the one before."""

    def __init__(self, path: str, overwrite: bool, source: str, await_reader: Callable[[], None]) -> None:
        """`await_reader` is called when a pipe is full. It returns once there is room, or raises."""
        self._await_reader = await_reader
        self.name = "standard output" if path == "-" else path
        try:
            if path != "-" and Path(path).is_file() and Path(source).is_file() and Path(path).samefile(source):
                raise UsageError(f"{path} is also the input; write to another name")
            if path != "-" and not overwrite and Path(path).is_file() and Path(path).stat().st_size:
                raise UsageError(f"{path} exists; choose another name, or add --overwrite")
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
            self._descriptor = sys.stdout.fileno() if path == "-" else os.open(path, flags, 0o666)
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}; check --payload-out") from None
        self._is_file = path != "-" and stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self.bytes_written = self.bytes_missing = 0
        self._missing: list[tuple[int, int | None]] = []  # [start, end); None where a run's end never came
        self._position = 0
        self._run = 0  # these three are of the latest good frame
        self._run_open = False
        self._has_failed_since = False
        self._spoilt = False

    def has_room(self, timeout_s: float | None) -> bool:
        """Whether a pipe's reader has made room within this time."""
        return self._is_file or bool(select.select([], [self._descriptor], [], timeout_s)[1])

    def make_room(self) -> None:
        if not self.has_room(0):
            self._await_reader()

    def write(self, frame: "ReceivedFrame", place: Place | None) -> None:
        """Take the next frame. A failed one has no place."""
        if place is None:
            self._has_failed_since |= not frame.is_pattern
            return
        has_missed_a_run = place.run > self._run + 1 and self._has_failed_since
        if (place.run != self._run and self._run_open) or has_missed_a_run:
            self._note_missing(self._position, None)
        if place.bytes_skipped:
            self._skip(place.bytes_skipped)
        self._put(frame.payload)
        self._run, self._has_failed_since = place.run, False
        self._run_open = not (frame.is_pattern or frame.last)  # the pattern has no start or end

    @property
    def has_holes(self) -> bool:
        return bool(self._missing)

    @property
    def complete(self) -> bool:
        return not (self._missing or self._lacks_end)

    @property
    def _lacks_end(self) -> bool:
        return not self._run or self._run_open or self._has_failed_since or self._spoilt

    def figures(self) -> dict[str, Any]:
        return {
            "payload_bytes": self.bytes_written,
            "payload_complete": self.complete,
            "missing_bytes": self.bytes_missing,
            "missing_ranges": self._ranges(),
        }

    def complaint(self) -> str:
        ranges = self._ranges()
        named = [f"{start}-{end - 1}" if end else f"{start} to the end" for start, end in ranges[:_RANGES_NAMED]]
        more = f" and more ({self.bytes_missing} bytes in all)" if len(ranges) > _RANGES_NAMED else ""
        return f"the payload in {self.name} is incomplete: missing bytes {', '.join(named)}{more}; send it again"

    def _ranges(self) -> list[tuple[int, int | None]]:
        return [*self._missing, *([(self._position, None)] if self._lacks_end else [])]

    def _note_missing(self, start: int, end: int | None) -> None:
        if len(self._missing) < _RANGES_KEPT:
            self._missing.append((start, end))

    def _skip(self, count: int) -> None:
        self._note_missing(self._position, self._position + count)
        self._position += count
        self.bytes_missing += count
        if self._is_file:
            os.ftruncate(self._descriptor, self._position)
            os.lseek(self._descriptor, self._position, os.SEEK_SET)

    def _put(self, payload: bytes) -> None:
        self._spoilt = True  # stays so if a signal or an error cuts the write short
        rest = memoryview(payload)
        while rest:
            try:
                count = os.write(self._descriptor, rest[: select.PIPE_BUF])  # this much never blocks
            except BrokenPipeError:
                raise
            except OSError as error:
                raise JobError(f"cannot write {self.name}: {error.strerror}; free some space and run again") from None
            rest = rest[count:]
            self._position += count
            self.bytes_written += count
            if rest:
                self.make_room()
        self._spoilt = False
