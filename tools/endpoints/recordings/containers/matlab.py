"""MATLAB's .mat. Version 7.3 is HDF5, and is streamed. Older versions compress each variable whole, and are loaded."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tools.endpoints.base import Block, Warn
from tools.errors import JobError, UsageError
from tools.hdf5 import load_h5py

from ..files import File
from ..formats import CF32, SampleFormat
from ..recording import CHUNK_SAMPLES, Container, Recording
from ..writer import HeadedSink, replacing
from .variables import Variable, read_variables

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAX_STRUCT_DEPTH = 3

# Version 5's codes for the type of an element, and for the class of an array
_INT8, _INT32, _UINT32, _MATRIX = 1, 5, 6, 14
_TYPE_AND_CLASS = {4: (7, 7), 8: (9, 6)}  # of single and double, by their size
_COMPLEX_FLAG = 0x800
_FILE_HEADER = b"MATLAB 5.0 MAT-file, written by zak-modem".ljust(116) + bytes(8) + b"\0\x01IM"


def _is_hdf5(head: bytes) -> bool:
    return head.startswith(_HDF5) or head.startswith(_HDF5, 512)


def _is_mat(head: bytes) -> bool:
    return head.startswith((b"MATLAB 5", b"MATLAB 7")) or _is_hdf5(head)


def _read(file: File, _: SampleFormat | None, warn: Warn) -> Recording:
    import scipy.io

    h5py = _is_hdf5(file.head) and load_h5py()
    if _is_hdf5(file.head) and file.wrappers:
        raise UsageError(f"{file.label} is HDF5, which cannot be read while it is packed; unpack it first")
    try:
        with file.open() as stream:
            found = h5py.File(file.path) if h5py else scipy.io.loadmat(stream)
        variables = dict(_arrays(found, "", _MAX_STRUCT_DEPTH))
    except Exception as error:  # a damaged file fails in the decompressor, the parser or NumPy
        raise UsageError(f"{file.label} is cut short or is not a MATLAB file ({error}); save it again") from error
    return read_variables(file.label, variables, warn)


def _arrays(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Variable]]:
    """Every array by its name, with a struct's fields as name.field."""
    for name, value in group.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            value = {field: value[field].item() for field in value.dtype.names}
        if hasattr(value, "items"):
            if depth and not name.startswith("#"):  # 7.3 keeps the insides of cells under #refs#
                yield from _arrays(value, f"{prefix}{name}.", depth - 1)
        elif getattr(value, "shape", None) is not None and not hasattr(value, "nnz"):
            yield prefix + name, _variable(value)


def _variable(array: Any) -> Variable:
    shape = array.shape

    def pieces() -> Iterator[np.ndarray]:
        longest = shape.index(max(shape)) if shape else None
        for first in range(0, max(shape, default=1), CHUNK_SAMPLES):
            part = slice(first, first + CHUNK_SAMPLES)
            where = (part if axis == longest else 0 if side == 1 else slice(None) for axis, side in enumerate(shape))
            piece = np.atleast_1d(array[tuple(where)])
            yield piece.T if piece.ndim == 2 and shape.index(2) < (longest or 0) else piece

    return Variable(shape, array.dtype, pieces)


def _matrix_header(name: bytes, shape: tuple[int, int], value_bytes: int, is_complex: bool = False) -> bytes:
    """A version 5 array, up to the tag of its first plane of values."""
    flags = _TYPE_AND_CLASS[value_bytes][1] | _COMPLEX_FLAG * is_complex
    parts = struct.pack("<IIIIIIiiII8s", _UINT32, 8, flags, 0, _INT32, 8, *shape, _INT8, len(name), name)
    plane_bytes = 8 + -(-shape[0] * shape[1] * value_bytes // 8) * 8
    return struct.pack("<II", _MATRIX, len(parts) + plane_bytes * (1 + is_complex)) + parts


def _plane_tag(count: int, value_bytes: int) -> bytes:
    return struct.pack("<II", _TYPE_AND_CLASS[value_bytes][0], count * value_bytes)


class MatSink(HeadedSink):
    """Version 5, which MATLAB, Octave and SciPy all load: `fs` and `iq`.

    A complex array keeps all of I before all of Q, so it cannot grow. `iq` grows as two real rows, and becomes a
    complex column at the end.
    """

    most_bytes = 2**31 - 256  # MATLAB's limit on a variable

    def __init__(self, path: Path, stored: SampleFormat | None, warn: Warn) -> None:
        super().__init__(path, stored or CF32, warn)
        if self._stored.name not in ("cf32_le", "cf64_le"):
            raise UsageError(f"a .mat file is not written as {self._stored.name}; choose cf32 or cf64")
        if path.is_fifo():
            raise UsageError(f"{path} is a pipe, and a MATLAB header needs the length; write raw samples to it")

    def write(self, block: Block) -> None:
        if (self._written + len(block.samples)) * self._stored.sample_bytes > self.most_bytes:
            raise JobError(
                f"{self._name} is full, since a MATLAB variable holds 2 GB; the first {self._written} samples are "
                "kept, so write .sigmf-meta or .npy for more"
            )
        super().write(block)

    def _opening(self) -> bytes:
        rate = _matrix_header(b"fs", (1, 1), 8) + _plane_tag(1, 8) + struct.pack("<d", self._first_rate_hz)
        return _FILE_HEADER + rate

    def _header(self) -> bytes:
        size = self._stored.dtype.itemsize
        return self._opening() + _matrix_header(b"iq", (2, self._written), size) + _plane_tag(2 * self._written, size)

    def _finish(self) -> None:
        count, dtype = self._written, self._stored.dtype
        if not Path(self._name).is_file():
            return
        try:
            with replacing(Path(self._name)) as (old, new):
                new.write(self._opening() + _matrix_header(b"iq", (count, 1), dtype.itemsize, is_complex=True))
                for part in range(2):
                    new.write(_plane_tag(count, dtype.itemsize))
                    old.seek(len(self._header()))
                    for done in range(0, count, CHUNK_SAMPLES):
                        pairs = old.read(min(CHUNK_SAMPLES, count - done) * self._stored.sample_bytes)
                        new.write(np.frombuffer(pairs, dtype)[part::2].tobytes())
                    new.write(bytes(-count * dtype.itemsize % 8))
        except OSError as error:
            self._warn(f"cannot rewrite {self._name} ({error.strerror}); its iq stays as two real rows, I and Q")


MATLAB = Container("MATLAB", _is_mat, _read, (".mat",), MatSink)
