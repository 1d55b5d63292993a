"""The rate at which rx delivers payload, by the clock of its input."""

from collections import deque
from typing import Any

_RECENT_S = 2.0
_MARK_EVERY_S = 0.05


class Goodput:
    def __init__(self) -> None:
        self._signal_s = 0.0
        self._marks = deque([(0.0, 0)])  # seconds of input, and the bytes delivered by then

    def add(self, signal_s: float, total_bytes: int) -> None:
        self._signal_s += signal_s
        if self._signal_s - self._marks[-1][0] >= _MARK_EVERY_S:
            self._marks.append((self._signal_s, total_bytes))
            while self._signal_s - self._marks[1][0] >= _RECENT_S:
                self._marks.popleft()

    def figures(self, total_bytes: int) -> dict[str, Any]:
        (start_s, start_bytes), (end_s, end_bytes) = self._marks[0], self._marks[-1]
        return {
            "goodput_bits_per_second": 8 * total_bytes / self._signal_s if self._signal_s else None,
            "recent_goodput_bits_per_second": 8 * (end_bytes - start_bytes) / (end_s - start_s) if end_s else None,
        }
