"""GNU Radio's File Meta Sink. A header goes before each segment of samples, or all of them go into NAME.hdr."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ..compression import find_beside
from ..files import File
from ..formats import SampleFormat, parse_format
from ..recording import CHUNK_SAMPLES, Chunks, Container, Recording, interleaved, tuned_to, usable_rate
from ..slips import Aligner, Expectation, Packing

MAX_HEADER_BYTES = 1 << 24
_FIXED_BYTES = 149  # a serialized PMT dictionary of eight keys, in any order; a dictionary of tags follows it
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}  # by a PMT's first byte
_TRUE = 0x00
_FORMATS: dict[object, str] = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}  # by gr_file_types
_DETACHED = ".hdr"


def _value(header: bytes, key: str) -> float | None:
    """The number or truth value that follows a key."""
    pmt = header.partition(b"\x07\x02" + struct.pack(">H", len(key)) + key.encode())[2]
    if not pmt:
        return None
    return struct.unpack_from(_NUMBERS[pmt[0]], pmt.ljust(9), 1)[0] if pmt[0] in _NUMBERS else pmt[0] == _TRUE


def _is_header(head: bytes) -> bool:
    keys = "strt", "bytes", "rx_rate", "type"
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and all(
        _value(head[:_FIXED_BYTES], key) is not None for key in keys
    )


def _header_of(data: File) -> File | None:
    header = find_beside(data, data.name + _DETACHED, lambda message: None)
    return header if header and _is_header(header.head) else None


def _detached_data(file: File, warn: Warn = lambda message: None) -> File | None:
    return find_beside(file, file.stem, warn) if file.suffix == _DETACHED else None


def _read(file: File, stored: SampleFormat | None, warn: Warn) -> Recording:
    first = file.head[: _header_bytes(file, file.head)]
    name = _FORMATS.get(_value(first, "type"))
    if not stored and not (name and _value(first, "cplx")):
        raise UsageError(
            f"{file.label} is a GNU Radio meta file whose items are not complex; give --format if they are I and Q "
            "in turn"
        )
    packing = Packing(stored or parse_format(name or ""))
    rate_hz, frequency_hz = _value(first, "rx_rate"), _value(first, "rx_freq")
    if file.suffix != _DETACHED:
        recording = Recording(packing.format, None, lambda expected: _read_inline(file, packing, expected))
        return replace(recording, sample_rate_hz=usable_rate(rate_hz), metadata=tuned_to(frequency_hz))
    if not (data := _detached_data(file, warn)):
        raise UsageError(f"{file.label} holds only GNU Radio's headers; put {file.stem} beside it")
    return interleaved(data, packing, 0, None, warn, rate_hz, frequency_hz)


def _header_bytes(file: File, header: bytes) -> int:
    size = _value(header, "strt") or 0
    if not _FIXED_BYTES <= size <= MAX_HEADER_BYTES:
        raise UsageError(f"a GNU Radio header in {file.label} is broken or over {MAX_HEADER_BYTES >> 20} MB")
    return int(size)


def _read_inline(file: File, packing: Packing, expected: Expectation) -> Chunks:
    aligner = Aligner(packing, expected)
    for piece in _segments(file, expected.warn):
        yield from aligner.process(piece)


def _segments(file: File, warn: Warn) -> Iterator[bytes]:
    """The bytes between the headers. A flowgraph that was killed leaves 0 as the length of its last segment."""
    rate_hz = _value(file.head, "rx_rate")
    with file.open() as stream:
        header = stream.read(_FIXED_BYTES)
        while len(header) == _FIXED_BYTES:
            if not _is_header(header):
                warn(f"{file.label} has no GNU Radio header at byte {stream.tell() - _FIXED_BYTES}; reading ends there")
                return
            if (new_hz := _value(header, "rx_rate")) != rate_hz:
                warn(f"the rate in {file.label} changes to {new_hz:.10g} S/s; all of it is read at one rate")
            stream.read(_header_bytes(file, header) - _FIXED_BYTES)
            left = _value(header, "bytes") or 0
            if not left:
                if _is_header(header := stream.read(_FIXED_BYTES)):
                    continue
                yield header
                left = math.inf
            while left > 0 and (piece := stream.read(int(min(left, 8 * CHUNK_SAMPLES)))):
                left -= len(piece)
                yield piece
            if 0 < left < math.inf:
                warn(f"{file.label} is cut short: its last segment lacks {left} bytes")
            header = stream.read(_FIXED_BYTES)


GNU_RADIO_META = Container(
    "GNU Radio meta", _is_header, _read, header_of=_header_of, companions=lambda file: [_detached_data(file)]
)
