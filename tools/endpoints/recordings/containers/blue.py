"""X-Midas BLUE files of type 1000: a header of 512 bytes, then one stream of samples."""

import re
import struct

import numpy as np

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ..files import File
from ..formats import SampleFormat
from ..recording import Container, Recording, interleaved
from ..slips import Packing

_SIGNATURE = re.compile(rb"BLUE(EEEI|IEEE)(EEEI|IEEE)")  # the byte orders of the header and of the data
_HEADER = "12xi16xddi2s210xd"  # detached, data_start, data_size, type, format, xdelta
_HEADER_BYTES = 512
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}
_VALUES = {b"CB": "i1", b"CI": "i2", b"CL": "i4", b"CU": "u2", b"CV": "u4", b"CF": "f4", b"CD": "f8"}


def _read(file: File, _: SampleFormat | None, warn: Warn) -> Recording:
    head = file.head
    fields = struct.unpack_from(_ORDERS[head[4:8]] + _HEADER, head.ljust(_HEADER_BYTES))
    detached, start, size, kind, code, period_s = fields
    if len(head) < _HEADER_BYTES or not (0 <= start < 2**60 and 0 <= size < 2**60):
        raise UsageError(f"the BLUE header of {file.label} is cut or broken; copy it again")
    if detached:
        raise UsageError(f"{file.label} is a detached BLUE header; name its data, with --format and --sample-rate")
    if kind // 1000 != 1 or code not in _VALUES:
        raise UsageError(
            f"{file.label} is a BLUE file of type {kind} and format {code.decode('latin-1')}, which is not a stream "
            "of IQ samples; save it as type 1000 with format CI or CF"
        )
    stored = SampleFormat(np.dtype(_ORDERS[head[8:12]] + _VALUES[code]))
    samples = int(size) // stored.sample_bytes or None  # a recorder that was killed leaves 0
    return interleaved(file, Packing(stored), int(start), samples, warn, period_s and 1 / period_s)


BLUE = Container("BLUE", _SIGNATURE.match, _read)
