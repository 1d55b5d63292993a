"""Chooses how to write a recording by its name, and checks that it may be written."""

import os
import re
from functools import partial
from pathlib import Path

from tools.errors import UsageError
from tools.fileplan import STDOUT, check_creatable

from ..base import Warn
from .containers import CONTAINERS
from .containers.raw import raw_sink
from .footprint import files_of
from .formats import CF32, SampleFormat, parse_format
from .writer import RecordingSink

_SIGMF_ARCHIVE = re.compile(r"\.sigmf(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)


def open_sink(
    path: str | Path,
    format: str | None = None,
    overwrite: bool = False,
    warn: Warn = lambda message: None,
) -> RecordingSink:
    """`-` is standard output. No file is touched before the first write."""
    check_sink(path, format, overwrite)
    if files_of(path, writing=True) == [Path(path)] and Path(path).is_file():
        for sidecar in files_of(path)[1:]:
            warn(f"{sidecar} belongs to the old {path}, and would be read with the new one; remove it")
    sink = _sink_for(path, format, warn)
    sink.check_files = partial(check_sink, path, format, overwrite)
    return sink


def check_sink(path: str | Path, format: str | None = None, overwrite: bool = False) -> None:
    """Raise the UsageError that `open_sink` would, and touch nothing."""
    _sink_for(path, format, lambda message: None)
    for target in files_of(path, writing=True):
        check_creatable(target, overwrite)


def _sink_for(name: str | Path, format: str | None, warn: Warn) -> RecordingSink:
    stored = parse_format(format) if format else None
    if name == "-":
        if os.isatty(STDOUT):
            raise UsageError("standard output is a terminal; pipe the samples somewhere, or name a file with --out")
        return RecordingSink(None, stored or CF32, warn)
    path = Path(name)
    if _SIGMF_ARCHIVE.search(path.name):
        raise UsageError(f"{path.name} is a form that can be read but not written; write .sigmf-meta, .wav or .cf32")
    for container in CONTAINERS:
        if container.sink and path.suffix.lower() in container.suffixes:
            return container.sink(path, stored and SampleFormat(stored.dtype), warn)  # no header can state fewer bits
    return raw_sink(path, stored, warn)
