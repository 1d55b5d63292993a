"""A frame's bits: byte offset, length, payload and CRC-32, scrambled by the frame number.

In a typed packet of air format 2, the length's first byte is 0xFF, which no frame's capacity reaches.
"""

import struct
import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..keystream import keystream
from ..settings import PACKET_OVERHEAD_BYTES, payload_capacity

_FIELDS = struct.Struct(">IH")
_CRC = struct.Struct(">I")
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
        return self._sealed([number], [fields.ljust(self._checked_bytes, b"\0")])[0]

    def _sealed(self, numbers: Sequence[int], bodies: Sequence[bytes]) -> np.ndarray:
        """The (frames, k) bits, with CRC and scrambler."""
        packets = self._scramblers(numbers)
        if self.framed:
            crcs, spare = map(_crc, numbers, bodies), bytes(packets.shape[1] - self._checked_bytes - _CRC.size)
            plain = b"".join([body + _CRC.pack(crc) + spare for body, crc in zip(bodies, crcs, strict=True)])
            packets = packets ^ np.frombuffer(plain, np.uint8).reshape(packets.shape)
        return np.unpackbits(packets, axis=1, count=self._bits)

    def patterns(self, numbers: Sequence[int]) -> np.ndarray:
        """The (frames, k) bits of the test pattern."""
        size = self.capacity
        return self._sealed(
            numbers, [_FIELDS.pack(n * size % 2**32, size) + keystream("pattern", n, size) for n in numbers]
        )

    def unpack_frames(self, numbers: Sequence[int], bits: np.ndarray) -> list[tuple[int, bytes] | None]:
        """For (frames, k) `bits`: each byte offset and payload, or a `TypedPacket`, or None if the CRC fails."""
        if not self.framed:
            return [None] * len(numbers)
        return list(
            map(self._read, numbers, map(np.ndarray.tobytes, np.packbits(bits, axis=1) ^ self._scramblers(numbers)))
        )

    def _read(self, number: int, packet: bytes) -> tuple[int, bytes] | None:
        if self._syndrome(number, packet):
            return None
        offset, length = _FIELDS.unpack_from(packet)
        if length >> 8 == _TYPED:
            return TypedPacket(offset, packet[_TYPED_FIELDS.size : self._checked_bytes])
        return (offset, packet[_FIELDS.size : _FIELDS.size + length]) if length <= self.capacity else None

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
        return self._syndrome(number, self._scramblers([number]).tobytes()) if self.framed else 0

    def _syndrome(self, number: int, packet: bytes) -> int:
        return _crc(number, packet[: self._checked_bytes]) ^ _CRC.unpack_from(packet, self._checked_bytes)[0]

    def _scramblers(self, numbers: Sequence[int]) -> np.ndarray:
        size = -(-self._bits // 8)
        return np.frombuffer(b"".join([keystream("scrambler", n, size) for n in numbers]), np.uint8).reshape(-1, size)


def _crc(number: int, body: bytes) -> int:
    return zlib.crc32(number.to_bytes(4, "big") + body)
