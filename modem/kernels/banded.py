"""The equalizer's kernels. Complex vectors are eight real parts, then eight imaginary parts."""

from typing import Any

import numpy as np

from .vectors import LANES, batch_kernel, fill8, fill32, kernel, load8, load32, maximum, store

_NEGLIGIBLE_TAIL = 0.01  # of the noise, on each side


@kernel
def _significant(weights: np.ndarray, power: np.ndarray) -> tuple[int, int]:
    """The range of taps that matter against unit noise."""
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
def varying_taps(weights: np.ndarray, shapes: int, functions: np.ndarray) -> np.ndarray:
    """(taps, real and imaginary, times) from the first `shapes` of (taps, J) weights and (J, times) functions."""
    count, size = weights.shape[0], functions.shape[1]
    taps = np.empty((count, 2, size), np.float32)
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
def solve(
    taps: np.ndarray,
    first_rows: np.ndarray,
    observed: np.ndarray,
    mean: np.ndarray,
    variances: np.ndarray,
    blocks: tuple,
) -> tuple[np.ndarray, np.ndarray]:
    """x = A⁻¹ Gᴴ (u − G mean) and diag A⁻¹, with A = GᴴG + diag(1 / variances) = L D Lᴴ banded.

    The band of A⁻¹ follows from L by Takahashi's recurrence. x is held conjugated, so that one dot product serves.
    """
    times, delay_rows, unknowns, keep_from, keep_to = blocks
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


@batch_kernel
def solve_frames(
    weights: np.ndarray,
    shapes: np.ndarray,
    basis: np.ndarray,
    power: np.ndarray,
    first_rows: np.ndarray,
    observed: np.ndarray,
    mean: np.ndarray,
    variances: np.ndarray,
    blocks: tuple,
) -> tuple[np.ndarray, np.ndarray]:
    """`solve` for frames whose taps are their `weights` on the first `shapes` functions of one basis."""
    corrections = np.empty((shapes.size, mean.size), np.complex64)
    posteriors = np.empty((shapes.size, variances.size), np.float32)
    for i in range(shapes.size):
        start, stop = _significant(weights[i], power)
        taps = varying_taps(weights[i, start:stop], shapes[i], basis)
        correction, posterior = solve(taps, first_rows + start, observed[i], mean, variances, blocks)
        for n in range(correction.size):
            corrections[i, n] = correction[n]
        for k in range(posterior.size):
            posteriors[i, k] = posterior[k]
    return corrections, posteriors
