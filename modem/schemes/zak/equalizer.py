"""MMSE before the last FFT, where the channel is a short time-varying filter: u = G v + noise."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from modem.filters import MatchedFilter
from modem.kernels import banded

from .blocks import Blocks
from .taps import Taps, by_basis, planar

_WHITENING_ORDER = 10


class Equalizer:
    """For white noise of unit variance."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def solve_frames(
        self, estimates: Sequence[Taps], observed: np.ndarray, means: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (frames, M, N) MMSE corrections to the prior of v, and the (frames, M) error variances by delay row.

        `observed` comes from `Blocks.observe`. The prior has `means` and `variances` of the results' shapes, or one
        frame of each for all.
        """
        corrections = np.zeros((len(estimates), *means.shape[1:]), np.complex64)
        posteriors = np.empty(corrections.shape[:2], np.float32)
        flat_means, flat_corrections = means.reshape(len(means), -1), corrections.reshape(len(estimates), -1)
        self._solve(estimates, observed, flat_means, variances, flat_corrections, posteriors)
        return corrections, posteriors

    def _solve(
        self,
        estimates: Sequence[Taps],
        observed: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        corrections: np.ndarray,
        posteriors: np.ndarray,
    ) -> None:
        blocks = self._blocks
        for first, frames, weights, counts in by_basis(estimates):
            channels = weights, counts, first.basis.arranged, first.basis.power, blocks.first_rows(first.first_tap)
            banded.solve_frames(*channels, frames, observed, means, variances, blocks.shape, corrections, posteriors)


class ColouredEqualizer(Equalizer):
    """MMSE behind the plain matched filter.

    It whitens the noise of the rows that a block observes, by the inverse Cholesky factor of their covariance.
    """

    def __init__(self, blocks: Blocks, plain: MatchedFilter) -> None:
        super().__init__(blocks)
        covariance = scipy.linalg.toeplitz(plain.response(np.arange(len(blocks.rows))))
        factor = np.linalg.inv(np.linalg.cholesky(covariance))
        self._matrix = np.triu(factor, -_WHITENING_ORDER).astype(np.float32)
        rows = blocks.shape.rows
        self._shape = blocks.shape._replace(rows=np.arange(rows.size, dtype=rows.dtype).reshape(rows.shape))

    def _solve(
        self,
        estimates: Sequence[Taps],
        observed: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        corrections: np.ndarray,
        posteriors: np.ndarray,
    ) -> None:
        whitened = (self._matrix @ observed.take(self._blocks.shape.rows, axis=1)).reshape(len(observed), -1)
        for i, estimate in enumerate(estimates):
            channel, prior = (
                (self._whitened_taps(estimate), self._blocks.first_rows(estimate.first_tap)),
                i % len(means),
            )
            banded.solve(
                *channel, whitened[i], means[prior], variances[prior], self._shape, corrections[i], posteriors[i]
            )

    def _whitened_taps(self, estimate: Taps) -> np.ndarray:
        blocks, (count, shapes) = self._blocks, estimate.weights.shape
        groups, columns, lanes = blocks.shape.columns.shape
        taps = planar(estimate.weights) @ estimate.basis.arranged[:, :shapes]
        # Row of each (column, tap); a tap outside the observed rows meets the zero border.
        rows = blocks.columns[:, None] + estimate.first_tap - blocks.rows.start + np.arange(count + _WHITENING_ORDER)
        rows = np.clip(rows, -1, len(blocks.rows)) + 1
        mixing = np.pad(self._matrix, 1)[rows[:, :, None], rows[:, None, :count]]
        return (mixing @ taps.reshape(groups, columns, count, 2 * lanes)).reshape(groups, -1, 2, lanes)
