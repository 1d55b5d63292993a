"""The paper's model-free estimate, ĥ[k, l] = y[k + k_p, l + l_p] exp(−j2π k_p l / MN), and its coloured noise."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from modem.filters import MatchedFilter
from modem.kernels.banded import varying_taps

from ..equalizer import Blocks
from ..layout import Layout
from ..taps import Basis, Estimate, complex_weights
from ..transform import zak

_WHITENING_ORDER = 10


class ReadOff:
    def __init__(self, layout: Layout, blocks: Blocks, rows: range) -> None:
        self._layout, self._rows = layout, rows
        dopplers = np.arange(layout.n) - layout.n // 2
        self._basis = Basis.of_complex(
            np.exp(2j * np.pi / layout.cells * np.outer(dopplers, np.arange(layout.cells))), blocks
        )
        energy = layout.cells * (layout.waveform.pilot_to_data_ratio if layout.waveform.pilot == "embedded" else 1)
        wraps, self._grid_rows = np.divmod(np.array(rows) + layout.pilot_row, layout.m)
        turns = np.outer(wraps, np.arange(layout.n)) / layout.n - layout.pilot_row * dopplers / layout.cells
        self._scale = np.exp(2j * np.pi * turns) / np.sqrt(energy)

    def estimate(self, body: np.ndarray) -> Estimate:
        cells = zak(self._layout.fold(body), self._layout.m)[self._grid_rows]
        return Estimate(self._rows.start, complex_weights(cells * self._scale), self._basis)


class ColouredEqualizer:
    """MMSE behind the plain matched filter.

    It whitens the noise of the rows that a block observes, by the inverse Cholesky factor of their covariance.
    """

    def __init__(self, plain: MatchedFilter, blocks: Blocks) -> None:
        self._blocks = blocks
        covariance = scipy.linalg.toeplitz(plain.response(np.arange(len(blocks.rows))))
        factor = np.linalg.inv(np.linalg.cholesky(covariance))
        self._matrix = np.triu(factor, -_WHITENING_ORDER).astype(np.float32)

    def solve_frames(
        self, estimates: Sequence[Estimate], observed: np.ndarray, mean: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Blocks.solve_frames`."""
        corrections, posteriors = zip(
            *(
                self._blocks.solve(self._whitened_taps(estimate), estimate.first_tap, rows, mean, variances)
                for estimate, rows in zip(estimates, self._matrix @ observed, strict=True)
            ),
            strict=True,
        )
        return np.array(corrections), np.array(posteriors)

    def _whitened_taps(self, estimate: Estimate) -> np.ndarray:
        first_tap, weights = estimate.first_tap, estimate.weights
        taps = varying_taps(weights, weights.shape[1], estimate.basis.arranged)[..., : self._blocks.column_times.size]
        blocks, count = self._blocks, len(taps)
        # Row of each (column, tap); a tap outside the observed rows meets the zero border.
        rows = blocks.columns[:, None] + first_tap - blocks.rows.start + np.arange(count + _WHITENING_ORDER)
        rows = np.clip(rows, -1, len(blocks.rows)) + 1
        mixing = np.pad(self._matrix, 1)[rows[:, :, None], rows[:, None, :count]]
        groups, columns, lanes = blocks.column_times.shape
        by_column = taps.reshape(count, 2 * groups, columns, lanes).transpose(2, 0, 1, 3).reshape(columns, count, -1)
        mixed = (mixing @ by_column).reshape(columns, -1, 2 * groups, lanes)
        return np.ascontiguousarray(mixed.transpose(1, 2, 0, 3)).reshape(count + _WHITENING_ORDER, 2, -1)
