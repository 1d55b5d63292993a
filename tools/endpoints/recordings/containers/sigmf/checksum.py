"""Checks core:sha512 while the samples stream, so that it costs no second pass."""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from typing import IO

from ...files import File
from ...recording import Chunks
from ...slips import Expectation

_STEP_BYTES = 1 << 20


def read_checked(data: File, stated: object, read: Callable[..., Chunks], expected: Expectation) -> Chunks:
    if not stated:
        yield from read(data.open, expected=expected)
        return
    with data.open() as file:
        hashed = _Hashed(file)
        yield from read(lambda: nullcontext(hashed), expected=expected)
        while hashed.read(_STEP_BYTES):
            pass
    if hashed.sha512.hexdigest() != str(stated).strip().lower():
        expected.warn(f"{data.label} does not match its core:sha512, so it was cut short or changed; copy it again")


class _Hashed:
    """A file that is read forwards only. What a seek passes over is hashed too."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.sha512 = hashlib.sha512()

    def read(self, size: int) -> bytes:
        self.sha512.update(data := self._file.read(size))
        return data

    def readinto(self, room: memoryview) -> int:
        data = self.read(len(room))
        room[: len(data)] = data
        return len(data)

    def seek(self, place: int) -> None:
        while (ahead := place - self._file.tell()) > 0 and self.read(min(ahead, _STEP_BYTES)):
            pass
