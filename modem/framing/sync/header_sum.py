"""Reading a header from several frames, where no single one is clear enough.

Code and CRC are linear. So where frame numbers differ only in their lowest bits, the coded bits of their headers differ
in places that do not depend on the rest, and their soft values add up once those places are flipped.
"""

from collections import deque

import numpy as np

from ..header import Header, number_flips, read_header

_BLOCK_FRAMES = 16  # a whole block gains 12 dB


class HeaderSum:
    def __init__(self) -> None:
        self._soft_bits: deque[np.ndarray] = deque(maxlen=_BLOCK_FRAMES)

    def clear(self) -> None:
        self._soft_bits.clear()

    def add(self, turns: np.ndarray) -> None:
        """Take the next frame's 64 phase steps."""
        self._soft_bits.append(turns.view(np.float32))

    def read(self) -> Header | None:
        """The latest frame's header. Its place in its block of 16 is unknown, so each is tried."""
        if len(self._soft_bits) < 2:
            return None
        soft_bits = np.array(self._soft_bits)
        for place in range(_BLOCK_FRAMES - 1, 0, -1):
            count = min(place + 1, len(soft_bits))
            total = (soft_bits[-count:] * number_flips()[place + 1 - count : place + 1]).sum(axis=0)
            header = read_header(total.view(np.complex64))
            if header and header.number % _BLOCK_FRAMES == 0:
                return header.moved(place)
        return None
