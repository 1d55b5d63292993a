"""A SigMF collection, which lists recordings. The first is read."""

from collections.abc import Iterator
from contextlib import suppress

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ...compression import find_beside
from ...files import File
from ...formats import SampleFormat
from ...recording import Recording
from .pair import META, is_json_with, stem_of
from .reader import dataset_files, read_sigmf
from .sections import sections


def is_collection(head: bytes) -> bool:
    return is_json_with(head, "collection|core:streams") and not is_json_with(head, "global")


def _names(collection: File) -> list[str]:
    """Each stream is an object with a name and a hash, or in version 1.0 a pair of them."""
    try:
        streams = next(value for key, value in sections(collection) if key == "collection")["core:streams"]
        return [stem_of(stream["name"] if isinstance(stream, dict) else stream[0]) for stream in streams]
    except (ValueError, TypeError, LookupError, StopIteration) as error:
        raise UsageError(f"{collection.label} is not a SigMF collection with core:streams; name a recording") from error


def read_collection(collection: File, stored: SampleFormat | None, warn: Warn) -> Recording:
    if not (names := _names(collection)):
        raise UsageError(f"{collection.label} is an empty SigMF collection; name a recording")
    if not (meta := _member(collection, names[0], warn)):
        raise UsageError(f"{collection.label} is a SigMF collection that lacks {names[0] + META}; put it beside it")
    if len(names) > 1:
        warn(f"{collection.label} is a collection of {len(names)} recordings; reading the first, {names[0]}")
    return read_sigmf(meta, stored, warn)


def collection_files(collection: File) -> Iterator[File | None]:
    for name in _names(collection):
        with suppress(UsageError):
            if meta := _member(collection, name, lambda message: None):
                yield meta
                yield from dataset_files(meta)


def _member(collection: File, name: str, warn: Warn) -> File | None:
    """An archive keeps each recording in a folder of its name."""
    return find_beside(collection, name + META, warn) or find_beside(collection, f"{name}/{name}{META}", warn)
