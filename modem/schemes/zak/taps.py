"""The channel as the equalizer takes it: taps that vary over a basis of time functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from modem.filters import MatchedFilter
from modem.paths import Paths

from .blocks import Blocks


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
class Taps:
    """A symbol sent at time m reaches u[m + first_tap + d] with the gain Σ_j weights[d, j] · basis[j, m].

    Gains are for unit noise.
    """

    first_tap: int
    weights: np.ndarray
    basis: Basis
    # The weights of given taps behind another filter, where the estimator has a model that can tell.
    reweigh: Callable[[MatchedFilter, np.ndarray], np.ndarray] | None = None
    source: Paths | np.ndarray | None = None  # what an estimator returned, if that was in the paper's terms
    error: float = 0.0  # the power of the estimate's own error, where that can outweigh the noise

    def plain_taps(self, plain: MatchedFilter, taps: np.ndarray, stride: int = 1) -> np.ndarray:
        """(taps, times) gains behind the paper's matched filter, at every `stride`-th time."""
        if self.reweigh:
            weights = self.reweigh(plain, taps)
            return weights @ self.basis.folded[: weights.shape[1], ::stride]
        own = self.weights @ self.basis.folded[:, ::stride]
        rows = taps - self.first_tap
        return own.take(rows, axis=0, mode="clip") * ((rows >= 0) & (rows < len(own)))[:, None]
