"""Blind removal of a direct-conversion radio's DC offset and IQ imbalance.

The radio gives x = s + image · conj(s) + dc. The mean of x and of x² would show both faults if s were circular, but
pilots and sync words are not, and they repeat. So each block is cut into segments of a few delay bins: DC is read
mostly from the quiet ones, and the image from those that look like data. A fault is corrected only when it stands
clear of its own uncertainty, so that a clean signal passes bit for bit.
"""

import numba
import numpy as np

_SEGMENT_BINS = 8
_BLOCK_SEGMENTS = 512
_MEMORY_BLOCKS = 32
_SETTLED_STRIDE = 4  # once the memory is full, one block in this many is measured
_SIGNIFICANCE = 12.0  # an estimate's square over its variance; chance passes it once in e¹² blocks
_SMALLEST_DC_POWER = 1e-4  # as a share of the signal's
_SMALLEST_IMAGE = 0.025
_SMALLEST_IMAGE_BESIDE_PILOT = 0.06  # with no carrier offset to turn it, a real pilot can mimic nearly this much
_LARGEST_IMAGE = 0.4  # more than this is no radio's imbalance, but a real-valued signal
_LARGEST_SAMPLE = np.float32(1e18)


class _Average:
    """A weighted mean that forgets, and the variance of that mean."""

    def __init__(self) -> None:
        self.value = 0j
        self._variance = 0.0
        self._weight = 0.0
        self._accepted = False

    def add(self, value: complex, variance: float, weight: float) -> None:
        self._weight = self._weight * (1 - 1 / _MEMORY_BLOCKS) + weight
        share = weight / self._weight
        self.value += share * (value - self.value)
        self._variance = (1 - share) ** 2 * self._variance + share**2 * variance

    def if_clear_of(self, floor_power: float) -> complex:
        """The mean, or 0 while it could be chance or is too small to matter. Hysteresis stops it flickering."""
        threshold = max(floor_power, _SIGNIFICANCE * self._variance)
        self._accepted = abs(self.value) ** 2 > threshold * (0.5 if self._accepted else 1)
        return self.value if self._accepted else 0j


class Balancer:
    """Corrects each block with what the earlier ones showed. Only the first is held back, to be measured itself.

    `dc` and `image` are the corrections in force. NaN and infinite samples become 0.
    """

    def __init__(self, samples_per_bin: float) -> None:
        self.dc = self.image = 0j
        self._segment_samples = round(_SEGMENT_BINS * samples_per_bin)
        self._block = np.empty(_BLOCK_SEGMENTS * self._segment_samples, np.complex64)
        self._filled = 0
        self._blocks_done = 0
        self._dc, self._image, self._own_image = _Average(), _Average(), _Average()

    def process(self, samples: np.ndarray) -> np.ndarray:
        samples = np.ascontiguousarray(samples, np.complex64)
        held = self._filled if self._blocks_done == 0 else 0
        out = np.empty(held + len(samples), np.complex64)
        taken = given = 0
        while taken < len(samples):
            piece = samples[taken : taken + len(self._block) - self._filled]
            taken += len(piece)
            measured = self._blocks_done < _MEMORY_BLOCKS or self._blocks_done % _SETTLED_STRIDE == 0
            if measured:
                self._block[self._filled : self._filled + len(piece)] = piece
            self._filled += len(piece)
            if self._blocks_done:
                given += self._correct(piece, out[given:])
            if self._filled == len(self._block):
                if measured:
                    self._measure(self._block)
                if not self._blocks_done:
                    given += self._correct(self._block, out)
                self._filled = 0
                self._blocks_done += 1
        return out[:given]

    def drain(self) -> np.ndarray:
        if self._blocks_done or not self._filled:
            return np.empty(0, np.complex64)
        held = self._block[: self._filled]
        self._measure(held)
        out = np.empty_like(held)
        self._correct(held, out)
        self._filled, self._blocks_done = 0, 1
        return out

    def _correct(self, samples: np.ndarray, out: np.ndarray) -> int:
        _subtract(samples.view(np.float32), out.view(np.float32), self.dc, self.image)
        return len(samples)

    def _measure(self, block: np.ndarray) -> None:
        dc, variance, power = _quiet_mean(block, self._segment_samples)
        if variance < 0:
            return
        self._dc.add(dc, variance, 1 / power)
        self.dc = self._dc.if_clear_of(_SMALLEST_DC_POWER * power)
        image, variance, own = _image_of_data(block, self._segment_samples, self._dc.value, self._image.value, power)
        if variance >= 0 and abs(image) < _LARGEST_IMAGE:
            self._image.add(image, variance, 1.0)
            self._own_image.add(own, 0.0, 1.0)
            floor = min(max(_SMALLEST_IMAGE, 4 * abs(self._own_image.value)), _SMALLEST_IMAGE_BESIDE_PILOT)
            self.image = self._image.if_clear_of(floor**2)


@numba.njit(cache=True)
def _subtract(pairs: np.ndarray, out: np.ndarray, dc: complex, image: complex) -> None:
    """out = y − image · conj(y) with y = x − dc, on interleaved I and Q."""
    dc_i, dc_q, zero = np.float32(dc.real), np.float32(dc.imag), np.float32(0)
    gain_i, gain_q, cross = np.float32(1 - image.real), np.float32(1 + image.real), np.float32(image.imag)
    for n in range(len(pairs) // 2):
        i, q = pairs[2 * n] - dc_i, pairs[2 * n + 1] - dc_q
        usable = abs(i) + abs(q) < _LARGEST_SAMPLE
        out[2 * n] = gain_i * i - cross * q if usable else zero
        out[2 * n + 1] = gain_q * q - cross * i if usable else zero


@numba.njit(cache=True, error_model="numpy")
def _quiet_mean(block: np.ndarray, length: int) -> tuple[complex, float, float]:
    """The mean with segments weighted by 1 / variance², its own variance (−1 if unknown), and the power about it."""
    means, spreads = np.empty(len(block) // length, np.complex128), np.empty(len(block) // length)
    count = 0
    for start in range(0, len(block) - length + 1, length):
        total, energy = 0j, 0.0
        for sample in block[start : start + length]:
            x = np.complex128(sample)
            total += x
            energy += x.real**2 + x.imag**2
        if 0 < energy < 1e36:  # neither filled-in zeros nor NaN
            means[count] = mean = total * (1 / length)
            spreads[count] = max(energy / length - mean.real**2 - mean.imag**2, 1e-12 * energy)
            count += 1
    if count < 32:
        return 0j, -1.0, 0.0
    means, spreads = means[:count], spreads[:count]
    power = spreads.mean()
    weights = 1 / (spreads / power + 0.02) ** 2
    weights /= weights.sum()
    dc = (weights * means).sum()
    errors = weights * (means - dc)
    return dc, (errors.real**2 + errors.imag**2).sum(), power


@numba.njit(cache=True, error_model="numpy")
def _image_of_data(
    block: np.ndarray, length: int, dc: complex, image: complex, power: float
) -> tuple[complex, float, complex]:
    """A better `image` and its variance (−1 if unknown), from E[y²] / E[|y|²] = 2 · (what is left of the image).

    Segments that hold a pulse are left out, and nearly real ones count little, which scales the ratio by about 0.7.
    Last comes how much more image all the segments together would suggest: the signal's own.
    """
    square_sum, energy_sum, scatter, count = 0j, 0.0, 0.0, 0
    all_squares, all_energy = 0j, 0.0
    for start in range(0, len(block) - length + 1, length):
        square, energy, peak = 0j, 0.0, 0.0
        for sample in block[start : start + length]:
            y = sample - dc
            y -= image * y.conjugate()
            strength = y.real**2 + y.imag**2
            square += y * y
            energy += strength
            peak = max(peak, strength)
        if peak < 1e4 * power:
            all_squares += square
            all_energy += energy
        if energy > 0 and peak < 5 * power:
            square_power = square.real**2 + square.imag**2
            weight = (1 - square_power / energy**2) ** 2
            square_sum += weight * square
            energy_sum += weight * energy
            scatter += weight**2 * square_power
            count += 1
    if count < 32 or energy_sum < 1e-3 * power * len(block):
        return 0j, -1.0, 0j
    scale = 1 / (2 * 0.7 * energy_sum)
    return image + scale * square_sum, scale**2 * scatter, all_squares / (2 * all_energy) - scale * square_sum
