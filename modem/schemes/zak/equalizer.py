"""MMSE before the last FFT, where the channel is a short time-varying filter: u = G v + noise."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from modem.filters import MatchedFilter
from modem.kernels import banded

from .blocks import Blocks
from .taps import Taps

_WHITENING_ORDER = 10


class Equalizer:
    """For white noise of unit variance."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def solve_frames(
        self, estimates: Sequence[Taps], observed: np.ndarray, mean: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (frames, MN) MMSE corrections to the prior `mean` of v, and the (frames, M) error variances by delay row.

        `observed` comes from `Blocks.observe`, and `variances` are the prior's for each delay row.
        """
        corrections = np.empty((len(estimates), mean.size), np.complex64)
        posteriors = np.empty((len(estimates), variances.size), np.float32)
        for basis in {estimate.basis for estimate in estimates}:  # frames that share a basis go in one call
            members = [i for i, estimate in enumerate(estimates) if estimate.basis is basis]
            first = estimates[members[0]]
            counts = np.array([estimates[i].weights.shape[1] for i in members])
            weights = np.zeros((len(members), len(first.weights), counts.max()), np.complex64)
            for padded, i, count in zip(weights, members, counts, strict=True):
                padded[:, :count] = estimates[i].weights
            rows, shape = self._blocks.first_rows(first.first_tap), self._blocks.shape
            corrections[members], posteriors[members] = banded.solve_frames(
                weights, counts, basis.arranged, basis.power, rows, observed[members], mean, variances, shape
            )
        return corrections, posteriors


class ColouredEqualizer(Equalizer):
    """MMSE behind the plain matched filter.

    It whitens the noise of the rows that a block observes, by the inverse Cholesky factor of their covariance.
    """

    def __init__(self, blocks: Blocks, plain: MatchedFilter) -> None:
        super().__init__(blocks)
        covariance = scipy.linalg.toeplitz(plain.response(np.arange(len(blocks.rows))))
        factor = np.linalg.inv(np.linalg.cholesky(covariance))
        self._matrix = np.triu(factor, -_WHITENING_ORDER).astype(np.float32)

    def solve_frames(
        self, estimates: Sequence[Taps], observed: np.ndarray, mean: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        blocks, solutions = self._blocks, []
        for estimate, rows in zip(estimates, self._matrix @ observed, strict=True):
            taps, first_rows = self._whitened_taps(estimate), blocks.first_rows(estimate.first_tap)
            solutions.append(banded.solve(taps, first_rows, rows, mean, variances, blocks.shape))
        corrections, posteriors = zip(*solutions, strict=True)
        return np.array(corrections), np.array(posteriors)

    def _whitened_taps(self, estimate: Taps) -> np.ndarray:
        first_tap, weights = estimate.first_tap, estimate.weights
        taps = banded.varying_taps(weights, weights.shape[1], estimate.basis.arranged)[
            ..., : self._blocks.column_times.size
        ]
        blocks, count = self._blocks, len(taps)
        # Row of each (column, tap); a tap outside the observed rows meets the zero border.
        rows = blocks.columns[:, None] + first_tap - blocks.rows.start + np.arange(count + _WHITENING_ORDER)
        rows = np.clip(rows, -1, len(blocks.rows)) + 1
        mixing = np.pad(self._matrix, 1)[rows[:, :, None], rows[:, None, :count]]
        groups, columns, lanes = blocks.column_times.shape
        by_column = taps.reshape(count, 2 * groups, columns, lanes).transpose(2, 0, 1, 3).reshape(columns, count, -1)
        mixed = (mixing @ by_column).reshape(columns, -1, 2 * groups, lanes)
        return np.ascontiguousarray(mixed.transpose(1, 2, 0, 3)).reshape(count + _WHITENING_ORDER, 2, -1)
