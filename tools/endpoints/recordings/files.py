"""A file as the readers see it, whether it lies on disk, in an archive or under compression."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path, PurePath
from typing import IO

HEAD_BYTES = 1 << 14

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class File:
    label: str  # what messages call it
    name: str  # its own name, without a folder or a suffix of compression
    open: Opener
    size: int | None  # None if only reading it all would tell
    beside: Callable[[str], "File | None"]  # the file of this name in the same folder, in any letter case
    path: Path  # the file on disk that holds it
    wrappers: tuple[str, ...] = ()  # the archives and compressions around it, from the outside in

    @property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        return PurePath(self.name).stem

    @cached_property
    def head(self) -> bytes:
        """The first bytes, where signatures are looked for."""
        with self.open() as file:
            return file.read(HEAD_BYTES)

    def measure(self) -> int:
        if self.size is not None:
            return self.size
        with self.open() as file:
            return file.seek(0, os.SEEK_END)

    def pieces(self, size: int, start: int = 0) -> Iterator[bytes]:
        with self.open() as file:
            file.seek(start)
            while piece := file.read(size):
                yield piece


def on_disk(path: Path) -> File:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
    return File(str(path), path.name, lambda: path.open("rb"), size, folder_on_disk(path.parent), path)


def folder_on_disk(folder: Path) -> Callable[[str], File | None]:
    find = finder(folder)
    return lambda name: on_disk(path) if (path := find(name)) else None


def finder(folder: Path) -> Callable[[str], Path | None]:
    """Looks for files by name, in whatever letter case. The folder is listed at most once."""

    @cache
    def listing() -> dict[str, Path]:
        with suppress(OSError):
            return {path.name.lower(): path for path in folder.iterdir()}
        return {}

    def find(name: str) -> Path | None:
        with suppress(OSError, ValueError):  # metadata can hold a name that no file could have
            if (folder / name).is_file():
                return folder / name
        other = listing().get(name.lower())
        return other if other and other.is_file() else None

    return find
