"""A recording's power and clipping."""

import math

import numpy as np

from tools.endpoints.recordings.formats import SampleFormat

_RAIL_VISITS = 3  # an unclipped signal reaches its largest value once, or nearly


class Levels:
    """Power, and how often I or Q sits at its largest or smallest value."""

    def __init__(self) -> None:
        self.samples = self.invalid = 0
        self.energy = self.peak = 0.0
        self._rails = [(-math.inf, 0)] * 4  # the furthest level and its visits, for I, Q, −I and −Q

    def add(self, samples: np.ndarray) -> np.ndarray:
        """Returns the samples with NaN and infinities zeroed."""
        valid = np.isfinite(samples)
        samples = np.where(valid, samples, 0).astype(np.complex128)
        strengths = samples.real**2 + samples.imag**2
        self.samples += len(samples)
        self.invalid += len(samples) - int(valid.sum())
        self.energy += strengths.sum()
        self.peak = max(self.peak, strengths.max())
        sides = samples.real, samples.imag, -samples.real, -samples.imag
        for side, values in enumerate(sides):
            level, visits = self._rails[side]
            top = max(level, values.max())
            self._rails[side] = top, int((values == top).sum()) + (visits if top == level else 0)
        return samples

    def clipped(self, stored: SampleFormat) -> int:
        """Visits to levels that a converter could stop at. A noiseless pilot also visits one level again and again."""
        is_square = len({level for level, _ in self._rails}) == 1

        def is_rail(level: float) -> bool:
            if stored.dtype.itemsize == 1:
                return level > 0.99
            return -math.log2(level) % 1 < 0.003 or (is_square and not stored.is_integer)  # 2047 of 32768, say

        return sum(visits for level, visits in self._rails if visits >= _RAIL_VISITS and level > 0 and is_rail(level))
