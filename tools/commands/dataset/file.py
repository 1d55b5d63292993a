"""A dataset's HDF5 file, which is whole after every batch."""

import json
import shutil
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from tools.errors import UsageError
from tools.hdf5 import load_h5py

from .frames import Arrays

FORMAT_VERSION = 1
_CHUNK_BYTES = 2**13  # or one frame: a shuffled read then fetches little that it does not need


def check_room(path: Path, sample: Arrays, frames: int) -> None:
    needed = frames * sum(array[0].nbytes for array in sample.values())
    free = shutil.disk_usage(path.resolve().parent).free + (path.stat().st_size if path.exists() else 0)
    if needed > free:
        raise UsageError(
            f"{frames} frames take {needed / 1e9:.3g} GB, and the disk of {path} has {free / 1e9:.3g} GB free; "
            "lower --frames or write elsewhere"
        )


class DatasetFile:
    """Its arrays take their shapes and types from the `sample`."""

    def __init__(self, path: Path, sample: Arrays, seed: int, settings: Mapping[str, Any]) -> None:
        path.resolve().unlink(missing_ok=True)  # a program that is reading the old file keeps it whole
        self._file, self.frames = load_h5py().File(path, "w", rdcc_nbytes=0), 0
        origin = {"format": "zak-dataset", "format_version": FORMAT_VERSION, "version": version("zak-modem")}
        self._file.attrs.update(origin | {"seed": seed, "settings": json.dumps(settings)})
        for name, array in sample.items():
            each = array.shape[1:]
            chunks = (max(1, _CHUNK_BYTES // array[0].nbytes), *each)
            self._file.create_dataset(name, (0, *each), array.dtype, maxshape=(None, *each), chunks=chunks)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def append(self, arrays: Arrays, count: int) -> None:
        """Add the first `count` frames."""
        for name, array in arrays.items():
            stored = self._file[name]
            stored.resize(self.frames + count, axis=0)
            stored[self.frames :] = array[:count]
        self._file.flush()
        self.frames += count
