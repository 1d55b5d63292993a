"""The channel as the equalizer takes it: taps that vary over a basis of time functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.expansion import BlockBasis, Expansion
from modem.paths import Paths

from .blocks import Blocks

_MADE_AT_ONCE = 12


class Basis:
    """Real functions of the time a symbol is sent, with the window applied twice and folded.

    `make` gives the (J, MN) values of a slice of the `count` functions. On a large grid those take much memory, so they
    are made a few at a time, and kept only once asked for.
    """

    def __init__(self, make: Callable[[slice], np.ndarray], count: int, blocks: Blocks) -> None:
        self._make, self.power = make, np.empty(count, np.float32)
        self.arranged = BlockBasis.plain(blocks.room_for_basis(count))
        for first in range(0, count, _MADE_AT_ONCE):
            values = make(some := slice(first, first + _MADE_AT_ONCE))
            self.power[some] = np.vecdot(values, values) / values.shape[1]
            blocks.arrange(values, self.arranged.values[:, :, some])

    @classmethod
    def of_complex(cls, folded: np.ndarray, blocks: Blocks) -> "Basis":
        """The real parts, then the imaginary parts. Its weights come from `complex_weights`."""
        parts = np.concatenate([folded.real, folded.imag], dtype=np.float32)
        return cls(parts.__getitem__, len(parts), blocks)

    @cached_property
    def folded(self) -> np.ndarray:
        return self._make(slice(None))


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

    def plain_taps(self, plain: MatchedFilter, taps: np.ndarray, stride: int = 1) -> np.ndarray:
        """(taps, times) gains behind the paper's matched filter, at every `stride`-th time."""
        if self.reweigh:
            weights = self.reweigh(plain, taps)
            return weights @ self.basis.folded[: weights.shape[1], ::stride]
        own = self.weights @ self.basis.folded[:, ::stride]
        rows = taps - self.first_tap
        return own.take(rows, axis=0, mode="clip") * ((rows >= 0) & (rows < len(own)))[:, None]


class FrameTaps(ABC):
    """The `Taps` of several frames."""

    errors: np.ndarray | None = None  # the power of each estimate's own error, where that can outweigh the noise

    @abstractmethod
    def __getitem__(self, frame: int) -> Taps: ...

    @abstractmethod
    def of(self, frames: list[int]) -> Self: ...

    @abstractmethod
    def by_basis(self) -> Iterator[tuple[Basis, Expansion]]:
        """So that the frames of one basis go to a kernel in one call."""

    def source(self, frame: int) -> Paths | np.ndarray | None:
        return None

    def shapes(self, frame: int) -> int:
        """How many Doppler shapes were fitted, if any."""
        return 0


class ListedTaps(FrameTaps):
    def __init__(self, estimates: list[Taps]) -> None:
        self._estimates = estimates

    def __getitem__(self, frame: int) -> Taps:
        return self._estimates[frame]

    def of(self, frames: list[int]) -> Self:
        return type(self)([self._estimates[i] for i in frames])

    def by_basis(self) -> Iterator[tuple[Basis, Expansion]]:
        estimates = self._estimates
        for basis in {estimate.basis for estimate in estimates}:
            frames = [i for i, estimate in enumerate(estimates) if estimate.basis is basis]
            first, counts = estimates[frames[0]], [estimates[i].weights.shape[1] for i in frames]
            weights = np.zeros((len(frames), len(first.weights), max(counts)), np.complex64)
            for padded, i, count in zip(weights, frames, counts, strict=True):
                padded[:, :count] = estimates[i].weights
            members = np.arange(len(frames))
            yield basis, Expansion(np.array(frames), members, weights, np.array(counts), first.first_tap, basis.power)

    def source(self, frame: int) -> Paths | np.ndarray | None:
        return self._estimates[frame].source
