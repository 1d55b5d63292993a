"""Cut a file or a pipe into the payloads of frames."""

import os
import select
import stat
import sys
from typing import Any

from ..errors import UsageError
from .base import PayloadSource


class ByteReader(PayloadSource):
    """Every payload is full, but for the last and for one that a pause in a pipe cuts short."""

    def __init__(self, path: str, frame_bytes: int) -> None:
        self.name = "standard input" if path == "-" else path
        self.bytes_taken = 0
        self._frame_bytes = frame_bytes
        self._buffer = bytearray()
        self._at_end = False
        try:
            # Without O_NONBLOCK, opening a named pipe would wait for its writer before anything is reported.
            self._descriptor = sys.stdin.fileno() if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise UsageError(f"cannot read the payload {path}: {error.strerror}; check --payload") from None
        if stat.S_ISDIR(os.fstat(self._descriptor).st_mode):
            raise UsageError(f"the payload {path} is a folder; give one file, such as a tar archive")

    @property
    def finished(self) -> bool:
        return self._at_end and not self._buffer

    def is_ready(self, patience_s: float | None) -> bool:
        return bool(self._buffer or self._at_end or select.select([self._descriptor], [], [], patience_s)[0])

    def take(self, frames: int, patience_s: float | None) -> list[bytes]:
        size, wanted = self._frame_bytes, frames * self._frame_bytes
        # One byte more than is needed shows whether these are the last frames.
        while len(self._buffer) <= wanted and not self._at_end:
            if not select.select([self._descriptor], [], [], patience_s)[0]:
                break
            data = os.read(self._descriptor, wanted + 1 - len(self._buffer))
            self._buffer += data
            self._at_end = not data
            if patience_s:
                patience_s /= 1.25  # a steady trickle must not hold the first bytes back
        data = bytes(self._buffer[:wanted])
        del self._buffer[:wanted]
        self.bytes_taken += len(data)
        return [data[start : start + size] for start in range(0, len(data), size)]

    def figures(self) -> dict[str, Any]:
        return {"payload_bytes": self.bytes_taken}
