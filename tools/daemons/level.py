"""The recent level of an input."""

import math

import numpy as np

_MEMORY_S = 0.25
_MOST_SAMPLES_MEASURED = 1 << 17  # of a block


class LevelMeter:
    """The mean of |x|², with older samples forgotten exponentially. Full scale, 0 dB, is |x| = 1."""

    def __init__(self) -> None:
        self._power = self._weight = 0.0

    def add(self, samples: np.ndarray, rate_hz: float) -> None:
        latest = samples[-_MOST_SAMPLES_MEASURED:]
        energy = float(np.vdot(latest, latest).real)
        if len(latest) and math.isfinite(energy):
            share = -math.expm1(-len(samples) / (_MEMORY_S * rate_hz))
            self._weight += share * (1 - self._weight)
            self._power += share / self._weight * (energy / len(latest) - self._power)

    @property
    def level_db(self) -> float | None:
        """None before the first samples, and while all have been zero."""
        return 10 * math.log10(self._power) if self._power > 0 else None
