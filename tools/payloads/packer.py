"""Makes typed packets of segments, and adds repair symbols to them."""

import math
from bisect import bisect_right
from collections import deque
from typing import TYPE_CHECKING, Any, NamedTuple

from modem.framing import repair

from . import kinds
from .base import PayloadSource, Segments

if TYPE_CHECKING:
    import numpy as np

    from modem import Transmitter


class Protection(NamedTuple):
    share: float  # repair symbols for each segment
    full_block: int  # segments

    def repairs(self, segments: int) -> int:
        return repair.repair_count(segments, self.full_block, self.share)

    def longest_block_in(self, frames: float) -> int:
        """The most segments that fit in so many frames with their repair symbols."""
        return bisect_right(range(1, self.full_block + 1), frames, key=lambda count: count + self.repairs(count))


class Packer(PayloadSource):
    """A block ends when it is full, when the payload pauses or ends, and in time for the `frame_limit`."""

    def __init__(self, segments: Segments, protection: Protection | None, frame_limit: float = math.inf) -> None:
        self.name, self.is_endless, self.has_datagrams = segments.name, segments.is_endless, segments.has_datagrams
        self._segments, self._protection = segments, protection
        self._kind = kinds.DATAGRAMS * segments.has_datagrams
        self._frames_left = frame_limit
        self._block: list[bytes] = []
        self._block_limit = 0
        self._repairs: deque[bytes] = deque()
        self._repairs_sent = 0

    @property
    def finished(self) -> bool:
        return self._segments.finished and not (self._block or self._repairs)

    def is_ready(self, patience_s: float | None) -> bool:
        return bool(self._block or self._repairs) or self._segments.is_ready(patience_s)

    def take(self, frames: int, patience_s: float | None) -> list[bytes]:
        packets: list[bytes] = []
        while (room := frames - len(packets)) and (more := self._next_packets(room, patience_s)):
            packets += more
            self._frames_left -= len(more)
        return packets

    def idle(self, frames: int) -> list[bytes]:
        self._frames_left -= frames
        return [self._bare(self._segments.idle())] * frames

    def modulate(self, transmitter: "Transmitter", payloads: list[bytes], last: bool) -> "np.ndarray":
        return transmitter.send_typed(payloads, last)

    def stop(self) -> None:
        self._segments.stop()

    def figures(self) -> dict[str, Any]:
        return self._segments.figures() | {"repair_frames": self._repairs_sent}

    def _next_packets(self, most: int, patience_s: float | None) -> list[bytes]:
        if not self._repairs:
            if self._protection and not self._block:
                self._block_limit = self._protection.longest_block_in(self._frames_left)
            if not self._block_limit:
                return list(map(self._bare, self._segments.take(most, patience_s)))
            room = min(most, self._block_limit - len(self._block))
            if room and (segments := self._segments.take(room, patience_s)):
                symbols = [repair.as_symbol(*placed) for placed in enumerate(segments, len(self._block))]
                self._block += segments
                return list(map(self._in_block, symbols))
            self._close_block()
        count = min(most, len(self._repairs))
        self._repairs_sent += count
        return [self._in_block(self._repairs.popleft()) for _ in range(count)]

    def _close_block(self) -> None:
        if self._protection and self._block:
            self._repairs += repair.repair_symbols(self._block, self._protection.repairs(len(self._block)))
            self._block = []

    def _bare(self, segment: bytes) -> bytes:
        return bytes([self._kind]) + segment

    def _in_block(self, symbol: bytes) -> bytes:
        return bytes([self._kind | kinds.IN_BLOCK]) + symbol
