"""A SigMF metadata file that is valid after every write and costs no memory as it grows."""

import json
import shutil
from pathlib import Path

from tools.endpoints.base import Fields, StreamInfo

from ...formats import SampleFormat
from ...writer import replacing
from .pair import EXTENSION, EXTENSION_VERSION

_MIDDLE = b'\n  ],\n  "annotations": ['
_END = b"\n  ]\n}\n"


class MetaWriter:
    """Annotations overwrite the closing brackets. Captures fill blank space, which doubles when it runs out."""

    def __init__(self, path: Path, fields: Fields, first_capture: Fields) -> None:
        described = json.dumps(fields, indent=2).replace("\n", "\n  ")
        head = f'{{\n  "global": {described},\n  "captures": ['.encode() + _entry(first_capture)
        self._path = path
        self._captures_end = self._blank_end = len(head)
        self._annotations_end = len(head + _MIDDLE)
        self._annotated = False
        path.write_bytes(head + _MIDDLE + _END)
        self._file = path.open("r+b", buffering=0)

    def add_capture(self, capture: Fields) -> None:
        entry = b"," + _entry(capture)
        if self._captures_end + len(entry) > self._blank_end:
            self._widen(max(self._blank_end, len(entry)))
        self._write_at(self._captures_end, entry)
        self._captures_end += len(entry)

    def add_annotations(self, notes: list[Fields]) -> None:
        if not notes:
            return
        entries = b"," * self._annotated + b",".join(map(_entry, notes))
        # Grow by blanks first: a full disk then fails while the file is still valid.
        self._write_at(self._annotations_end + len(_END), b" " * len(entries))
        self._write_at(self._annotations_end, entries + _END)
        self._annotations_end += len(entries)
        self._annotated = True

    def _write_at(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]

    def close(self) -> None:
        self._file.close()

    def _widen(self, extra: int) -> None:
        with replacing(self._path) as (old, new):
            new.write(old.read(self._blank_end) + b" " * extra)
            shutil.copyfileobj(old, new)
        self._file.close()
        self._file = self._path.open("r+b", buffering=0)
        self._blank_end += extra
        self._annotations_end += extra


def _entry(fields: Fields) -> bytes:
    return b"\n    " + json.dumps(fields).encode()


def describe(stored: SampleFormat, info: StreamInfo | None, gain: float) -> Fields:
    """The global object: what the source's author wrote, and what is true of these samples."""
    fields: Fields = {"core:datatype": stored.name, "core:version": "1.2.0", "core:recorder": "zak-modem"}
    if info is None:
        return fields
    fields |= info.metadata.fields if info.metadata else {}
    fields["core:sample_rate"] = info.sample_rate_hz
    ours = {
        "waveform": info.waveform and info.waveform.stored(),
        "data_power": info.data_power and info.data_power * gain**2,
        "peak": info.peak and info.peak * gain,
    }
    if any(ours.values()):
        declared = {"name": EXTENSION, "version": f"{EXTENSION_VERSION}.0.0", "optional": True}
        theirs = fields["core:extensions"] if isinstance(fields.get("core:extensions"), list) else []
        others = [other for other in theirs if isinstance(other, dict) and other.get("name") != EXTENSION]
        fields["core:extensions"] = [*others, declared]
    return fields | {f"{EXTENSION}:{key}": value for key, value in ours.items() if value}
