"""Tells the user of each tone that the front end removes, once."""

from collections.abc import Sequence

from tools.daemons.wording import tone_text
from tools.endpoints.base import Warn

_SAME_TONE = 0.01  # of the bandwidth: how far a tone may drift from one block to the next
_TONES_REMEMBERED = 64


class ToneLog:
    def __init__(self, say: Warn) -> None:
        self._say = say
        self._known_hz: list[float] = []  # where each tone was last heard, the most recent first
        self._present: list[tuple[float, float]] = []

    def follow(self, tones: Sequence[tuple[float, float]], bandwidth_hz: float) -> None:
        """Take the frequency (Hz) and level (dB) of each tone that is being removed now."""
        unmatched_hz = self._known_hz
        for frequency_hz, level_db in tones:
            distances_hz = [abs(known_hz - frequency_hz) for known_hz in unmatched_hz]
            if distances_hz and min(distances_hz) <= _SAME_TONE * bandwidth_hz:
                del unmatched_hz[distances_hz.index(min(distances_hz))]
            else:
                self._say(f"a tone {tone_text(frequency_hz, level_db)} is in the input; it is being removed")
        self._known_hz = [frequency_hz for frequency_hz, _ in tones] + unmatched_hz[:_TONES_REMEMBERED]
        self._present = list(tones)

    def figures(self) -> list[dict[str, float]]:
        return [{"frequency_hz": frequency_hz, "level_db": level_db} for frequency_hz, level_db in self._present]
