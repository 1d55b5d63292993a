"""How an input is received."""

from typing import NamedTuple

from modem.settings import SAMPLES_PER_BIN, Waveform

from ..endpoints.recordings.formats import CF32, SampleFormat
from ..spectrum import Band
from .sync_words import SyncWords


class Tuning(NamedTuple):
    """All that it takes to receive an input."""

    waveform: Waveform
    rate_hz: float
    freq_offset_hz: float = 0.0
    format: SampleFormat = CF32

    @property
    def centre(self) -> float:
        """In cycles a sample, as is the width."""
        return self.freq_offset_hz / self.rate_hz

    @property
    def width(self) -> float:
        return self.waveform.bandwidth_hz / self.rate_hz

    def covers(self, frequency: float) -> bool:
        return Band(self.centre, self.width, 0).distance_to(frequency) < self.width / 2

    def at_band(self, centre: float, width: float) -> "Tuning":
        """With the rate and offset at which the signal takes this band."""
        rate_hz = self.waveform.bandwidth_hz / width
        return self._replace(rate_hz=rate_hz, freq_offset_hz=centre * rate_hz)

    def carrier_of(self, words: SyncWords) -> float:
        """Where words that showed with this tuning lie, in cycles a sample. Swapping I and Q mirrors them."""
        shift = words.carrier * SAMPLES_PER_BIN * self.width
        return (self.centre + (-shift if words.swapped else shift) + 0.5) % 1 - 0.5
