"""MMSE before the last FFT, where the channel is a short time-varying filter: u = G v + white noise.

The period is cut into blocks of one shape, and eight blocks at a time share the lanes of a vector. Between embedded
pilots a block is one run of data rows. Without a guard, blocks overlap and only their middles are kept.
"""

from typing import Any

import numpy as np

from .layout import Layout
from .simd import LANES, fill8, kernel, load8, maximum, store

_BLOCK_BINS = 192
_OVERLAP_BINS = 20


class Blocks:
    """Block b observes the times starts[b] + rows, and models the symbols at starts[b] + columns.

    The first `unknowns` columns are consecutive and solved for; `kept` of them are this block's to report.
    """

    def __init__(self, layout: Layout, reach: int, skip_pilot_region: bool = False) -> None:
        waveform = layout.waveform
        if guard := waveform.guard_rows:
            count, starts = layout.n, layout.pilot_row + layout.m * np.arange(layout.n)
            middle = (guard.start + guard.stop) // 2
            self.rows = range(middle, middle + layout.m)
            if skip_pilot_region:
                self.rows = range(waveform.pilot_rows.stop, layout.m + waveform.pilot_rows.start)
            self.columns = np.array([*range(guard.stop, layout.m + guard.start), 0, layout.m])
            self.unknowns = self.columns.size - 2
            self.kept = range(self.unknowns)
        else:
            count = LANES * -(-layout.cells // (LANES * _BLOCK_BINS))
            length, overlap = -(-layout.cells // count), _OVERLAP_BINS + waveform.max_delay_bins
            starts = length * np.arange(count)
            self.rows = range(-overlap, length + overlap)
            self.columns = np.arange(-overlap - reach, length + overlap + reach)
            self.unknowns = self.columns.size
            self.kept = range(overlap + reach, overlap + reach + length)
        starts = np.resize(starts, (-(-count // LANES), 1, LANES))
        self.row_times = (starts + np.array(self.rows)[:, None]) % layout.cells
        self.column_times = (starts + self.columns[:, None]) % layout.cells
        self._column_rows = self.column_times % layout.m
        self._layout = layout
        self._noise_scale = (layout.folded_noise**-0.5).astype(np.float32)

    def arrange(self, basis: np.ndarray) -> np.ndarray:
        """A real (J, MN) basis of time variation in the order of the columns, scaled like the observations."""
        return (basis * self._noise_scale).take(self.column_times.ravel(), axis=1).astype(np.float32)

    def observe(self, period: np.ndarray) -> np.ndarray:
        """(..., groups, rows, lanes) of u, scaled so that the folded noise has one variance throughout."""
        return (period * self._noise_scale).take(self.row_times, axis=-1)

    def solve(
        self, taps: np.ndarray, first_tap: int, observed: np.ndarray, mean: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The MMSE correction to the prior `mean` of v, and each delay row's error variance, for unit noise.

        `taps` is (taps, real and imaginary, groups · columns · lanes), and `variances` the prior's for each delay row.
        """
        return _solve(
            taps,
            self.columns + (first_tap - self.rows.start),
            observed,
            mean,
            variances,
            self.column_times,
            self._column_rows,
            self.unknowns,
            self.kept.start,
            self.kept.stop,
        )


@kernel
def _get(array: np.ndarray, i: int) -> Any:
    return load8(array, 16 * i), load8(array, 16 * i + 8)


@kernel
def _put(array: np.ndarray, i: int, real: Any, imaginary: Any) -> None:
    store(array, 16 * i, real)
    store(array, 16 * i + 8, imaginary)


@kernel
def _dot(a: np.ndarray, i: int, b: np.ndarray, j: int, count: int) -> Any:
    """Σ_t a[i + t] conj(b[j + t])."""
    rr, ii, ir, ri = fill8(0), fill8(0), fill8(0), fill8(0)
    for t in range(count):
        ar, ai = load8(a, 16 * (i + t)), load8(a, 16 * (i + t) + 8)
        br, bi = load8(b, 16 * (j + t)), load8(b, 16 * (j + t) + 8)
        rr, ii, ir, ri = rr + ar * br, ii + ai * bi, ir + ai * br, ri + ar * bi
    return rr + ii, ir - ri


@kernel
def _solve(
    taps: np.ndarray,
    first_rows: np.ndarray,
    observed: np.ndarray,
    mean: np.ndarray,
    variances: np.ndarray,
    times: np.ndarray,
    delay_rows: np.ndarray,
    unknowns: int,
    keep_from: int,
    keep_to: int,
) -> tuple[np.ndarray, np.ndarray]:
    """x = A⁻¹ Gᴴ (u − G mean) and diag A⁻¹, with A = GᴴG + diag(1 / variances) = L D Lᴴ banded.

    The band of A⁻¹ follows from L by Takahashi's recurrence. x is held conjugated, so that one dot product serves.
    """
    length, plane = taps.shape[0], taps.shape[2]
    groups, rows, columns = observed.shape[0], observed.shape[1], first_rows.size
    band = min(length, unknowns) - 1
    pad = length + abs(first_rows[0]) + abs(first_rows[-1] - rows) + abs(first_rows[-2])
    error = np.zeros((rows + 2 * pad, 2, LANES), np.float32)
    g = np.empty((columns * length, 2, LANES), np.float32)
    lower = np.empty((unknowns * (band + 1) + band, 2, LANES), np.float32)
    inverse = np.empty((unknowns * (2 * band + 1) + band, 2, LANES), np.float32)
    x, line = np.empty((unknowns, 2, LANES), np.float32), np.empty((unknowns, 2, LANES), np.float32)
    pivots, precisions = np.empty((unknowns, LANES), np.float32), np.empty((columns, LANES), np.float32)
    prior = np.empty((columns, 2, LANES), np.float32)
    correction, spread = np.zeros(mean.size, np.complex64), np.zeros(mean.size, np.float32)
    zero = fill8(0)
    for group in range(groups):
        for r in range(rows):
            for lane in range(LANES):
                value = observed[group, r, lane]
                error[pad + r, 0, lane], error[pad + r, 1, lane] = value.real, value.imag
        for c in range(columns):
            for lane in range(LANES):
                value = mean[times[group, c, lane]]
                prior[c, 0, lane], prior[c, 1, lane] = value.real, value.imag
                precisions[c, lane] = variances[delay_rows[group, c, lane]]
        for c in range(columns):
            mr, mi = _get(prior, c)
            at = (group * columns + c) * LANES
            for t in range(length):
                r = first_rows[c] + t
                if 0 <= r < rows:
                    gr, gi = load8(taps, 2 * t * plane + at), load8(taps, (2 * t + 1) * plane + at)
                    er, ei = _get(error, pad + r)
                    _put(error, pad + r, er - gr * mr + gi * mi, ei - gr * mi - gi * mr)
                    _put(g, c * length + t, gr, gi)
                else:
                    _put(g, c * length + t, zero, zero)

        for i in range(unknowns):
            first, row = max(0, i - band), (i + 1) * band
            for j in range(first, i + 1):
                top = max(0, -first_rows[i])
                overlap = min(length - (i - j), rows - first_rows[i]) - top
                ar, ai = _dot(g, j * length + i - j + top, g, i * length + top, overlap)
                sr, si = _dot(line, first, lower, (j + 1) * band + first, j - first)
                if j < i:
                    pivot = load8(pivots, LANES * j)
                    _put(line, j, ar - sr, ai - si)
                    _put(lower, row + j, (ar - sr) * pivot, (ai - si) * pivot)
                else:
                    precision = fill8(1) / load8(precisions, LANES * i)
                    store(pivots, LANES * i, fill8(1) / (maximum(ar - sr, zero) + precision))
            br, bi = _dot(g, i * length, error, pad + first_rows[i], length)
            sr, si = _dot(x, first, lower, row + first, i - first)
            _put(x, i, br - sr, bi - si)

        for i in range(unknowns - 1, keep_from - 1, -1):
            count = min(band, unknowns - 1 - i)
            for t in range(count):
                lr, li = _get(lower, (i + t + 2) * band + i)
                _put(line, t, lr, zero - li)
            pivot = load8(pivots, LANES * i)
            xr, xi = _get(x, i)
            sr, si = _dot(x, i + 1, line, 0, count)
            _put(x, i, xr * pivot - sr, xi * pivot - si)
            own = (2 * i + 1) * band
            for j in range(i + 1, i + 1 + count):
                other = (2 * j + 1) * band
                sr, si = _dot(inverse, other + i + 1, line, 0, count)
                _put(inverse, other + i, zero - sr, zero - si)
                _put(inverse, own + j, zero - sr, si)
            _put(inverse, own + i, pivot - _dot(inverse, own + i + 1, line, 0, count)[0], zero)
            if i < keep_to:
                for lane in range(LANES):
                    correction[times[group, i, lane]] = complex(x[i, 0, lane], -x[i, 1, lane])
                    spread[times[group, i, lane]] = inverse[own + i, 0, lane]
    by_row = np.zeros(variances.size, np.float32)
    for period in spread.reshape(-1, variances.size):
        for k in range(variances.size):
            by_row[k] += period[k] * np.float32(variances.size / spread.size)
    return correction, by_row
