"""Put received payloads back together, and know what is missing."""

import os
import stat
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import JobError, UsageError

if TYPE_CHECKING:
    from modem import ReceivedFrame

_OFFSETS = 2**32
_RANGES_KEPT = 1000
_RANGES_NAMED = 8


class PayloadWriter:
    """A file gets zeros where bytes are missing, so that the rest keeps its place. Each run follows the one before."""

    def __init__(self, path: str, overwrite: bool, source: str) -> None:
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
        self.is_file = path != "-" and stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self.bytes_written = self.bytes_missing = 0
        self._missing: list[tuple[int, int | None]] = []  # [start, end); None where a run's end never came
        self._position = 0
        self._offset: int | None = None  # the next one expected in this run
        self._run_open = False
        self._spoilt = False

    def _start_run(self) -> None:
        if self._run_open:
            self._note_missing(self._position, None)
        self._offset, self._run_open = None, False

    def write(self, frames: Sequence["ReceivedFrame"], new_runs: Sequence[bool]) -> None:
        """Take the next frames, and for each whether it is the first that shows a new run."""
        pieces: list[bytes] = []
        for frame, is_new_run in zip(frames, new_runs, strict=True):
            if is_new_run and self._offset is not None:
                self._put(pieces)
                self._start_run()
            self._run_open = not frame.is_pattern and not (frame.ok and frame.last)  # the pattern has no start or end
            if frame.offset is None:
                continue
            if self._offset is None:
                self._offset = frame.offset if frame.is_pattern else 0
            if frame.is_pattern and frame.number == 0:  # its offsets start again when the frame numbers wrap
                self._offset = 0
            if gap := (frame.offset - self._offset) % _OFFSETS:
                self._put(pieces)
                self._skip(gap)
            pieces.append(frame.payload)
            self._offset = frame.offset + len(frame.payload)
        self._put(pieces)

    @property
    def has_holes(self) -> bool:
        return bool(self._missing)

    @property
    def complete(self) -> bool:
        return self._offset is not None and not (self._missing or self._run_open or self._spoilt)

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
        is_cut_short = self._run_open or self._spoilt or self._offset is None
        return [*self._missing, *([(self._position, None)] if is_cut_short else [])]

    def _note_missing(self, start: int, end: int | None) -> None:
        if len(self._missing) < _RANGES_KEPT:
            self._missing.append((start, end))

    def _skip(self, count: int) -> None:
        self._note_missing(self._position, self._position + count)
        self._position += count
        self.bytes_missing += count
        if self.is_file:
            os.ftruncate(self._descriptor, self._position)
            os.lseek(self._descriptor, self._position, os.SEEK_SET)

    def _put(self, pieces: list[bytes]) -> None:
        self._spoilt = True  # stays so if a signal or an error cuts the write short
        rest = memoryview(b"".join(pieces))
        pieces.clear()
        while rest:
            try:
                count = os.write(self._descriptor, rest)
            except BrokenPipeError:
                raise
            except OSError as error:
                raise JobError(f"cannot write {self.name}: {error.strerror}; free some space and run again") from None
            rest = rest[count:]
            self._position += count
            self.bytes_written += count
        self._spoilt = False
