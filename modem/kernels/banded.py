"""Banded MMSE for u = G v + unit white noise: x = A⁻¹ Gᴴ (u − G mean), with A = GᴴG + diag(1 / prior variances).

Sixteen blocks are solved at once, one in each lane. So a complex number here is sixteen real parts, then sixteen
imaginary parts. x is held conjugated, so that one dot product serves every step.
"""

from typing import Any, NamedTuple

import numpy as np

from .vectors import batch_kernel, fill16, inner_kernel, kernel, load16, maximum, store

LANES = 16
_NEGLIGIBLE_TAIL = 0.01  # of the noise, on each side
# diag A⁻¹ is a third of the work. Where it is this small beside the prior, no decision hangs on it, and so that of one
# group stands for its next neighbours.
_STRONG, _NEIGHBOURS = 0.02, 3


class BlockShape(NamedTuple):
    """Each block has the same columns. The first `unknowns` are solved for, and the rest, its pilots, are known.

    v is laid out as equal runs of symbols that share a prior variance.
    """

    rows: np.ndarray  # (groups, rows, lanes) uint32: the index into u of each observed row
    columns: np.ndarray  # (groups, columns, lanes) uint32: the index into v of each column
    runs: np.ndarray  # the same, of its run
    unknowns: int
    keep_from: int  # the unknowns that the block reports
    keep_to: int
    are_neighbours: bool  # a lane holds the same runs in each group, through nearly the same channel

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        columns: np.ndarray,
        run_length: int,
        unknowns: int,
        kept: range,
        are_neighbours: bool = False,
    ) -> "BlockShape":
        rows, columns = np.ascontiguousarray(rows, np.uint32), np.ascontiguousarray(columns, np.uint32)
        return cls(rows, columns, columns // np.uint32(run_length), unknowns, kept.start, kept.stop, are_neighbours)


def as_lanes(taps: np.ndarray) -> np.ndarray:
    """Complex (groups, columns, taps, lanes) gains in the form that `solve` takes."""
    return np.stack([taps.real, taps.imag], axis=-2, dtype=np.float32).reshape(len(taps), -1, 2, LANES)


def solve_one(taps: np.ndarray, observed: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and diag A⁻¹ for one block with a prior mean of zero. Column c has its (columns, taps) from row c on."""
    count = len(taps)
    rows, columns = (np.arange(size).repeat(LANES).reshape(1, size, LANES) for size in (observed.size, count))
    channel, shape = (
        as_lanes(taps[None, :, :, None].repeat(LANES, axis=3)),
        BlockShape.of(rows, columns, 1, count, range(count)),
    )
    x, posterior = np.zeros(count, np.complex64), np.empty(count, np.float32)
    solve(
        channel,
        np.arange(count),
        observed.astype(np.complex64),
        x.copy(),
        variances.astype(np.float32),
        shape,
        x,
        posterior,
    )
    return x, posterior


@kernel
def significant_taps(weights: np.ndarray, power: np.ndarray) -> tuple[int, int]:
    """The range of taps that matter against unit noise, for (taps, J) weights on functions of that (J,) power."""
    energies = np.empty(weights.shape[0])
    for d in range(weights.shape[0]):
        energy = 0.0
        for j in range(weights.shape[1]):
            energy += (weights[d, j].real * weights[d, j].real + weights[d, j].imag * weights[d, j].imag) * power[j]
        energies[d] = energy
    start, stop = 0, energies.size - 1
    while start < stop and energies[start] < _NEGLIGIBLE_TAIL:
        start += 1
        energies[start] += energies[start - 1]
    while start < stop and energies[stop] < _NEGLIGIBLE_TAIL:
        stop -= 1
        energies[stop] += energies[stop + 1]
    return start, stop + 1


@batch_kernel
def solve_frames(
    weights: np.ndarray,
    shapes: np.ndarray,
    basis: np.ndarray,
    power: np.ndarray,
    first_rows: np.ndarray,
    frames: np.ndarray,
    observed: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    shape: BlockShape,
    corrections: np.ndarray,
    posteriors: np.ndarray,
) -> None:
    """`solve` for those rows of `observed`, `means` and `variances` that `frames` names, into the same rows of the last
    two. One row of priors serves all frames.

    A frame's taps are its (taps, J) `weights` on the first `shapes` functions of the (groups · columns, J, lanes)
    `basis`, which have that (J,) `power`.
    """
    for i in range(frames.size):
        frame, prior = frames[i], min(frames[i], len(means) - 1)
        start, stop = significant_taps(weights[i], power)
        rows, channel = np.empty_like(first_rows), np.empty((len(basis) * (stop - start), 2, LANES), np.float32)
        for c in range(rows.size):
            rows[c] = first_rows[c] + start
        _expand(weights[i], start, stop, shapes[i], basis, channel)
        by_group = channel.reshape(len(shape.columns), -1, 2, LANES)
        solve(
            by_group,
            rows,
            observed[frame],
            means[prior],
            variances[prior],
            shape,
            corrections[frame],
            posteriors[frame],
        )


@inner_kernel
def _expand(weights: np.ndarray, start: int, stop: int, shapes: int, basis: np.ndarray, channel: np.ndarray) -> None:
    """Each column's taps from `start` up to `stop`, two at a time: Σ_j weights[d, j] · basis[column, j]."""
    for column in range(len(basis)):
        for d in range(start, stop, 2):
            e = min(d + 1, stop - 1)
            dr, di, er, ei = fill16(0), fill16(0), fill16(0), fill16(0)
            for j in range(shapes):
                values = load16(basis, LANES * (column * basis.shape[1] + j))
                first, second = weights[np.uint64(d), j], weights[np.uint64(e), j]
                dr, di = dr + values * fill16(first.real), di + values * fill16(first.imag)
                er, ei = er + values * fill16(second.real), ei + values * fill16(second.imag)
            _put(channel, column * (stop - start) + d - start, dr, di)
            _put(channel, column * (stop - start) + e - start, er, ei)


@kernel
def solve(
    channels: np.ndarray,
    first_rows: np.ndarray,
    observed: np.ndarray,
    mean: np.ndarray,
    variances: np.ndarray,
    shape: BlockShape,
    correction: np.ndarray,
    posterior: np.ndarray,
) -> None:
    """Fill in the `correction` x to the prior `mean` of v, and the `posterior` diag A⁻¹ averaged over each run.

    `channels` is G from `as_lanes`, and is overwritten. `first_rows` is the observed row that each column's first tap
    falls on, `observed` is u, and `variances` are the prior's for each run. Where nothing is solved for, x stays.
    """
    length, unknowns = channels.shape[1] // first_rows.size, shape.unknowns
    rows, band = shape.rows.shape[1], min(length, unknowns) - 1
    pad = length + abs(first_rows[0]) + abs(first_rows[-1] - rows) + abs(first_rows[-2])
    residual = np.zeros((rows + 2 * pad, 2, LANES), np.float32)  # u − G mean, with `pad` zeros on each side
    lower = np.empty((unknowns * (band + 1) + band, 2, LANES), np.float32)
    inverse = np.empty((unknowns * (2 * band + 1) + band, 2, LANES), np.float32)
    x, scratch = np.empty((unknowns, 2, LANES), np.float32), np.empty((first_rows.size, 2, LANES), np.float32)
    pivots, errors = np.empty((unknowns, LANES), np.float32), np.zeros(mean.size, np.float32)
    error = 0.0
    for group in range(len(channels)):
        channel, columns = channels[group], shape.columns[group]
        _gather(observed, shape.rows[group], residual, pad)
        _gather(mean, columns, scratch, 0)
        _take_off_means(channel, first_rows, rows, scratch, residual, pad)
        for i in range(unknowns):
            for lane in range(LANES):
                pivots[i, lane] = variances[shape.runs[group, i, lane]]
        _factor(channel, first_rows, rows, band, lower, pivots, scratch)
        _forward_substitute(channel, first_rows, residual, pad, lower, band, x)
        inverts = not (shape.are_neighbours and group % _NEIGHBOURS and error < _STRONG * variances[0])
        _back_substitute(lower, pivots, band, shape.keep_from, x, inverts, inverse, scratch)
        error = _scatter(x, inverse, band, columns, shape.keep_from, shape.keep_to, correction, errors)
    run_length = errors.size // variances.size
    for run in range(variances.size):
        total = np.float32(0)
        for n in range(run_length):
            total += errors[np.uint64(run * run_length + n)]
        posterior[run] = total / run_length


@inner_kernel
def _get(array: np.ndarray, i: int) -> Any:
    return load16(array, 32 * i), load16(array, 32 * i + 16)


@inner_kernel
def _put(array: np.ndarray, i: int, real: Any, imaginary: Any) -> None:
    store(array, 32 * i, real)
    store(array, 32 * i + 16, imaginary)


@inner_kernel
def _dot(a: np.ndarray, i: int, b: np.ndarray, j: int, count: int) -> Any:
    """Σ_t a[i + t] conj(b[j + t])."""
    rr, ii, ir, ri = fill16(0), fill16(0), fill16(0), fill16(0)
    for t in range(count):
        ar, ai = load16(a, 32 * (i + t)), load16(a, 32 * (i + t) + 16)
        br, bi = load16(b, 32 * (j + t)), load16(b, 32 * (j + t) + 16)
        rr, ii, ir, ri = rr + ar * br, ii + ai * bi, ir + ai * br, ri + ar * bi
    return rr + ii, ir - ri


@inner_kernel
def _lower_row(i: int, band: int) -> int:
    """L[i, j] is stored at this plus j, for j from i − band to i."""
    return (i + 1) * band


@inner_kernel
def _inverse_row(i: int, band: int) -> int:
    """A⁻¹[i, j] is stored at this plus j, for j within `band` of i."""
    return (2 * i + 1) * band


@inner_kernel
def _gather(values: np.ndarray, places: np.ndarray, lanes: np.ndarray, first: int) -> None:
    """lanes[first + i] = values[places[i]]."""
    for i in range(len(places)):
        for lane in range(LANES):
            value, row = values[places[i, lane]], np.uint64(first + i)
            lanes[row, 0, lane], lanes[row, 1, lane] = value.real, value.imag


@inner_kernel
def _scatter(
    x: np.ndarray,
    inverse: np.ndarray,
    band: int,
    places: np.ndarray,
    start: int,
    stop: int,
    correction: np.ndarray,
    errors: np.ndarray,
) -> float:
    """Put x and diag A⁻¹ from `start` up to `stop` at their `places` in v. Returns the mean of the latter."""
    total = np.float32(0)
    for i in range(start, stop):
        row, diagonal = np.uint64(i), np.uint64(_inverse_row(i, band) + i)
        for lane in range(LANES):
            correction[places[row, lane]] = complex(x[row, 0, lane], -x[row, 1, lane])
            errors[places[row, lane]] = inverse[diagonal, 0, lane]
            total += inverse[diagonal, 0, lane]
    return float(total / (LANES * (stop - start)))


@inner_kernel
def _take_off_means(
    channel: np.ndarray, first_rows: np.ndarray, rows: int, means: np.ndarray, residual: np.ndarray, pad: int
) -> None:
    """Take G mean off the `residual`, and clear the taps that fall outside the observed rows."""
    length = channel.shape[0] // first_rows.size
    for c in range(first_rows.size):
        mr, mi = _get(means, c)
        for t in range(length):
            r = first_rows[c] + t
            if 0 <= r < rows:
                gr, gi = _get(channel, c * length + t)
                er, ei = _get(residual, pad + r)
                _put(residual, pad + r, er - gr * mr + gi * mi, ei - gr * mi - gi * mr)
            else:
                _put(channel, c * length + t, fill16(0), fill16(0))


@inner_kernel
def _factor(
    channel: np.ndarray,
    first_rows: np.ndarray,
    rows: int,
    band: int,
    lower: np.ndarray,
    pivots: np.ndarray,
    scaled_row: np.ndarray,
) -> None:
    """A = L D Lᴴ, row by row: L[i, j] D[j] = A[i, j] − Σ_{k<j} L[i, k] D[k] conj(L[j, k]).

    A[i, j] is the inner product of two columns of G where they overlap. `scaled_row` holds L[i, k] D[k].
    `pivots` comes with the prior variances, and leaves with 1 / D.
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
                precision = fill16(1) / load16(pivots, LANES * i)
                store(pivots, LANES * i, fill16(1) / (maximum(ar - sr, fill16(0)) + precision))


@inner_kernel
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


@inner_kernel
def _back_substitute(
    lower: np.ndarray,
    pivots: np.ndarray,
    band: int,
    stop: int,
    x: np.ndarray,
    inverts: bool,
    inverse: np.ndarray,
    column: np.ndarray,
) -> None:
    """From the last unknown down to `stop`: x = L⁻ᴴ D⁻¹ x, and if it `inverts`, the band of Z = A⁻¹.

    By Takahashi's recurrence, Z[j, i] = δ_ij / D[i] − Σ_{k>i} Z[j, k] L[k, i] for j ≥ i. `column` holds conj(L[k, i]).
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
        if not inverts:
            continue
        own = _inverse_row(i, band)
        for j in range(i + 1, i + 1 + count):
            other = _inverse_row(j, band)
            sr, si = _dot(inverse, other + i + 1, column, 0, count)
            _put(inverse, other + i, zero - sr, zero - si)
            _put(inverse, own + j, zero - sr, si)
        _put(inverse, own + i, pivot - _dot(inverse, own + i + 1, column, 0, count)[0], zero)
