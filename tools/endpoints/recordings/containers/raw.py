"""Bare samples, which only a flag, their name or a PortaPack's note describes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ..compression import SUFFIXES, Compression
from ..files import File
from ..formats import CF32, SC16Q11, VALUE_NAMES, SampleFormat, looks_like_cf32
from ..names import format_from_name
from ..recording import Container, Recording, interleaved
from ..slips import Packing
from ..writer import RecordingSink
from .sigmf import DATA, META


def _read(file: File, stored: SampleFormat | None, warn: Warn) -> Recording:
    if file.suffix == DATA and not stored:
        raise UsageError(f"{file.label} has no {META} file beside it; put it back, or give --format and --sample-rate")
    stored = stored or _named_format(file, warn)
    note = _portapack_note(file)
    stated = dict(re.findall(rb"(?m)^(\w+)=(\d{1,12})\s*$", note.head)) if note else {}
    rate_hz, frequency_hz = (float(stated.get(key, 0)) for key in (b"sample_rate", b"center_frequency"))
    recording = interleaved(file, Packing(stored or CF32), 0, None if file.head else 0, warn, rate_hz, frequency_hz)
    return replace(recording, is_format_guessed=not stored)


def _named_format(file: File, warn: Warn) -> SampleFormat | None:
    """Version 0.1.0 wrote cf32 under the names that it did not know, so under those the bytes decide."""
    named = format_from_name(file.name)
    is_renamed = not file.wrappers and file.name != file.path.name
    was_unknown = file.suffix[1:] in VALUE_NAMES or named == SC16Q11 or is_renamed
    if named and named != CF32 and was_unknown and looks_like_cf32(file.head):
        warn(f"{file.label} is named as {named.name}, but its bytes are cf32; reading them so")
        return CF32
    return named


def _portapack_note(file: File) -> File | None:
    return file.beside(file.stem + ".TXT") if file.suffix in (".c16", ".c8") else None


class _CompressedSink(RecordingSink):
    def __init__(self, path: Path, stored: SampleFormat, warn: Warn, compression: Compression) -> None:
        super().__init__(path, stored, warn)
        self._compressor = compression.compressor()

    def _put_values(self, values: np.ndarray) -> None:
        self._put(self._compressor.compress(values.tobytes()))

    def _finish(self) -> None:
        self._put(self._compressor.flush())


def raw_sink(path: Path, stored: SampleFormat | None, warn: Warn) -> RecordingSink:
    compression = SUFFIXES.get(path.suffix.lower())
    named = format_from_name(path.stem if compression else path.name)
    if stored and named and stored != named:
        warn(f"{path} will hold {stored.name}, though its name says {named.name}; read it with --format")
    if not (stored or named or path.is_char_device()):
        warn(f"the name {path} gives no format that can be written; writing raw cf32")
    if compression:
        return _CompressedSink(path, stored or named or CF32, warn, compression)
    return RecordingSink(path, stored or named or CF32, warn)


RAW = Container("raw", lambda head: False, _read, companions=lambda file: [_portapack_note(file)])
