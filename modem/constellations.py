"""Rectangular Gray-labelled constellations of unit mean energy. A symbol's first bits choose I and the rest Q."""

import numpy as np

from .kernels.memory import empty, zeros
from .kernels.vectors import batch_kernel, fill16, kernel, load16, minimum, store
from .settings import BITS_PER_SYMBOL

_LARGEST_LLR = 1e3
_STRETCH = 256  # symbols


class Constellation:
    def __init__(self, name: str) -> None:
        self.bits = BITS_PER_SYMBOL[name]
        self._axis_bits = ((self.bits + 1) // 2, self.bits // 2)
        in_phase, quadrature = (_levels(bits) for bits in self._axis_bits)
        points = (in_phase[:, None] + 1j * quadrature).ravel()
        scale = self._unit = float(np.mean(np.abs(points) ** 2)) ** -0.5
        self.points = (scale * points).astype(np.complex64)
        by_axis = [_by_bit(scale * levels, self._axis_bits[0]) for levels in (in_phase, quadrature)]
        self._rivals = np.tile(np.stack(by_axis, axis=-1, dtype=np.float32), 8)

    def map(self, bits: np.ndarray) -> np.ndarray:
        """(frames, symbols · bits) to (frames, symbols)."""
        return _map(bits.reshape(-1, self.bits), self.points).reshape(len(bits), -1)

    def llrs(self, symbols: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Max-log LLRs, positive for a 1, of (rows, N) symbols with one noise variance a row."""
        llrs = np.empty(symbols.size * self.bits, np.float32)
        _llrs(symbols.reshape(-1).view(np.float32), variances, self._rivals, self._axis_bits, llrs)
        return llrs

    def soft_symbols(self, llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each symbol, taking its bits as independent."""
        means, variances = _moments(np.tanh(0.5 * llrs).reshape(-1, self.bits), self._unit, self._axis_bits)
        return means.view(np.complex64).ravel(), variances


def _levels(bits: int) -> np.ndarray:
    """Amplitudes by label."""
    rank = np.arange(2**bits)
    return (2.0 * rank - rank[-1])[np.argsort(rank ^ rank >> 1)]


def _by_bit(levels: np.ndarray, bits: int) -> np.ndarray:
    """(bits, 2, labels): the levels at which each bit is 0 and 1. An axis that has fewer bits repeats its own."""
    levels = levels.repeat(2**bits // levels.size)
    return np.array([levels.reshape(2**bit, 2, -1).swapaxes(0, 1).reshape(2, -1) for bit in range(bits)])


@kernel
def _map(bits: np.ndarray, points: np.ndarray) -> np.ndarray:
    symbols = empty(bits.shape[0], np.complex64)
    for i in range(symbols.size):
        label = 0
        for bit in range(bits.shape[1]):
            label = 2 * label + bits[i, bit]
        symbols[i] = points[label]
    return symbols


@batch_kernel
def _llrs(parts: np.ndarray, variances: np.ndarray, rivals: np.ndarray, axis_bits: tuple, llrs: np.ndarray) -> None:
    """On interleaved I and Q. `rivals` is (bits of I, 2, labels, 16), with the levels of I and of Q in turn."""
    total, labels, count = axis_bits[0] + axis_bits[1], rivals.shape[2], parts.size // 2
    values, precisions = empty(2 * _STRETCH, np.float32), empty(_STRETCH, np.float32)
    gaps, row_size = empty(2 * _STRETCH, np.float32), count // variances.size
    for start in range(0, count, _STRETCH):
        size = min(_STRETCH, count - start)
        for n in range(2 * size):
            values[n] = parts[np.uint64(2 * start + n)]
        for row in range(start // row_size, (start + size - 1) // row_size + 1):
            precision = 1 / max(variances[row], 1 / _LARGEST_LLR)
            for i in range(
                np.uint64(max(0, row * row_size - start)), np.uint64(min(size, (row + 1) * row_size - start))
            ):
                precisions[i] = precision
        for bit in range(len(rivals)):
            for n in range(0, 2 * size, 16):
                heard, zero, one = load16(values, n), fill16(1e30), fill16(1e30)
                for label in range(labels):
                    to_zero = heard - load16(rivals[bit], 16 * label)
                    to_one = heard - load16(rivals[bit], 16 * (labels + label))
                    zero, one = minimum(to_zero * to_zero, zero), minimum(to_one * to_one, one)
                store(gaps, n, zero - one)
            for axis in range(1 + (bit < axis_bits[1])):
                first = start * total + axis * axis_bits[0] + bit
                for i in range(size):
                    llrs[np.uint64(first + i * total)] = gaps[np.uint64(2 * i + axis)] * precisions[i]


@kernel
def _moments(signs: np.ndarray, unit: float, axis_bits: tuple) -> tuple[np.ndarray, np.ndarray]:
    """A Gray-coded level is s₀ (4 − s₁ (2 − s₂)) units, with each bit as a sign s. `signs` holds their means."""
    count = signs.shape[0]
    means, variances = zeros((count, 2), np.float32), zeros(count, np.float32)
    for axis in range(2):
        first, bits = axis * axis_bits[0], axis_bits[axis]
        for i in range(count if bits else 0):
            mean = power = middle = np.float32(unit)
            power *= mean
            for bit in range(first + bits - 1, first, -1):
                middle += middle
                mean *= signs[i, bit]
                mean, power = middle - mean, middle * (middle - mean - mean) + power
            mean *= signs[i, first]
            means[i, axis] = mean
            variances[i] += max(power - mean * mean, np.float32(0))
    return means, variances
