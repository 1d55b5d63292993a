"""NumPy and MATLAB files: one complex vector, or I and Q as two real columns or rows."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tools.errors import UsageError

from ..base import Warn
from .formats import SampleFormat
from .recording import CHUNK_SAMPLES, Chunks, Extent, Recording, read_extents
from .slips import Expectation, Packing

_RATE_NAME = re.compile(r"fs|sr|rate|samp(le|ling)?_?(rate|freq(uency)?)(_?hz)?", re.IGNORECASE)
_WANTED = "save one complex vector, or I and Q as two real columns"
_Slicer = Callable[[slice], np.ndarray]


def _is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or dtype.names == ("real", "imag")


def _iq_length(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """How many IQ samples an array holds: 0 if it is something else."""
    sides = sorted(side for side in shape if side != 1)
    if _is_complex(dtype):
        return sides[0] if len(sides) == 1 else 0
    return sides[1] if dtype.kind in "fiu" and len(sides) == 2 and sides[0] == 2 else 0


def _format_of(dtype: np.dtype) -> SampleFormat:
    if dtype.kind == "c":
        return SampleFormat(np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"))
    return SampleFormat(dtype["real"] if _is_complex(dtype) else dtype)


def read_npy(path: Path, warn: Warn) -> Recording:
    with path.open("rb") as file:
        try:
            first_version = np.lib.format.read_magic(file) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
            shape, column_major, dtype = read_header(file)
        except Exception as error:  # the header is Python source, and fails in as many ways
            raise UsageError(f"{path} has no readable NumPy header; write it with numpy.save") from error
        start = file.tell()
    stated = _iq_length(shape, dtype)
    if not stated:
        raise UsageError(f"{path} holds {dtype} values of shape {shape}, which is not IQ; {_WANTED}")
    stored = _format_of(dtype)
    planar = not _is_complex(dtype) and (next(side for side in shape if side != 1) == 2) != column_major
    values = (path.stat().st_size - start) // stored.dtype.itemsize
    samples = max(0, min(stated, values - stated if planar else values // 2))
    if samples < stated:
        warn(f"{path} is cut short: it holds {samples} of its {stated} samples")
    if not planar:
        reader = partial(read_extents, lambda: path.open("rb"), Packing(stored), [Extent(start, samples)])
        return Recording("NumPy", stored, samples, reader)

    def pairs(part: slice) -> np.ndarray:
        offsets = (start + (first + part.start) * dtype.itemsize for first in (0, stated))
        return np.stack([np.fromfile(path, dtype, part.stop - part.start, offset=at) for at in offsets], axis=1)

    return Recording("NumPy", stored, samples, partial(_read_slices, pairs, stored, samples))


def read_mat(path: Path, warn: Warn) -> Recording:
    """Version 7.3 is streamed. Older versions compress each variable as a whole, and are loaded."""
    variables = _mat_variables(path)
    lengths = {name: _iq_length(array.shape, array.dtype) for name, array in variables.items()}
    lowered = {name.lower(): array for name, array in variables.items()}
    if not any(lengths.values()) and {"i", "q"} <= set(lowered) and lowered["i"].shape == lowered["q"].shape:
        variables["I and Q"] = np.stack([np.ravel(lowered["i"]), np.ravel(lowered["q"])], axis=1)
        lengths["I and Q"] = _iq_length(variables["I and Q"].shape, variables["I and Q"].dtype)
    if not any(lengths.values()):
        raise UsageError(f"{path} has no IQ among its variables ({', '.join(variables) or 'none'}); {_WANTED}")
    name = max(lengths, key=lengths.__getitem__)
    if sum(map(bool, lengths.values())) > 1:
        warn(f"{path} has several variables that could be IQ; reading the longest, {name}")
    array, samples = variables[name], lengths[name]
    stored = _format_of(array.dtype)

    def pairs(part: slice) -> np.ndarray:
        piece = array[tuple(part if side == samples else 0 if side == 1 else slice(None) for side in array.shape)]
        if _is_complex(array.dtype):
            return np.ascontiguousarray(piece).view(stored.dtype)
        return piece if array.shape.index(samples) <= array.shape.index(2) else piece.T

    rates = [
        float(np.ravel(value)[0])
        for key, value in variables.items()
        if _RATE_NAME.fullmatch(key) and value.size == 1 and value.dtype.kind in "fiu"
    ]
    rate = next((rate for rate in rates if 0 < rate < math.inf), None)
    return Recording("MATLAB", stored, samples, partial(_read_slices, pairs, stored, samples), rate)


def _mat_variables(path: Path) -> dict[str, Any]:
    import h5py
    import scipy.io

    try:
        found = h5py.File(path) if h5py.is_hdf5(path) else scipy.io.loadmat(path)
        return {name: value for name, value in found.items() if isinstance(value, np.ndarray | h5py.Dataset)}
    except Exception as error:  # a damaged file fails in the decompressor, the parser or NumPy
        raise UsageError(f"{path} is cut short or is not a MATLAB file ({error}); save it again") from error


def _read_slices(pairs: _Slicer, stored: SampleFormat, samples: int, _: Expectation) -> Chunks:
    for index in range(0, samples, CHUNK_SAMPLES):
        yield index, stored.decode(pairs(slice(index, min(samples, index + CHUNK_SAMPLES))))
