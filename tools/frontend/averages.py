"""A radio's steady faults, averaged for as long as they stay the same."""

import numpy as np

from modem.kernels.memory import empty
from modem.kernels.vectors import kernel

SEGMENT_BINS = 8  # short enough to fall between the pulses of an embedded pilot
_MEMORY_BLOCKS = 32
_SETTLED_BLOCKS = 12  # after this many agree, each further one adds two blocks to the rest between measurements
_LONGEST_REST_BLOCKS = 63
_SIGNIFICANCE = 12.0  # an estimate's square over its variance; chance passes it once in e¹² blocks
_SMALLEST_DC_POWER = 1e-4  # as a share of the signal's
_OWN_LINE_RATIO = 3.0  # what repeats in each frame never averages out, and is about as large as one block's error
_DC_ROUNDS = 3


def rest_after(agreeing: int) -> int:
    """How many blocks may pass unmeasured once this many measurements in a row have agreed."""
    return min(max(0, 2 * (agreeing - _SETTLED_BLOCKS)), _LONGEST_REST_BLOCKS)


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

    @property
    def steady(self) -> bool:
        return self._average.blocks > 1

    @property
    def agreeing(self) -> int:
        return self._average.blocks

    def measure(self, block: np.ndarray) -> None:
        segments = len(block) // self._segment_samples
        means, spreads = np.empty(segments, np.complex128), np.empty(segments)
        count = _segment_statistics(block.view(np.float32), self._segment_samples, means.view(float), spreads)
        if count < 32:
            return
        dc, variance, power = _quiet_mean(means[:count], spreads[:count])
        self._average.add(dc, variance, 1 / power)
        self.level = self._average.if_clear_of(max(_SMALLEST_DC_POWER * power, _OWN_LINE_RATIO * variance))


@kernel
def _segment_statistics(pairs: np.ndarray, length: int, means: np.ndarray, spreads: np.ndarray) -> int:
    """The mean (I, Q) and variance of each segment that holds neither filled-in zeros nor NaN, and their number."""
    count = 0
    for segment in range(len(spreads)):
        sum_i = sum_q = energy = 0.0
        for n in range(length):
            at = 2 * (length * segment + n)
            i, q = np.float64(pairs[np.uint64(at)]), np.float64(pairs[np.uint64(at + 1)])
            sum_i += i
            sum_q += q
            energy += i * i + q * q
        if 0 < energy < 1e36:
            means[2 * count], means[2 * count + 1] = sum_i / length, sum_q / length
            spreads[count] = max((energy - (sum_i * sum_i + sum_q * sum_q) / length) / length, 1e-12 * energy)
            count += 1
    return count


@kernel
def _quiet_mean(means: np.ndarray, spreads: np.ndarray) -> tuple[complex, float, float]:
    """The segments' mean by weights that favour the quiet ones, its variance, and their mean power.

    The middle of a chirp varies little but is not quiet, so later rounds measure each spread about the level.
    """
    power, level, variance, weights = 0.0, 0j, 0.0, empty(spreads.size, np.float64)
    for n in range(spreads.size):
        power, weights[n] = power + spreads[n] / spreads.size, spreads[n]
    for _ in range(_DC_ROUNDS):
        total, level, variance = 0.0, 0j, 0.0
        for n in range(spreads.size):
            share = weights[n] / power + 0.02
            weights[n] = 1 / (share * share)
            total, level = total + weights[n], level + weights[n] * means[n]
        level *= 1 / total
        for n in range(spreads.size):
            error, share = means[n] - level, weights[n] / total
            distance = error.real * error.real + error.imag * error.imag
            variance, weights[n] = variance + share * share * distance, spreads[n] + distance
    return level, variance, power
