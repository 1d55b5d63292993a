"""Rectangular Gray-labelled constellations of unit mean energy. A symbol's first bits choose I and the rest Q."""

import numpy as np

from .kernels.vectors import kernel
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


@kernel
def _llrs(symbols: np.ndarray, variances: np.ndarray, levels: tuple, axis_bits: tuple) -> np.ndarray:
    rows, count = symbols.shape
    total = axis_bits[0] + axis_bits[1]
    out = np.empty(rows * count * total, np.float32)
    values, nearest = np.empty(symbols.size, np.float32), np.empty((2, symbols.size), np.float32)
    flat = symbols.reshape(symbols.size)
    for axis in range(2):
        for i in range(flat.size):
            values[i] = flat[i].imag if axis else flat[i].real
        for bit in range(axis_bits[axis]):
            nearest[:] = 1e30
            for label in range(levels[axis].size):
                level, best = levels[axis][label], nearest[label >> axis_bits[axis] - 1 - bit & 1]
                for i in range(flat.size):
                    best[i] = min(best[i], (values[i] - level) * (values[i] - level))
            for row in range(rows):
                precision = np.float32(1 / max(variances[row], 1 / _LARGEST_LLR))
                for i in range(row * count, (row + 1) * count):
                    out[i * total + axis * axis_bits[0] + bit] = (nearest[0, i] - nearest[1, i]) * precision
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
