"""Stereo WAV and RF64, with I on the left. Libraries trust the length fields, which a killed recorder leaves wrong."""

import shutil
import struct
from pathlib import Path
from typing import IO

from tools.endpoints.base import StreamInfo, Warn
from tools.errors import UsageError

from ..files import File
from ..formats import SampleFormat, parse_format
from ..recording import Container, Recording, interleaved, whole_samples
from ..slips import Packing
from ..writer import HeadedSink, replacing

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
_PLAIN_HEADER_BYTES = 44
_WRITABLE = {name: key for key, name in _ENCODINGS.items() if key[1] != 24}


def _is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _read(wav: File, _: SampleFormat | None, warn: Warn) -> Recording:
    path, size = wav.label, wav.measure()
    with wav.open() as file:
        chunks, stated = _chunks_before_data(file, path)
        start = file.tell()
        if len(chunks.get(b"fmt ", b"")) < 16:
            raise UsageError(f"{path} has no WAV format chunk; if it holds raw samples, give --format")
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
    return interleaved(wav, Packing(stored, bits // 8), start, samples, warn, rate_hz=rate)


def _chunks_before_data(file: IO[bytes], path: str) -> tuple[dict[bytes, bytes], int]:
    if not _is_wav(file.read(12)):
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


def wav_header(stored: SampleFormat, rate_hz: float, samples: int, rf64: bool = False) -> bytes:
    """The plain 44 bytes, which is all that SDR++ reads, with lengths that stop at 4 GB; or RF64's 80."""
    encoding, bits = _WRITABLE[stored.name]
    stride, rate = stored.sample_bytes, round(rate_hz)
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, encoding, 2, rate, min(rate * stride, _LONGEST), stride, bits)
    size = samples * stride
    if not rf64:
        head = struct.pack("<4sI4s", b"RIFF", min(36 + size, _LONGEST), b"WAVE")
        return head + form + struct.pack("<4sI", b"data", min(size, _LONGEST))
    head = struct.pack("<4sI4s4sIQQQI", b"RF64", _LONGEST, b"WAVE", b"ds64", 28, 72 + size, size, samples, 0)
    return head + form + struct.pack("<4sI", b"data", _LONGEST)


class WavSink(HeadedSink):
    most_plain_bytes = _LONGEST - _PLAIN_HEADER_BYTES

    def __init__(self, path: Path, stored: SampleFormat | None, warn: Warn) -> None:
        super().__init__(path, stored or parse_format("ci16"), warn)
        if self._stored.name not in _WRITABLE:
            raise UsageError(f"WAV cannot hold {self._stored.name}; choose cu8, ci16, ci32, cf32 or cf64")

    def _start(self, info: StreamInfo | None) -> None:
        super()._start(info)
        if not float(self._first_rate_hz).is_integer():
            self._warn(f"WAV holds whole rates only; {self._name} will say {round(self._first_rate_hz)} S/s")

    def _header(self) -> bytes:
        return wav_header(self._stored, self._first_rate_hz, self._written)

    def _finish(self) -> None:
        if self._written * self._stored.sample_bytes <= self.most_plain_bytes or not Path(self._name).is_file():
            return
        try:
            with replacing(Path(self._name)) as (old, new):
                new.write(wav_header(self._stored, self._first_rate_hz, self._written, rf64=True))
                old.seek(_PLAIN_HEADER_BYTES)
                shutil.copyfileobj(old, new)
        except OSError as error:
            self._warn(f"cannot make {self._name} RF64 ({error.strerror}); it is whole, but its header states 4 GB")


WAV = Container("WAV", _is_wav, _read, (".wav", ".rf64"), WavSink)
