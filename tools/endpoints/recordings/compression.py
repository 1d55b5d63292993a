"""gzip, bzip2 and xz, undone as the file is read."""

import bz2
import gzip
import io
import lzma
import math
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

from tools.errors import UsageError

from ..base import Warn
from .files import File


@dataclass(frozen=True)
class Compression:
    name: str
    suffix: str
    is_signed: Callable[[bytes], object]
    open: Callable[[IO[bytes]], Any]
    compressor: Callable[[], Any]  # at the fastest level, since a radio may be waiting


def _is_gzip(head: bytes) -> bool:
    """Samples can begin with its three bytes by chance, so the rest must unpack too."""
    unpacker = zlib.decompressobj(wbits=31)
    try:
        return head.startswith(b"\x1f\x8b\x08") and bool(unpacker.decompress(head, 1 << 20) or unpacker.eof)
    except zlib.error:
        return False


_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_XZ = re.compile(rb"\xfd7zXZ\0|\x5d\0\0..\xff{8}", re.DOTALL)  # or its forerunner, .lzma
COMPRESSIONS = (
    Compression("gzip", ".gz", _is_gzip, gzip.open, partial(zlib.compressobj, 1, wbits=31)),
    Compression("bzip2", ".bz2", _BZIP2.match, bz2.open, partial(bz2.BZ2Compressor, 1)),
    Compression("xz", ".xz", _XZ.match, lzma.open, partial(lzma.LZMACompressor, preset=0)),
)
SUFFIXES = {compression.suffix: compression for compression in COMPRESSIONS}


def compression_of(head: bytes) -> Compression | None:
    return next((compression for compression in COMPRESSIONS if compression.is_signed(head)), None)


def decompressed(file: File, warn: Warn) -> File:
    """What is inside, if the bytes are compressed. The name loses its suffix even if a browser has unpacked them."""
    name = file.stem if file.suffix in (*SUFFIXES, ".lzma") else file.name
    if not (compression := compression_of(file.head)):
        if name != file.name and file.head.startswith(b"\x1f\x8b"):
            raise UsageError(f"{file.label} is a damaged gzip file; copy or pack it again")
        return file if name == file.name else replace(file, name=name)

    @contextmanager
    def open_inside() -> Iterator[IO[bytes]]:
        with file.open() as packed, compression.open(packed) as stream:
            yield io.BufferedReader(_Unpacked(stream, file.label, warn))

    return replace(file, name=name, open=open_inside, size=None, wrappers=(*file.wrappers, compression.name))


def find_beside(file: File, name: str, warn: Warn) -> File | None:
    """The file of this name in the same folder, which may have been compressed since."""
    found = next(filter(None, (file.beside(name + suffix) for suffix in ("", *SUFFIXES))), None)
    return found and decompressed(found, warn)


class _Unpacked(io.RawIOBase):
    """Ends with a warning where the file was cut, as a killed `recorder | gzip` leaves it."""

    def __init__(self, stream: io.BufferedIOBase, label: str, warn: Warn) -> None:
        self._stream, self._label, self._warn = stream, label, warn
        self._place = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read1(len(buffer))
        except EOFError:
            self._warn(f"{self._label} is cut short; reading what it holds")
            return 0
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise UsageError(f"{self._label} is damaged ({error}); copy or pack it again") from error
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            self._skip_to(math.inf)
        target = offset if whence == os.SEEK_SET else self._place + offset
        if target < self._place:
            self._place = self._stream.seek(0)
        self._skip_to(target)
        return self._place

    def _skip_to(self, target: float) -> None:
        while self._place < target and self.read(int(min(1 << 16, target - self._place))):
            pass
