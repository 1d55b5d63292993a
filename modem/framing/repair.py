"""An erasure code across frames: RaptorQ (RFC 6330) over blocks of segments. docs/air-format.md has the fields.

A block's segments go out as they are and at once, and its repair symbols follow them. Each travels in a frame of its
own, behind a header: its place in the block, and for a repair symbol the number of segments and their checksum.
"""

import math
import struct
import zlib
from importlib.util import find_spec
from typing import NamedTuple

from .packets import SERIALS

_HEADER = struct.Struct(">HHH")
HEADER_BYTES = _HEADER.size
MOST_SEGMENTS = 4096  # in a block
MOST_BLOCK_BYTES = 4 << 20  # up to here the library keeps a block in one piece
_ALIGNMENT = 8  # of the library's symbols. The code works byte by byte, so the zeros that pad them need not be sent
_SHORT_BLOCK_SPREAD = 4  # standard deviations
_MOST_SPARE_SYMBOLS = 8  # each one past the number of segments makes a failure 256 times rarer


class Segment(NamedTuple):
    serial: int  # of the frame that carried it, counted from the start of its run
    data: bytes


def is_available() -> bool:
    """The library has wheels for few platforms."""
    return find_spec("raptorq") is not None


def longest_block(segment_bytes: int) -> int:
    return min(MOST_SEGMENTS, MOST_BLOCK_BYTES // segment_bytes)


def repair_count(segments: int, full_block: int, share: float) -> int:
    """A full block gets its `share`. Losses vary more in a short one, so it gets more, up to as many as a full one."""
    mean = share * segments
    return min(math.ceil(share * full_block), math.ceil(mean + _SHORT_BLOCK_SPREAD * math.sqrt(mean)) + 1)


def as_symbol(place: int, segment: bytes) -> bytes:
    """A segment as it is sent in a block."""
    return _HEADER.pack(place, 0, 0) + segment


def repair_symbols(segments: list[bytes], count: int) -> list[bytes]:
    """What follows these segments, which are all of one size, in their block."""
    from raptorq import Encoder

    size, check = len(segments[0]), _checksum(segments)
    encoder = Encoder.with_defaults(b"".join(map(_padded, segments)), len(_padded(segments[0])))
    packets = encoder.get_encoded_packets(count)[len(segments) :]  # each starts with four bytes that give its place
    return [
        _HEADER.pack(place, len(segments), check) + p[4 : 4 + size] for place, p in enumerate(packets, len(segments))
    ]


class Repairer:
    """Takes the symbols of one run as they come, and gives its segments in order.

    A segment waits only while an earlier one of its block is missing.
    """

    def __init__(self) -> None:
        self.repaired = 0  # segments
        self._open(-1)

    def _open(self, start: int) -> None:
        self._start = start  # the serial of the block's first frame
        self._segments: dict[int, bytes] = {}  # by place
        self._repairs: dict[int, bytes] = {}
        self._next = 0  # the place of the first segment that has been neither given nor given up
        self._is_over = False

    def add(self, serial: int, symbol: bytes) -> list[Segment]:
        """Raises ValueError if no sender can have made this symbol."""
        if len(symbol) <= HEADER_BYTES:
            raise ValueError("a repair block's symbol is empty")
        (place, count, check), data = _HEADER.unpack_from(symbol), symbol[HEADER_BYTES:]
        longest = longest_block(len(data))
        if count > min(place, longest) or (not count and place >= longest):
            raise ValueError("a symbol lies outside its repair block")
        ready = []
        if (start := (serial - place) % SERIALS) != self._start:
            ready = self.give_up()
            self._open(start)
        if not self._is_over:
            (self._repairs if count else self._segments)[place] = data
            if count:
                self._repair(count, check)
        while self._next in self._segments:
            ready.append(Segment(self._start + self._next, self._segments[self._next]))
            self._next += 1
        return ready

    def give_up(self) -> list[Segment]:
        """The segments that wait for missing ones."""
        places = sorted(place for place in self._segments if place >= self._next)
        if places:
            self._next = places[-1] + 1
        return [Segment(self._start + place, self._segments[place]) for place in places]

    def _repair(self, count: int, check: int) -> None:
        symbols = self._segments | self._repairs
        if self._next >= count or len(symbols) > count + _MOST_SPARE_SYMBOLS or not is_available():
            self._is_over = True
        elif len(symbols) >= count and (segments := _decode(symbols, count)):
            self._is_over = True
            if _checksum(segments) == check:  # it differs if the symbols are of two runs
                self.repaired += sum(place not in self._segments for place in range(self._next, count))
                self._segments = dict(enumerate(segments))


def _decode(symbols: dict[int, bytes], count: int) -> list[bytes] | None:
    from raptorq import Decoder

    sizes = set(map(len, symbols.values()))
    if len(sizes) > 1:
        return None
    size = sizes.pop()
    stride = len(_padded(bytes(size)))
    decoder = Decoder.with_defaults(count * stride, stride)
    for place, data in symbols.items():
        if block := decoder.decode(place.to_bytes(4, "big") + _padded(data)):
            return [block[start : start + size] for start in range(0, len(block), stride)]
    return None


def _padded(symbol: bytes) -> bytes:
    return symbol + bytes(-len(symbol) % _ALIGNMENT)


def _checksum(segments: list[bytes]) -> int:
    return zlib.crc32(b"".join(segments)) & 0xFFFF
