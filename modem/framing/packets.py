"""A frame's bits: byte offset, length, payload and CRC-32, scrambled by the frame number.

In a typed packet of air format 2, the length's first byte is 0xFF, which no frame's capacity reaches.
"""

import struct
import zlib
from collections.abc import Sequence
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ..keystream import keystream
from ..settings import PACKET_OVERHEAD_BYTES, payload_capacity

_FIELDS = struct.Struct(">IH")
_CRC_BYTES = 4
_CRC_POLYNOMIAL = 0xEDB88320  # reflected
_TYPED_FIELDS, _TYPED = struct.Struct(">IB"), 0xFF
SERIALS = 2**32


class TypedPacket(NamedTuple):
    """What carries datagrams, and payloads that are sent with repair or in bursts."""

    serial: int  # how many frames its run has sent before it, modulo `SERIALS`
    body: bytes  # one byte for its kind, and as many more as a plain packet's payload


class Packets:
    """A frame too small for the fields, which only a sweep can send, holds the bare scrambler and is never `ok`."""

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self.capacity = payload_capacity(bits)
        self.framed = self._bits >= 8 * PACKET_OVERHEAD_BYTES
        self._checked_bytes = _FIELDS.size + self.capacity

    def pack(self, number: int, offset: int, payload: bytes) -> np.ndarray:
        if len(payload) > self.capacity:
            raise ValueError(f"a frame carries {self.capacity} bytes, not {len(payload)}; split the payload")
        return self._bits_of(number, _FIELDS.pack(offset % 2**32, len(payload)) + payload)

    def pack_typed(self, number: int, packet: TypedPacket) -> np.ndarray:
        if len(packet.body) > 1 + self.capacity:
            raise ValueError(f"a typed packet holds {1 + self.capacity} bytes, not {len(packet.body)}")
        return self._bits_of(number, _TYPED_FIELDS.pack(packet.serial % SERIALS, _TYPED) + packet.body)

    def _bits_of(self, number: int, fields: bytes) -> np.ndarray:
        return np.unpackbits(np.frombuffer(self._sealed(number, fields), np.uint8), count=self._bits)

    def _sealed(self, number: int, fields: bytes) -> bytes:
        body = fields.ljust(self._checked_bytes, b"\0")
        return self._scramble(number, body + _crc(number, body).to_bytes(_CRC_BYTES, "big") if self.framed else b"")

    def patterns(self, numbers: Sequence[int]) -> np.ndarray:
        """The (frames, k) bits of the test pattern."""
        size = self.capacity
        fields = ((n, _FIELDS.pack(n * size % 2**32, size) + keystream("pattern", n, size)) for n in numbers)
        packets = np.frombuffer(b"".join(starmap(self._sealed, fields)), np.uint8)
        return np.unpackbits(packets.reshape(-1, -(-self._bits // 8)), axis=1, count=self._bits)

    def unpack(self, number: int, bits: np.ndarray) -> tuple[int, bytes] | None:
        """The byte offset and the payload, or a `TypedPacket`, or None if the CRC fails."""
        packet = self._scramble(number, np.packbits(bits).tobytes())
        if not self.framed or self._syndrome(number, packet):
            return None
        serial, mark = _TYPED_FIELDS.unpack_from(packet)
        if mark == _TYPED:
            return TypedPacket(serial, packet[_TYPED_FIELDS.size : self._checked_bytes])
        offset, length = _FIELDS.unpack_from(packet)
        return (offset, packet[_FIELDS.size :][:length]) if length <= self.capacity else None

    @cached_property
    def checks(self) -> np.ndarray:
        """What each bit adds to the CRC's syndrome."""
        checks = np.zeros(self._bits, np.int64)
        if self.framed:
            count, register = 8 * self._checked_bytes, 1
            for position in range(count - 1, -1, -1):
                register = register >> 1 ^ (_CRC_POLYNOMIAL if register & 1 else 0)
                checks[position ^ 7] = register  # the CRC takes each byte's lowest bit first
            checks[count : count + 32] = 1 << np.arange(31, -1, -1)
        return checks

    def target(self, number: int) -> int:
        """What the `checks` of a valid frame's bits XOR to."""
        return self._syndrome(number, self._scramble(number, b"")) if self.framed else 0

    def _syndrome(self, number: int, packet: bytes) -> int:
        body, crc = packet[: self._checked_bytes], packet[self._checked_bytes :][:_CRC_BYTES]
        return _crc(number, body) ^ int.from_bytes(crc, "big")

    def _scramble(self, number: int, data: bytes) -> bytes:
        size = -(-self._bits // 8)
        mask = int.from_bytes(keystream("scrambler", number, size), "little")
        return (int.from_bytes(data, "little") ^ mask).to_bytes(size, "little")


def _crc(number: int, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(number.to_bytes(4, "big")))
