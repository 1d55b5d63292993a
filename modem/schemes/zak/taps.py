"""The channel as the equalizer takes it: taps that vary over a basis of time functions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from modem.filters import MatchedFilter
from modem.paths import Paths

from .blocks import Blocks


class Basis:
    """Real functions of the time a symbol is sent, with the window applied twice and folded.

    `make` gives their (J, MN) values. On a large grid those take much memory, so they are kept only once asked for.
    """

    def __init__(self, make: Callable[[], np.ndarray], blocks: Blocks) -> None:
        self._make, values = make, make()
        self.arranged, self.power = blocks.arrange(values), np.vecdot(values, values) / np.float32(values.shape[1])

    @classmethod
    def of_complex(cls, folded: np.ndarray, blocks: Blocks) -> "Basis":
        """The real parts, then the imaginary parts. Its weights come from `complex_weights`."""
        return cls(lambda: np.concatenate([folded.real, folded.imag], dtype=np.float32), blocks)

    @cached_property
    def folded(self) -> np.ndarray:
        return self._make()


def planar(weights: np.ndarray) -> np.ndarray:
    """(2 · taps, J): the real and the imaginary part of each tap's weights in turn."""
    return weights.view(np.float32).reshape(len(weights), -1, 2).swapaxes(1, 2).reshape(2 * len(weights), -1)


def complex_weights(weights: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.concatenate([weights, 1j * weights], axis=1), np.complex64)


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


def by_basis(estimates: Sequence[Taps]) -> Iterator[tuple[Taps, np.ndarray, np.ndarray, np.ndarray]]:
    """For each basis, so that its frames go to a kernel in one call: the first of their estimates, their indices, their
    (frames, taps, J) weights, and how many of the J each one uses."""
    for basis in {estimate.basis for estimate in estimates}:
        frames = [i for i, estimate in enumerate(estimates) if estimate.basis is basis]
        first, counts = estimates[frames[0]], [estimates[i].weights.shape[1] for i in frames]
        weights = np.zeros((len(frames), len(first.weights), max(counts)), np.complex64)
        for padded, i, count in zip(weights, frames, counts, strict=True):
            padded[:, :count] = estimates[i].weights
        yield first, np.array(frames), weights, np.array(counts)
