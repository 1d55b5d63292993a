"""Finds the two halves of a SigMF recording, on disk or in an archive."""

import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from tools.errors import UsageError

from .recording import Opener

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVE_NAME = re.compile(r"\.sigmf(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)


@dataclass(frozen=True)
class Package:
    """`dataset(name)` gives the opener and size of the samples: the usual file's, or the one the metadata names."""

    name: Path
    open_meta: Opener
    dataset: Callable[[str | None], tuple[Opener, int]]


def stem_of(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in (META, DATA) else path


def sibling(stem: Path, suffix: str) -> Path | None:
    """The file with this stem and suffix, in whatever letter case."""
    exact = stem.parent / (stem.name + suffix)
    if exact.is_file():
        return exact
    others = stem.parent.iterdir() if stem.parent.is_dir() else ()
    return next((path for path in others if path.name.lower() == exact.name.lower() and path.is_file()), None)


def loose_package(meta: Path) -> Package:
    def dataset(named: str | None) -> tuple[Opener, int]:
        data = (named and sibling(meta.parent / PurePosixPath(named).name, "")) or sibling(stem_of(meta), DATA)
        if not data:
            raise UsageError(f"the samples of {meta} are missing; put {named or meta.stem + DATA} beside it")
        return lambda: data.open("rb"), data.stat().st_size

    return Package(meta, lambda: meta.open("rb"), dataset)


def archive_package(path: Path) -> Package:
    is_zip = path.suffix.lower() == ".zip"
    if is_zip:
        with zipfile.ZipFile(path) as zipped:
            sizes = {member.filename: member.file_size for member in zipped.infolist()}
    else:
        with tarfile.open(path) as tar:
            sizes = {member.name: member.size for member in tar if member.isfile()}
    metas = [name for name in sizes if name.lower().endswith(META) and not PurePosixPath(name).name.startswith("._")]
    if len(metas) != 1:
        raise UsageError(f"{path} holds {len(metas)} SigMF recordings; unpack it and name the one to read")
    opener = _zip_member if is_zip else _tar_member

    def dataset(named: str | None) -> tuple[Opener, int]:
        meta = PurePosixPath(metas[0])
        wanted = {str(meta.parent / name).lower() for name in (named, meta.stem + DATA) if name}
        for name, size in sizes.items():
            if str(PurePosixPath(name)).lower() in wanted:
                return partial(opener, path, name), size
        raise UsageError(f"{path} holds metadata and no samples; pack the {DATA} file too")

    return Package(path, partial(opener, path, metas[0]), dataset)


@contextmanager
def _zip_member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as member:
        yield member


@contextmanager
def _tar_member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with tarfile.open(path) as archive:
        member = archive.extractfile(name)
        assert member is not None  # only regular files are listed
        yield member
