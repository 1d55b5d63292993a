"""NumPy's .npy, and .npz, which is a zip of them. Nothing is ever unpickled."""

import io
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ..archives import members
from ..files import File
from ..formats import CF32, SampleFormat
from ..recording import CHUNK_SAMPLES, Container, Recording, held_samples, interleaved
from ..slips import Packing
from ..writer import HeadedSink
from .variables import WANTED, Variable, read_variables, side_by_side

_MAGIC = b"\x93NUMPY"
_NPZ = re.compile(rb"PK\x03\x04.{26}[^\0/]{1,200}\.npy", re.DOTALL)  # the name of the zip's first file
_WRITTEN_HEADER_BYTES = 128


def _parse(file: File) -> tuple[Variable, int, bool]:
    """The array, the place of its first byte, and whether all of I lies before all of Q."""
    head = io.BytesIO(file.head)
    try:
        first_version = np.lib.format.read_magic(head) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, column_major, dtype = read_header(head)
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise UsageError(f"{file.label} has no readable NumPy header; write it with numpy.save") from error
    sides, start, size = [side for side in shape if side != 1], head.tell(), math.prod(shape)
    is_planar = len(sides) == 2 and (sides[0] == 2) != column_major

    def values(first: int, count: int, width: int) -> Iterator[np.ndarray]:
        for piece in file.pieces(CHUNK_SAMPLES * width * dtype.itemsize, start + first * dtype.itemsize):
            taken = min(count, len(piece) // dtype.itemsize) // width * width
            yield np.frombuffer(piece, dtype, taken).reshape((-1, width) if width > 1 else -1)
            if not (count := count - taken):
                return

    def pieces() -> Iterator[np.ndarray]:
        if is_planar:
            return side_by_side(values(0, size // 2, 1), values(size // 2, size // 2, 1))
        return values(0, size, 2 if len(sides) == 2 else 1)

    return Variable(shape, dtype, pieces), start, is_planar


def _read_npy(file: File, _: SampleFormat | None, warn: Warn) -> Recording:
    array, start, is_planar = _parse(file)
    if (samples := array.iq_samples) <= 0:
        raise UsageError(f"{file.label} holds {array.dtype} values of shape {array.shape}, which is not IQ; {WANTED}")
    if not is_planar:
        return interleaved(file, Packing(array.format), start, samples, warn)
    held = held_samples(file.label, (file.measure() - start) // array.dtype.itemsize - samples, samples, warn)
    return Recording(array.format, held, lambda _: array.chunks())


def _read_npz(file: File, _: SampleFormat | None, warn: Warn) -> Recording:
    arrays = {member.stem: _parse(member)[0] for member in members(file) if member.suffix == ".npy"}
    return read_variables(file.label, arrays, warn)


class _NpySink(HeadedSink):
    """Floats make a complex vector, and integers two columns."""

    def __init__(self, path: Path, stored: SampleFormat | None, warn: Warn) -> None:
        super().__init__(path, stored or CF32, warn)
        if path.is_fifo():
            raise UsageError(f"{path} is a pipe, and a NumPy header needs the length; write raw samples to it")

    def _header(self) -> bytes:
        dtype, shape = self._stored.dtype.str, f"({self._written}, 2)"
        if not self._stored.is_integer:
            dtype, shape = f"{dtype[0]}c{self._stored.sample_bytes}", f"({self._written},)"
        start = _MAGIC + struct.pack("<BBH", 1, 0, _WRITTEN_HEADER_BYTES - len(_MAGIC) - 4)
        fields = f"{{'descr': '{dtype}', 'fortran_order': False, 'shape': {shape}}}"
        return (start + fields.encode()).ljust(_WRITTEN_HEADER_BYTES - 1) + b"\n"


NPY = Container("NumPy", lambda head: head.startswith(_MAGIC), _read_npy, (".npy",), _NpySink)
NPZ = Container("NumPy archive", _NPZ.match, _read_npz, (".npz",))
