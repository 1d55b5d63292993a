"""Banded MMSE for u = G v + unit white noise: x = A⁻¹ Gᴴ (u − G mean), with A = GᴴG + diag(1 / prior variances).

Sixteen blocks are solved at once, one in each lane. So a complex number here is sixteen real parts, then sixteen
imaginary parts. x is held conjugated, so that one dot product serves every step.
"""

from typing import Any, NamedTuple

import numpy as np

from .vectors import batch_kernel, fill16, fill32, kernel, load16, load32, maximum, store

LANES = 16
_NEGLIGIBLE_TAIL = 0.01  # of the noise, on each side


class BlockShape(NamedTuple):
    """Each block has the same columns. The first `unknowns` are solved for, and the rest, its pilots, are known."""

    times: np.ndarray  # (groups, columns, lanes): the index into v of each column
    delay_rows: np.ndarray  # the same, modulo M
    unknowns: int
    keep_from: int  # the unknowns that the block reports
    keep_to: int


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
    return load16(array, 32 * i), load16(array, 32 * i + 16)


@kernel
def _put(array: np.ndarray, i: int, real: Any, imaginary: Any) -> None:
    store(array, 32 * i, real)
    store(array, 32 * i + 16, imaginary)


@kernel
def _dot(a: np.ndarray, i: int, b: np.ndarray, j: int, count: int) -> Any:
    """Σ_t a[i + t] conj(b[j + t])."""
    rr, ii, ir, ri = fill16(0), fill16(0), fill16(0), fill16(0)
    for t in range(count):
        ar, ai = load16(a, 32 * (i + t)), load16(a, 32 * (i + t) + 16)
        br, bi = load16(b, 32 * (j + t)), load16(b, 32 * (j + t) + 16)
        rr, ii, ir, ri = rr + ar * br, ii + ai * bi, ir + ai * br, ri + ar * bi
    return rr + ii, ir - ri


@kernel
def solve(
    taps: np.ndarray,
    first_rows: np.ndarray,
    observed: np.ndarray,
    mean: np.ndarray,
    variances: np.ndarray,
    shape: BlockShape,
) -> tuple[np.ndarray, np.ndarray]:
    """The (MN,) correction x to the prior `mean`, and the error variance diag A⁻¹ averaged over each delay row.

    `taps` is (taps, 2, groups · columns · lanes) from `varying_taps`, and `first_rows` the observed row that each
    column's first tap falls on. `observed` is (groups, rows, lanes), and `variances` the prior's for each delay row.
    """
    length, columns, unknowns = taps.shape[0], first_rows.size, shape.unknowns
    groups, rows = observed.shape[0], observed.shape[1]
    band = min(length, unknowns) - 1
    pad = length + abs(first_rows[0]) + abs(first_rows[-1] - rows) + abs(first_rows[-2])
    residual = np.zeros((rows + 2 * pad, 2, LANES), np.float32)  # u − G mean, with `pad` zeros on each side
    channel = np.empty((columns * length, 2, LANES), np.float32)  # G, as the taps of each column in turn
    lower = np.empty((unknowns * (band + 1) + band, 2, LANES), np.float32)
    inverse = np.empty((unknowns * (2 * band + 1) + band, 2, LANES), np.float32)
    x, scratch = np.empty((unknowns, 2, LANES), np.float32), np.empty((unknowns, 2, LANES), np.float32)
    pivots = np.empty((unknowns, LANES), np.float32)  # 1 / D
    means, priors = np.empty((columns, 2, LANES), np.float32), np.empty((columns, LANES), np.float32)
    correction, errors = np.zeros(mean.size, np.complex64), np.zeros(mean.size, np.float32)
    for group in range(groups):
        times, delay_rows = shape.times[group], shape.delay_rows[group]
        for r in range(rows):
            for lane in range(LANES):
                value = observed[group, r, lane]
                residual[pad + r, 0, lane], residual[pad + r, 1, lane] = value.real, value.imag
        for c in range(columns):
            for lane in range(LANES):
                value = mean[times[c, lane]]
                means[c, 0, lane], means[c, 1, lane] = value.real, value.imag
                priors[c, lane] = variances[delay_rows[c, lane]]

        _load_channel(taps, group, first_rows, rows, means, channel, residual, pad)
        _factor(channel, first_rows, rows, priors, band, lower, pivots, scratch)
        _forward_substitute(channel, first_rows, residual, pad, lower, band, x)
        _back_substitute(lower, pivots, band, shape.keep_from, x, inverse, scratch)

        for i in range(shape.keep_from, shape.keep_to):
            for lane in range(LANES):
                correction[times[i, lane]] = complex(x[i, 0, lane], -x[i, 1, lane])
                errors[times[i, lane]] = inverse[_inverse_row(i, band) + i, 0, lane]
    by_row = np.zeros(variances.size, np.float32)
    for period in errors.reshape(-1, variances.size):
        for k in range(variances.size):
            by_row[k] += period[k] * np.float32(variances.size / errors.size)
    return correction, by_row


@kernel
def _lower_row(i: int, band: int) -> int:
    """L[i, j] is stored at this plus j, for j from i − band to i."""
    return (i + 1) * band


@kernel
def _inverse_row(i: int, band: int) -> int:
    """A⁻¹[i, j] is stored at this plus j, for j within `band` of i."""
    return (2 * i + 1) * band


@kernel
def _load_channel(
    taps: np.ndarray,
    group: int,
    first_rows: np.ndarray,
    rows: int,
    means: np.ndarray,
    channel: np.ndarray,
    residual: np.ndarray,
    pad: int,
) -> None:
    """Copy a group's taps into `channel`, with zeros outside the observed rows, and take G mean off the `residual`."""
    length, plane, columns = taps.shape[0], taps.shape[2], first_rows.size
    for c in range(columns):
        mr, mi = _get(means, c)
        at = (group * columns + c) * LANES
        for t in range(length):
            r = first_rows[c] + t
            if 0 <= r < rows:
                gr, gi = load16(taps, 2 * t * plane + at), load16(taps, (2 * t + 1) * plane + at)
                er, ei = _get(residual, pad + r)
                _put(residual, pad + r, er - gr * mr + gi * mi, ei - gr * mi - gi * mr)
                _put(channel, c * length + t, gr, gi)
            else:
                _put(channel, c * length + t, fill16(0), fill16(0))


@kernel
def _factor(
    channel: np.ndarray,
    first_rows: np.ndarray,
    rows: int,
    priors: np.ndarray,
    band: int,
    lower: np.ndarray,
    pivots: np.ndarray,
    scaled_row: np.ndarray,
) -> None:
    """A = L D Lᴴ, row by row: L[i, j] D[j] = A[i, j] − Σ_{k<j} L[i, k] D[k] conj(L[j, k]).

    A[i, j] is the inner product of two columns of G where they overlap. `scaled_row` holds L[i, k] D[k].
    """
    length = channel.shape[0] // first_rows.size
    for i in range(pivots.shape[0]):
        first, top = max(0, i - band), max(0, -first_rows[i])
        for j in range(first, i + 1):
            overlap = min(length - (i - j), rows - first_rows[i]) - top
            ar, ai = _dot(channel, j * length + i - j + top, channel, i * length + top, overlap)
            sr, si = _dot(scaled_row, first, lower, _lower_row(j, band) + first, j - first)
            if j < i:
                pivot = load16(pivots, LANES * j)
                _put(scaled_row, j, ar - sr, ai - si)
                _put(lower, _lower_row(i, band) + j, (ar - sr) * pivot, (ai - si) * pivot)
            else:
                precision = fill16(1) / load16(priors, LANES * i)
                store(pivots, LANES * i, fill16(1) / (maximum(ar - sr, fill16(0)) + precision))


@kernel
def _forward_substitute(
    channel: np.ndarray,
    first_rows: np.ndarray,
    residual: np.ndarray,
    pad: int,
    lower: np.ndarray,
    band: int,
    x: np.ndarray,
) -> None:
    """x = L⁻¹ Gᴴ residual."""
    length = channel.shape[0] // first_rows.size
    for i in range(x.shape[0]):
        first = max(0, i - band)
        br, bi = _dot(channel, i * length, residual, pad + first_rows[i], length)
        sr, si = _dot(x, first, lower, _lower_row(i, band) + first, i - first)
        _put(x, i, br - sr, bi - si)


@kernel
def _back_substitute(
    lower: np.ndarray, pivots: np.ndarray, band: int, stop: int, x: np.ndarray, inverse: np.ndarray, column: np.ndarray
) -> None:
    """From the last unknown down to `stop`: x = L⁻ᴴ D⁻¹ x, and the band of Z = A⁻¹ by Takahashi's recurrence.

    That is Z[j, i] = δ_ij / D[i] − Σ_{k>i} Z[j, k] L[k, i] for j ≥ i. `column` holds conj(L[k, i]).
    """
    unknowns, zero = x.shape[0], fill16(0)
    for i in range(unknowns - 1, stop - 1, -1):
        count = min(band, unknowns - 1 - i)
        for t in range(count):
            lr, li = _get(lower, _lower_row(i + 1 + t, band) + i)
            _put(column, t, lr, zero - li)
        pivot = load16(pivots, LANES * i)
        xr, xi = _get(x, i)
        sr, si = _dot(x, i + 1, column, 0, count)
        _put(x, i, xr * pivot - sr, xi * pivot - si)
        own = _inverse_row(i, band)
        for j in range(i + 1, i + 1 + count):
            other = _inverse_row(j, band)
            sr, si = _dot(inverse, other + i + 1, column, 0, count)
            _put(inverse, other + i, zero - sr, zero - si)
            _put(inverse, own + j, zero - sr, si)
        _put(inverse, own + i, pivot - _dot(inverse, own + i + 1, column, 0, count)[0], zero)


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
    shape: BlockShape,
) -> tuple[np.ndarray, np.ndarray]:
    """`solve` for frames whose taps are their `weights` on the first `shapes` functions of one basis."""
    corrections = np.empty((shapes.size, mean.size), np.complex64)
    posteriors = np.empty((shapes.size, variances.size), np.float32)
    for i in range(shapes.size):
        start, stop = _significant(weights[i], power)
        taps = varying_taps(weights[i, start:stop], shapes[i], basis)
        correction, posterior = solve(taps, first_rows + start, observed[i], mean, variances, shape)
        for n in range(correction.size):
            corrections[i, n] = correction[n]
        for k in range(posterior.size):
            posteriors[i, k] = posterior[k]
    return corrections, posteriors
