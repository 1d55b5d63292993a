"""What every estimator returns: the channel as taps that vary over a basis of time functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..equalizer import Blocks
from ..filters import MatchedFilter
from ..layout import Layout
from ..paths import Paths
from ..simd import fill32, kernel, load32, store

_NEGLIGIBLE_TAIL = 0.01  # of the noise, on each side


class Basis:
    """Real functions of the time a symbol is sent, (J, MN), with the window applied twice and folded."""

    def __init__(self, folded: np.ndarray, blocks: Blocks) -> None:
        self.folded = folded
        self._blocks = blocks

    @classmethod
    def of_complex(cls, folded: np.ndarray, blocks: Blocks) -> "Basis":
        """The real parts, then the imaginary parts. Its weights come from `complex_weights`."""
        return cls(np.concatenate([folded.real, folded.imag], dtype=np.float32), blocks)

    @cached_property
    def arranged(self) -> np.ndarray:
        return self._blocks.arrange(self.folded)

    @cached_property
    def power(self) -> np.ndarray:
        return (self.folded**2).mean(axis=1)


def complex_weights(weights: np.ndarray) -> np.ndarray:
    return np.concatenate([weights, 1j * weights], axis=1, dtype=np.complex64)


@dataclass
class Estimate:
    """A symbol sent at time m reaches u[m + first_tap + d] with the gain Σ_j weights[d, j] · basis[j, m]."""

    first_tap: int
    weights: np.ndarray
    basis: Basis
    # The weights of given taps behind another filter, where the estimator has a model that can tell.
    reweigh: Callable[[MatchedFilter, np.ndarray], np.ndarray] | None = None
    paths: Paths | None = None

    def significant_taps(self) -> tuple[int, np.ndarray]:
        """The first tap that matters against unit noise, and the taps from there as `Blocks.solve` takes them."""
        start, stop = _significant(self.weights, self.basis.power)
        return self.first_tap + start, varying_taps(self.weights[start:stop], self.basis.arranged)

    def plain_taps(self, plain: MatchedFilter, taps: np.ndarray, stride: int = 1) -> np.ndarray:
        """(taps, times) gains behind the paper's matched filter, at every `stride`-th time."""
        if self.reweigh:
            weights = self.reweigh(plain, taps)
        else:
            weights = (taps[:, None] == self.first_tap + np.arange(len(self.weights))).astype(np.float32) @ self.weights
        return weights @ self.basis.folded[: weights.shape[1], ::stride]


@kernel
def _significant(weights: np.ndarray, power: np.ndarray) -> tuple[int, int]:
    energies = np.zeros(weights.shape[0])
    for d in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            energies[d] += (weights[d, j].real ** 2 + weights[d, j].imag ** 2) * power[j]
    start, stop = 0, energies.size - 1
    while start < stop and energies[start] < _NEGLIGIBLE_TAIL:
        start += 1
        energies[start] += energies[start - 1]
    while start < stop and energies[stop] < _NEGLIGIBLE_TAIL:
        stop -= 1
        energies[stop] += energies[stop + 1]
    return start, stop + 1


@kernel
def varying_taps(weights: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """(taps, real and imaginary, times) from (taps, J) weights and at least J float32 functions of the times."""
    (count, shapes), size = weights.shape, functions.shape[1]
    taps = np.empty((count, 2, size), np.float32)
    if size < 32:
        taps[:] = 0
        for d, j, n in np.ndindex(count, shapes, size):
            taps[d, 0, n] += weights[d, j].real * functions[j, n]
            taps[d, 1, n] += weights[d, j].imag * functions[j, n]
        return taps
    for block in range(0, size, 32):
        at = min(block, size - 32)
        for d in range(count):
            real, imaginary = fill32(0), fill32(0)
            for j in range(shapes):
                values, weight = load32(functions, j * size + at), weights[d, j]
                real, imaginary = real + values * fill32(weight.real), imaginary + values * fill32(weight.imag)
            store(taps, 2 * d * size + at, real)
            store(taps, (2 * d + 1) * size + at, imaginary)
    return taps


def tap_reach(layout: Layout) -> int:
    """How far before and after the pilot's row an equalizer follows a response, in bins."""
    waveform = layout.waveform
    return waveform.max_delay_bins + min(24, max(10, waveform.delay_pulse.reach_bins))
