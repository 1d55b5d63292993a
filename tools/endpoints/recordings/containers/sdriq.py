"""SDRangel's .sdriq: a header of 32 bytes that ends in its own CRC, then integers of 16 bits, or of 24 in 32."""

import struct
import zlib

import numpy as np

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ..files import File
from ..formats import SampleFormat
from ..recording import Container, Recording, interleaved
from ..slips import Packing

_HEADER = struct.Struct("<IQ8xI4xI")  # rate, centre frequency, (start time), bits, (filler), CRC
_FORMATS = {16: SampleFormat(np.dtype("<i2")), 24: SampleFormat(np.dtype("<i4"), bits=24)}


def _is_sdriq(head: bytes) -> bool:
    _, _, bits, crc = _HEADER.unpack_from(head.ljust(_HEADER.size))
    return bits in _FORMATS and crc == zlib.crc32(head[: _HEADER.size - 4])


def _read(file: File, _: SampleFormat | None, warn: Warn) -> Recording:
    rate_hz, frequency_hz, bits, _ = _HEADER.unpack_from(file.head.ljust(_HEADER.size))
    if bits not in _FORMATS:
        raise UsageError(f"{file.label} has no SDRangel header; if it holds raw samples, give --format")
    if not _is_sdriq(file.head):
        warn(f"the header of {file.label} fails its CRC, so its rate may be wrong; --sample-rate overrides it")
    return interleaved(file, Packing(_FORMATS[bits]), _HEADER.size, None, warn, rate_hz, frequency_hz)


SDRIQ = Container("SDRangel", _is_sdriq, _read, (".sdriq",))
