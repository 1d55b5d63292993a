"""MMSE before the last FFT, where the channel is a short time-varying filter: u = G v + noise."""

import numpy as np
import scipy.linalg

from modem.filters import MatchedFilter
from modem.kernels import banded

from .blocks import Blocks
from .taps import FrameTaps, Taps, planar

_WHITENING_ORDER = 10


class Equalizer:
    """For white noise of unit variance."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def solve_frames(
        self, estimates: FrameTaps, bodies: np.ndarray, means: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased (frames, data rows, N) corrections to the prior of v, and the variance of each row's error.

        The prior has (frames, M, N) `means` as from `Layout.rows_of` and (frames, M) `variances`, or one frame of each
        for all. The results are for symbols of unit energy.
        """
        blocks, frames = self._blocks, len(bodies)
        corrections = np.empty((frames, blocks.data_rows, means.shape[2]), np.complex64)
        errors, flat_means = np.empty(corrections.shape[:2], np.float32), means.reshape(len(means), -1)
        self._solve(estimates, blocks.observe(bodies), flat_means, variances, corrections.reshape(frames, -1), errors)
        return corrections, errors

    def _solve(
        self,
        estimates: FrameTaps,
        observed: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        corrections: np.ndarray,
        errors: np.ndarray,
    ) -> None:
        blocks, scales = self._blocks, None
        if estimates.errors is not None and estimates.errors.max() > 1:  # that error then takes the place of the noise
            scales = np.maximum(estimates.errors, 1, dtype=np.float32) ** -0.5
            observed.view(np.float32)[...] *= scales[:, None]
        for basis, taps in estimates.by_basis():
            if scales is not None:
                weights = taps.weights[taps.members] * scales[taps.frames, None, None]
                taps = taps._replace(members=np.arange(len(weights)), weights=weights, counts=taps.counts[taps.members])
            channels = taps, basis.arranged, banded.NO_CHANNELS, blocks.first_rows(taps.first_tap)
            banded.solve_frames(*channels, observed, means, variances, blocks.shape, corrections, errors)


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
        estimates: FrameTaps,
        observed: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        corrections: np.ndarray,
        errors: np.ndarray,
    ) -> None:
        whitened = (self._matrix @ observed.take(self._blocks.shape.rows, axis=1)).reshape(len(observed), -1)
        for i, own in enumerate(whitened):
            estimate, prior = estimates[i], i % len(means)
            channel = self._whitened_taps(estimate), self._blocks.first_rows(estimate.first_tap)
            banded.solve(*channel, own, means[prior], variances[prior], self._shape, corrections[i], errors[i])

    def _whitened_taps(self, estimate: Taps) -> np.ndarray:
        blocks, (count, shapes) = self._blocks, estimate.weights.shape
        groups, columns, lanes = blocks.shape.columns.shape
        taps = planar(estimate.weights) @ estimate.basis.arranged.values[:, :, :shapes]
        # Row of each (column, tap); a tap outside the observed rows meets the zero border.
        rows = blocks.columns[:, None] + estimate.first_tap - blocks.rows.start + np.arange(count + _WHITENING_ORDER)
        rows = np.clip(rows, -1, len(blocks.rows)) + 1
        mixing = np.pad(self._matrix, 1)[rows[:, :, None], rows[:, None, :count]]
        return (mixing @ taps.reshape(groups, columns, count, 2 * lanes)).reshape(groups, -1, 2, lanes)
