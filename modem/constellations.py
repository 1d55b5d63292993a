"""Rectangular Gray-labelled constellations of unit mean energy. A symbol's first bits choose I and the rest Q."""

import numpy as np

from .kernels.vectors import LANES, batch_kernel, evens, fill8, kernel, load8, minimum, odds, store
from .settings import BITS_PER_SYMBOL

_LARGEST_LLR = 1e3


class Constellation:
    def __init__(self, name: str) -> None:
        self.bits = BITS_PER_SYMBOL[name]
        self._axis_bits = ((self.bits + 1) // 2, self.bits // 2)
        in_phase, quadrature = (_levels(bits) for bits in self._axis_bits)
        points = (in_phase[:, None] + 1j * quadrature).ravel()
        scale = self._unit = float(np.mean(np.abs(points) ** 2)) ** -0.5
        self.points = (scale * points).astype(np.complex64)
        self._levels = tuple((scale * levels).astype(np.float32) for levels in (in_phase, quadrature))

    def map(self, bits: np.ndarray) -> np.ndarray:
        """(frames, symbols · bits) to (frames, symbols)."""
        return _map(bits.reshape(-1, self.bits), self.points).reshape(len(bits), -1)

    def llrs(self, symbols: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Max-log LLRs, positive for a 1, of (rows, N) symbols with one noise variance a row."""
        return _llrs(symbols, variances, self._levels, self._axis_bits)

    def soft_symbols(self, llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each symbol, taking its bits as independent."""
        means, variances = _moments(np.tanh(0.5 * llrs).reshape(-1, self.bits), self._unit, self._axis_bits)
        return means.view(np.complex64).ravel(), variances


def _levels(bits: int) -> np.ndarray:
    """Amplitudes by label."""
    rank = np.arange(2**bits)
    return (2.0 * rank - rank[-1])[np.argsort(rank ^ rank >> 1)]


@kernel
def _map(bits: np.ndarray, points: np.ndarray) -> np.ndarray:
    symbols = np.empty(bits.shape[0], np.complex64)
    for i in range(symbols.size):
        label = 0
        for bit in range(bits.shape[1]):
            label = 2 * label + bits[i, bit]
        symbols[i] = points[label]
    return symbols


@batch_kernel
def _llrs(symbols: np.ndarray, variances: np.ndarray, levels: tuple, axis_bits: tuple) -> np.ndarray:
    """Eight symbols at a time, each axis in a vector of its own."""
    (rows, count), total = symbols.shape, axis_bits[0] + axis_bits[1]
    out, values = np.empty(rows * count * total, np.float32), np.empty(LANES, np.complex64)
    precisions, row, left = np.empty(LANES, np.float32), 0, count
    flat, found = symbols.reshape(symbols.size), np.empty(LANES, np.float32)
    for start in range(0, flat.size, LANES):
        size = min(LANES, flat.size - start)
        for i in range(size):
            values[i], precisions[i] = flat[np.uint64(start + i)], max(variances[np.uint64(row)], 1 / _LARGEST_LLR)
            row, left = (row + 1, count) if left == 1 else (row, left - 1)
        low, high, precision = load8(values, 0), load8(values, LANES), fill8(1) / load8(precisions, 0)
        for axis in range(2):
            parts, own, bits = odds(low, high) if axis else evens(low, high), levels[axis], axis_bits[axis]
            for bit in range(bits):
                zero, one = fill8(1e30), fill8(1e30)
                for label in range(own.size):
                    distance = (parts - fill8(own[label])) * (parts - fill8(own[label]))
                    if label >> bits - 1 - bit & 1:
                        one = minimum(distance, one)
                    else:
                        zero = minimum(distance, zero)
                store(found, 0, (zero - one) * precision)
                for i in range(size):
                    out[np.uint64((start + i) * total + axis * axis_bits[0] + bit)] = found[i]
    return out


@kernel
def _moments(signs: np.ndarray, unit: float, axis_bits: tuple) -> tuple[np.ndarray, np.ndarray]:
    """A Gray-coded level is s₀ (4 − s₁ (2 − s₂)) units, with each bit as a sign s. `signs` holds their means."""
    count = signs.shape[0]
    means, variances = np.zeros((count, 2), np.float32), np.zeros(count, np.float32)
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
