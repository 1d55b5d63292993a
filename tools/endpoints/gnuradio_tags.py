"""The header that GNU Radio's ZMQ sinks put before the samples when `pass_tags` is on."""

import struct
from dataclasses import dataclass

SAMPLE_BYTES = 8
_MAGIC = b"\xf0\x5f"
_VERSION = 1
_HEADER = struct.Struct("<2sBQQ")
_MAX_VALUES = 100_000
_MAX_RATE_HZ = 1e12

# Serialized PMTs, by their first byte
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PLAIN_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_PAIRS = (0x07, 0x09)
_SEQUENCES = (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_RATE_KEY = b"\x02\x00\x07rx_rate"


@dataclass(frozen=True)
class Message:
    samples: memoryview
    offset: int | None = None  # of the first sample in the sender's stream
    sample_rate_hz: float | None = None


def is_tagged(data: bytes | memoryview) -> bool:
    """Whether the bytes begin like a header."""
    return data[: len(_MAGIC)] == _MAGIC and len(data) >= _HEADER.size


def parse_message(data: bytes) -> Message:
    """Find the samples, with or without a header. Raises ValueError with the likely cause."""
    problem = f"{len(data)} bytes are not a whole number of complex64 samples; set the block's type to complex"
    if is_tagged(data):
        try:
            return _parse_tagged(data)
        except ValueError as error:
            problem = str(error)  # unless these are samples that happen to begin like a header
    if len(data) % SAMPLE_BYTES:
        raise ValueError(problem)
    return Message(memoryview(data))


def _parse_tagged(data: bytes) -> Message:
    _, version, offset, tags = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise ValueError(f"its tag header is of version {version}, not {_VERSION}; turn Pass Tags off")
    cursor, rate_hz = _Cursor(data, _HEADER.size), None
    for _ in range(tags):
        cursor.take(8)
        key, value, _ = (cursor.value() for _ in range(3))
        if key == _RATE_KEY and value[0] in _NUMBERS:
            stated = float(struct.unpack(_NUMBERS[value[0]], value[1:])[0])
            rate_hz = stated if 1 <= stated < _MAX_RATE_HZ else rate_hz
    samples = cursor.take(len(data) - cursor.place)
    if len(samples) % SAMPLE_BYTES:
        raise ValueError("what follows its tags is not complex64 samples; set the block's type to complex")
    return Message(samples, offset, rate_hz)


class _Cursor:
    def __init__(self, data: bytes, place: int) -> None:
        self.place = place
        self._data = memoryview(data)
        self._values_left = _MAX_VALUES

    def take(self, count: int) -> memoryview:
        if self.place + count > len(self._data):
            raise ValueError("its tag header is cut short; turn Pass Tags off")
        self.place += count
        return self._data[self.place - count : self.place]

    def value(self) -> memoryview:
        """One PMT's bytes. Nested values are counted, so that depth costs no stack."""
        start, pending = self.place, 1
        while pending:
            kind = self._number(1)
            pending -= 1
            self._values_left -= 1
            if self._values_left < 0:
                raise ValueError(f"its tags hold over {_MAX_VALUES} values; turn Pass Tags off")
            if kind in _PLAIN_BYTES:
                self.take(_PLAIN_BYTES[kind])
            elif kind == _SYMBOL:
                self.take(self._number(2))
            elif kind in _PAIRS:
                pending += 2
            elif kind in _SEQUENCES:
                pending += self._number(4)
            elif kind == _UNIFORM_VECTOR and (element := self._number(1) & 0x7F) < len(_ELEMENT_BYTES):
                length, padding = self._number(4), self._number(1)
                self.take(padding + length * _ELEMENT_BYTES[element])
            else:
                raise ValueError("its tags hold an unknown kind of value; turn Pass Tags off")
        return self._data[start : self.place]

    def _number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big")
