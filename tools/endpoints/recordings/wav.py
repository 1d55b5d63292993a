"""Stereo WAV and RF64, with I on the left. Libraries trust the length fields, which a killed recorder leaves wrong."""

import struct
from functools import partial
from pathlib import Path
from typing import IO

from tools.errors import UsageError

from ..base import Warn
from .formats import SampleFormat, parse_format
from .recording import Extent, Recording, read_extents, whole_samples
from .slips import Packing

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_ENCODINGS = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 24): "ci32_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_LONGEST = 0xFFFFFFFF
_MAX_CHUNKS = 1000
WRITABLE = {name: key for key, name in _ENCODINGS.items() if key[1] != 24}


def read_wav(path: Path, warn: Warn) -> Recording:
    size = path.stat().st_size
    with path.open("rb") as file:
        chunks, stated = _chunks_before_data(file, path)
        start = file.tell()
        if len(chunks.get(b"fmt ", b"")) < 16:
            raise UsageError(f"{path} has no WAV format chunk; if it holds raw samples, rename it and give --format")
        if stated == _LONGEST and len(chunks.get(b"ds64", b"")) >= 16:
            stated = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
        length_is_right = start + stated <= size and _only_chunks_follow(file, start + stated + stated % 2, size)
    encoding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(chunks[b"fmt "][24:26], "little")
    if channels != 2:
        kind = "mono, so it is real-valued audio" if channels == 1 else f"a WAV of {channels} channels"
        raise UsageError(f"{path} is {kind}, not IQ; record the baseband as two channels, I and Q")
    if (encoding, bits) not in _ENCODINGS:
        raise UsageError(f"{path} is compressed or unusual (WAV encoding {encoding}, {bits} bits); save it as PCM")
    stored, stride = parse_format(_ENCODINGS[encoding, bits]), bits // 4
    if length_is_right:
        samples = whole_samples(path, stated, stride, warn)
    else:
        warn(f"{path} states {stated} bytes of samples and holds {size - start}; reading to the end of the file")
        samples = (size - start) // stride
    reader = partial(read_extents, lambda: path.open("rb"), Packing(stored, bits // 8), [Extent(start, samples)])
    return Recording("WAV", stored, samples, reader, float(rate) or None)


def _chunks_before_data(file: IO[bytes], path: Path) -> tuple[dict[bytes, bytes], int]:
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
        raise UsageError(f"{path} has no WAV header; if it holds raw samples, rename it and give --format")
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read(8)) < 8:
            break
        name, length = struct.unpack("<4sI", head)
        if name == b"data":
            return chunks, length
        end = file.tell() + length + length % 2
        chunks[name] = file.read(min(length, 64))
        file.seek(end)
    raise UsageError(f"{path} ends before its samples begin; the WAV header is cut or broken, so record it again")


def _only_chunks_follow(file: IO[bytes], place: int, size: int) -> bool:
    for _ in range(_MAX_CHUNKS):
        if place >= size:
            return place <= size + 1
        file.seek(place)
        head = file.read(8)
        if len(head) < 8 or not all(32 <= letter < 127 for letter in head[:4]):
            return False
        length = int.from_bytes(head[4:], "little")
        place += 8 + length + length % 2
    return False


def wav_header(stored: SampleFormat, rate_hz: float, samples: int) -> bytes:
    """Always the same length: past 4 GB the spare chunk becomes RF64's."""
    encoding, bits = WRITABLE[stored.name]
    stride, rate = stored.sample_bytes, round(rate_hz)
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, encoding, 2, rate, min(rate * stride, _LONGEST), stride, bits)
    data_bytes = samples * stride
    riff_bytes = 4 + 36 + len(form) + 8 + data_bytes
    if riff_bytes < _LONGEST:
        head = struct.pack("<4sI4s4sI28x", b"RIFF", riff_bytes, b"WAVE", b"JUNK", 28)
        return head + form + struct.pack("<4sI", b"data", data_bytes)
    head = struct.pack("<4sI4s4sIQQQI", b"RF64", _LONGEST, b"WAVE", b"ds64", 28, riff_bytes, data_bytes, samples, 0)
    return head + form + struct.pack("<4sI", b"data", _LONGEST)
