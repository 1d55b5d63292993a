"""Tones that interfere with the signal."""

from typing import NamedTuple


class Tone(NamedTuple):
    frequency_hz: float
    level_db: float  # over the rest of the signal in the band
