"""A radio's steady faults, averaged for as long as they stay the same."""

import numpy as np

from modem.kernels.vectors import kernel

SEGMENT_BINS = 8  # short enough to fall between the pulses of an embedded pilot
_MEMORY_BLOCKS = 32
_SETTLED_BLOCKS = 8
_SETTLED_STRIDE = 4  # once that many blocks agree, DC is measured in one block of this many
_SIGNIFICANCE = 12.0  # an estimate's square over its variance; chance passes it once in e¹² blocks
_SMALLEST_DC_POWER = 1e-4  # as a share of the signal's


class Average:
    """An inverse-variance mean that forgets, and starts again when a measurement contradicts it."""

    def __init__(self) -> None:
        self.value = 0j
        self.blocks = 0  # how many measurements in a row agree
        self._variance = self._weight = 0.0
        self._accepted = False

    def add(self, value: complex, variance: float, weight: float = 1.0, bias: float = 0.0) -> None:
        """`bias` is how far the measurement may be off besides, with no change in the radio."""
        if abs(value - self.value) > bias + (_SIGNIFICANCE * (variance + self._variance)) ** 0.5:
            self.blocks, self._weight, self._accepted = 0, 0.0, False
        self.blocks += 1
        self._weight = self._weight * (1 - 1 / _MEMORY_BLOCKS) + weight
        share = weight / self._weight
        self.value += share * (value - self.value)
        self._variance = (1 - share) ** 2 * self._variance + share**2 * variance

    def if_clear_of(self, floor_power: float) -> complex:
        """The mean, or 0 while it could be chance or is too small to matter. Hysteresis stops it flickering."""
        threshold = max(floor_power, _SIGNIFICANCE * self._variance)
        self._accepted = abs(self.value) ** 2 > threshold * (0.5 if self._accepted else 1)
        return self.value if self._accepted else 0j


class DcMeter:
    """The DC level, read mostly from the quiet segments, since pilots and sync words have a mean of their own."""

    def __init__(self, segment_samples: int) -> None:
        self.level = 0j
        self._segment_samples = segment_samples
        self._average = Average()
        self._blocks = 0

    @property
    def steady(self) -> bool:
        return self._average.blocks > 1

    def wants_next_block(self) -> bool:
        self._blocks += 1
        return self._average.blocks < _SETTLED_BLOCKS or self._blocks % _SETTLED_STRIDE == 0

    def measure(self, block: np.ndarray) -> None:
        means, spreads = _segment_statistics(block.view(np.float32), self._segment_samples)
        if len(means) < 32:
            return
        power = float(spreads.mean())
        weights = 1 / (spreads / power + 0.02) ** 2
        weights /= weights.sum()
        dc = complex(weights @ means)
        errors = weights * (means - dc)
        self._average.add(dc, float(np.vdot(errors, errors).real), 1 / power)
        self.level = self._average.if_clear_of(_SMALLEST_DC_POWER * power)


@kernel
def _segment_statistics(pairs: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each segment of interleaved I and Q that holds neither filled-in zeros nor NaN."""
    segments = len(pairs) // (2 * length)
    means, spreads = np.empty(segments, np.complex128), np.empty(segments)
    count = 0
    for segment in range(segments):
        values = pairs[2 * length * segment : 2 * length * (segment + 1)]
        sum_i = sum_q = energy = 0.0
        for n in range(length):
            i, q = np.float64(values[2 * n]), np.float64(values[2 * n + 1])
            sum_i += i
            sum_q += q
            energy += i * i + q * q
        if 0 < energy < 1e36:
            means[count] = complex(sum_i / length, sum_q / length)
            spreads[count] = max((energy - (sum_i**2 + sum_q**2) / length) / length, 1e-12 * energy)
            count += 1
    return means[:count], spreads[:count]
