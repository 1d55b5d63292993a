"""tar and zip, read in place: nothing is unpacked to disk."""

import posixpath
import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import IO

from tools.errors import UsageError

from .files import File, Opener

MAX_MEMBERS = 10_000
_MAX_TAR_HEADER_BYTES = 1 << 20
_ZIP = re.compile(rb"PK\x03\x04[\x0a-\x3f]...[\0-\x63]\0|PK\x05\x06\0{16}", re.DOTALL)  # version, flags, method
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_LITTER = re.compile(r"(^|/)(\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)$", re.IGNORECASE)


def archive_kind(head: bytes) -> str | None:
    if _ZIP.match(head):
        return "zip"
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace")  # it tests the header's checksum
    except tarfile.HeaderError:
        return None
    return "tar"


def members(archive: File) -> list[File]:
    """The regular files in it, but for those that a desktop adds."""
    kind = "zip" if archive_kind(archive.head) == "zip" else "tar"
    listed = list(islice((_list_zip if kind == "zip" else _list_tar)(archive), MAX_MEMBERS + 1))
    if len(listed) > MAX_MEMBERS:
        raise UsageError(f"{archive.label} holds over {MAX_MEMBERS} files; unpack it and name the one to read")
    files: dict[str, File] = {}

    def beside(folder: str, name: str) -> File | None:
        return files.get(posixpath.normpath(posixpath.join(folder, name)).lower())

    for place, size, opener in listed:
        if opener and not _LITTER.search(place):
            folder, name = posixpath.split(place := posixpath.normpath(place))
            label, wrappers = f"{name} in {archive.label}", (*archive.wrappers, kind)
            files[place.lower()] = File(label, name, opener, size, partial(beside, folder), archive.path, wrappers)
    return list(files.values())


def _list_zip(archive: File) -> Iterator[tuple[str, int, Opener | None]]:
    @contextmanager
    def open_member(member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        if member.flag_bits & 1 or member.compress_type not in _ZIP_METHODS:
            raise UsageError(f"{archive.label} has a password or an unusual compression; unpack it first")
        with archive.open() as file, zipfile.ZipFile(file) as zipped, zipped.open(member) as inside:
            yield inside

    with archive.open() as file, zipfile.ZipFile(file) as zipped:
        for member in zipped.infolist():
            yield member.filename, member.file_size, None if member.is_dir() else partial(open_member, member)


class _TarHeader(tarfile.TarInfo):
    """tarfile holds a long name or an extended header in memory, whatever its size."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_TarHeader":
        header = super().frombuf(buf, encoding, errors)
        if header.type in b"xgXLK" and header.size > _MAX_TAR_HEADER_BYTES:
            raise tarfile.ReadError("a header is over 1 MB")
        return header


def _list_tar(archive: File) -> Iterator[tuple[str, int, Opener | None]]:
    @contextmanager
    def open_member(member: tarfile.TarInfo) -> Iterator[IO[bytes]]:
        with archive.open() as file, tarfile.open(fileobj=file, mode="r:") as tar:
            inside = tar.extractfile(member)
            assert inside is not None  # only regular files get an opener
            yield inside

    with archive.open() as file, tarfile.open(fileobj=file, mode="r:", tarinfo=_TarHeader) as tar:
        for member in tar:
            yield member.name, member.size, partial(open_member, member) if member.isfile() else None
