"""An excerpt's spectrum over time: which bands it holds, and when each is strongest."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..spectrum import find_bands, periodograms, usable
from .excerpts import EXCERPT_SAMPLES, Excerpt
from .isolation import strongest_start

_FEWEST_BINS, _MOST_BINS = 256, 4096
_WANTED_AVERAGES = 128


class Capture:
    def __init__(self, excerpt: Excerpt) -> None:
        self.format, self.samples = excerpt.format, usable(excerpt.samples)
        self.is_part = excerpt.first > 0 or len(self.samples) >= EXCERPT_SAMPLES  # of a longer input
        bins = 1 << int(math.log2(np.clip(len(self.samples) / _WANTED_AVERAGES, _FEWEST_BINS, _MOST_BINS)))
        self._rows = periodograms(self.samples, bins)
        self._frequencies = np.arange(bins) / bins - 0.5
        self.spectrum = self._rows.sum(axis=0, dtype=float) / max(1, len(self._rows))
        self.bands = find_bands(self.spectrum, len(self._rows))

    @cached_property
    def _floors(self) -> np.ndarray:
        """Of each row. A burst of wide-band noise lifts it, and so is not taken for a signal."""
        rank = len(self.spectrum) // 10
        return np.partition(self._rows, rank, axis=1)[:, rank].astype(float) + 1e-9 * self.spectrum.max() + 1e-60

    def strongest(self, centre: float, width: float, count: float) -> np.ndarray:
        """The `count` samples in a row in which this band, given in cycles a sample, stands highest over the floor."""
        bins = len(self.spectrum)
        inside = np.abs((self._frequencies - centre + 0.5) % 1 - 0.5) <= width / 2
        first = bins * strongest_start(self._rows @ inside.astype(np.float32) / self._floors, math.ceil(count / bins))
        return self.samples[first : first + math.ceil(count)]

    def places_for(self, width: float, step: float) -> Iterator[float]:
        """Centres, `step` apart, at which a signal of this width could hide in a wider band or beside it."""
        centres = sorted(step * np.arange(-int(0.5 / step), int(0.5 / step) + 1), key=abs)
        wide = [band for band in self.bands if band.width > width / 2]
        return (float(each) for each in centres if any(band.distance_to(each) < band.width / 2 for band in wide))
