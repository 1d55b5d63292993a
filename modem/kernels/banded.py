"""Banded MMSE for u = G v + unit white noise: x = A⁻¹ Gᴴ (u − G mean), with A = GᴴG + diag(1 / prior variances).

Sixteen blocks are solved at once, one in each lane. x is held conjugated, so that one dot product serves every step.

A fractional delay has long tails, and the work grows with the square of their length. So on a strong frame only the
core of the taps is factored, and one step of iterative refinement with all of them brings its solution to theirs.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .expansion import LANES, NEGLIGIBLE_TAIL, BlockBasis, Expansion, expand, get, put, tap_powers, without_tails
from .memory import empty, zeros
from .vectors import batch_kernel, fill16, greater_bits, inner_kernel, load16, maximum, store, sum_items

# For a channel of power P, a tail beside the core is under this share of P, and under this times √P. The step then
# leaves the errors' variance within 0.01 dB of MMSE's, on average over fading.
_TAIL_SHARE, _TAIL_OVER_ROOT = 5e-4, 0.01
_LEAST_TAIL_TAPS = 4  # fewer do not repay the step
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
    amplitude: float  # of a symbol in v: the results are for symbols of unit energy

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        columns: np.ndarray,
        run_length: int,
        unknowns: int,
        kept: range,
        are_neighbours: bool = False,
        amplitude: float = 1.0,
    ) -> "BlockShape":
        rows, columns = np.ascontiguousarray(rows, np.uint32), np.ascontiguousarray(columns, np.uint32)
        runs = columns // np.uint32(run_length)
        return cls(rows, columns, runs, unknowns, kept.start, kept.stop, are_neighbours, amplitude)


class _Taps(NamedTuple):
    """Some of G's taps: column c has `length` of them from channel[c · stride + skipped] on."""

    stride: int
    skipped: int
    length: int
    lag: int  # the first falls on the column's first row plus this


_ONE_FRAME = Expansion(
    np.zeros(1, int), np.zeros(1, int), np.zeros((1, 0, 0), np.complex64), np.zeros(1, int), 0, np.zeros(0, np.float32)
)
_NO_BASIS = BlockBasis.plain(np.zeros((0, 0, 0, LANES), np.float32))
NO_CHANNELS = np.zeros((0, 0, 2, LANES), np.float32)


def as_lanes(taps: np.ndarray) -> np.ndarray:
    """Complex (groups, columns, taps, lanes) gains in the form that `solve` takes."""
    return np.stack([taps.real, taps.imag], axis=-2, dtype=np.float32).reshape(len(taps), -1, 2, LANES)


def solve_one(taps: np.ndarray, observed: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`solve` for one block with a prior mean of zero. Column c has its (columns, taps) from row c on."""
    count = len(taps)
    rows, columns = (np.arange(size).repeat(LANES).reshape(1, size, LANES) for size in (observed.size, count))
    channel, shape = (
        as_lanes(taps[None, :, :, None].repeat(LANES, axis=3)),
        BlockShape.of(rows, columns, 1, count, range(count)),
    )
    x, errors, mean = np.empty(count, np.complex64), np.empty(count, np.float32), np.zeros(count, np.complex64)
    solve(
        channel, np.arange(count), observed.astype(np.complex64), mean, variances.astype(np.float32), shape, x, errors
    )
    return x, errors


def solve(channels: np.ndarray, first_rows: np.ndarray, *frame: Any) -> None:
    """`solve_frames` from `observed` on, for one frame whose G comes from `as_lanes`."""
    arguments = (each if isinstance(each, BlockShape) else each[None] for each in frame)
    solve_frames(_ONE_FRAME, _NO_BASIS, channels, first_rows, *arguments)


@batch_kernel
def solve_frames(
    expansion: Expansion,
    basis: BlockBasis,
    channels: np.ndarray,
    first_rows: np.ndarray,
    observed: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    shape: BlockShape,
    corrections: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Fill in the `corrections` to the prior `means` of v, and the variances of their `errors` for each run.

    MMSE shrinks a run towards its prior by diag A⁻¹ / (prior variance), and that is undone. The results cover the first
    runs of v, which must be those that are solved for. `observed` is u, and `variances` are the prior's for each run.
    All have a row for each frame, but one row of priors serves all. `first_rows` is the observed row that each
    column's first tap falls on. Ready `channels` from `as_lanes` may stand in for the expansion and its `basis`;
    otherwise pass `NO_CHANNELS`.
    """
    columns, unknowns, rows = first_rows.size, shape.unknowns, shape.rows.shape[1]
    most = expansion.weights.shape[1] + channels.shape[1] // columns  # taps; one of the two is empty
    widest = min(most, unknowns) - 1
    pad = 2 * most + abs(first_rows[0]) + abs(first_rows[-1] - rows) + abs(first_rows[-2])
    residual = zeros((rows + 2 * pad, 2, LANES), np.float32)  # u − G mean, with `pad` zeros on each side
    lower = empty((max(unknowns * (widest + 1) + widest, basis.patterns.shape[2] * most), 2, LANES), np.float32)
    channel = empty((max(columns * most, unknowns * (2 * widest + 1) + widest), 2, LANES), np.float32)
    x, step = empty((unknowns, 2, LANES), np.float32), empty((unknowns, 2, LANES), np.float32)
    scratch = empty((columns, 2, LANES), np.float32)
    pivots, diagonal = empty((unknowns, LANES), np.float32), empty((unknowns, LANES), np.float32)
    known = empty((len(shape.rows), columns, 2, LANES), np.float32)  # the prior
    precisions = empty((len(shape.rows), unknowns, LANES), np.float32)
    powers, posteriors = empty(most, np.float32), empty(corrections.shape[1], np.float32)
    for i in range(expansion.frames.size):
        frame, member, power, error = expansion.frames[i], expansion.members[i], 0.0, 0.0
        prior, weights, count = min(frame, len(means) - 1), expansion.weights[member], expansion.counts[member]
        start, stop = first, last = 0, most
        if weights.size:
            power = tap_powers(weights, count, expansion.power, powers)
            start, stop = without_tails(powers, NEGLIGIBLE_TAIL)
            first, last = without_tails(powers, min(_TAIL_SHARE * power, _TAIL_OVER_ROOT * math.sqrt(power)))
            if stop - start - (last - first) < _LEAST_TAIL_TAPS:
                first, last = start, stop
        whole = _Taps(stop - start, 0, stop - start, start)
        core, band = _Taps(whole.stride, first - start, last - first, first), min(last - first, unknowns) - 1
        for group in range(len(shape.rows)):
            if weights.size:
                expand(weights[start:stop], count, power, basis, group, lower, channel)
            else:
                for n in range(0, 32 * columns * most, LANES):
                    store(channel, n, load16(channels[group], n))
            _gather(observed[frame], shape.rows[group], residual, pad)
            precision = precisions[group]
            if i == 0 or len(means) > 1:
                _gather(means[prior], shape.columns[group], known[group], 0)
                for c in range(unknowns):
                    for lane in range(LANES):
                        precision[c, lane] = np.float32(1) / variances[prior, shape.runs[group, c, lane]]
            _take_off(channel, whole, first_rows, known[group], 1, residual, pad)
            _factor(channel, core, first_rows, rows, precision, lower, pivots, scratch)
            for n in range(0, x.size, LANES):
                store(x, n, fill16(0))
            inverts = not (shape.are_neighbours and group % _NEIGHBOURS and error < _STRONG * variances[prior, 0])
            for is_last in range(core.length == whole.length, 2):
                taps, top = (whole, shape.keep_from) if is_last else (core, 0)
                _forward_substitute(channel, taps, first_rows, residual, pad, precision, x, lower, band, step)
                # G has served by the last round, and A⁻¹ takes its place in the processor's cache.
                _back_substitute(lower, pivots, band, top, step, inverts and is_last > 0, channel, diagonal, scratch)
                for n in range(32 * top, x.size, LANES):
                    store(x, n, load16(x, n) + load16(step, n))
                if not is_last:
                    _take_off(channel, whole, first_rows, x, -1, residual, pad)
            error = _scatter(
                x, diagonal, shape.columns[group], shape.keep_from, shape.keep_to, corrections[frame], posteriors
            )
        _unbias(posteriors, variances[prior], shape.amplitude, corrections[frame], errors[frame])


@inner_kernel
def _unbias(posteriors: np.ndarray, variances: np.ndarray, amplitude: float, x: np.ndarray, errors: np.ndarray) -> None:
    run_length = x.size // errors.size
    for run in range(errors.size):
        total = np.float32(0)
        for n in range(run_length):
            total += posteriors[np.uint64(run * run_length + n)]
        scale = np.float32(1 / (amplitude * max(1 - total / (run_length * variances[run]), 1e-5)))
        errors[run] = total * scale / (run_length * amplitude)
        for n in range(run_length):
            at = np.uint64(run * run_length + n)
            x[at] = complex(x[at].real * scale, x[at].imag * scale)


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
    diagonal: np.ndarray,
    places: np.ndarray,
    start: int,
    stop: int,
    correction: np.ndarray,
    posteriors: np.ndarray,
) -> float:
    """Put x and diag A⁻¹ from `start` up to `stop` at their `places` in v. Returns the mean of the latter."""
    total = fill16(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        for lane in range(LANES):
            correction[places[i, lane]] = complex(x[i, 0, lane], -x[i, 1, lane])
            posteriors[places[i, lane]] = diagonal[i, lane]
        total = total + load16(diagonal[i], 0)
    return sum_items(total) / (LANES * (stop - start))


@inner_kernel
def _take_off(
    channel: np.ndarray,
    taps: _Taps,
    first_rows: np.ndarray,
    symbols: np.ndarray,
    sign: int,
    residual: np.ndarray,
    pad: int,
) -> None:
    """Take what these `taps` make of the `symbols` off the `residual`. A `sign` of −1 conjugates the symbols."""
    for c in range(len(symbols)):
        vr, vi = get(symbols, c)
        if greater_bits(vr * vr + vi * vi, fill16(0)):
            vi, top = vi * fill16(sign), first_rows[c] + taps.lag
            for t in range(max(0, -top), min(taps.length, len(residual) - 2 * pad - top)):
                gr, gi = get(channel, c * taps.stride + taps.skipped + t)
                er, ei = get(residual, pad + top + t)
                put(residual, pad + top + t, er - gr * vr + gi * vi, ei - gr * vi - gi * vr)


@inner_kernel
def _factor(
    channel: np.ndarray,
    taps: _Taps,
    first_rows: np.ndarray,
    rows: int,
    precisions: np.ndarray,
    lower: np.ndarray,
    pivots: np.ndarray,
    scaled_row: np.ndarray,
) -> None:
    """A = L D Lᴴ, row by row: L[i, j] D[j] = A[i, j] − Σ_{k<j} L[i, k] D[k] conj(L[j, k]).

    A[i, j] is the inner product of two columns of G where they overlap. `scaled_row` holds L[i, k] D[k], and `pivots`
    gets 1 / D.
    """
    band = min(taps.length, len(pivots)) - 1
    for i in range(pivots.shape[0]):
        first, top = max(0, i - band), max(0, -first_rows[i] - taps.lag)
        at = taps.skipped + top
        for j in range(first, i + 1):
            overlap = min(taps.length - (i - j), rows - first_rows[i] - taps.lag) - top
            ar, ai = _dot(channel, j * taps.stride + i - j + at, channel, i * taps.stride + at, overlap)
            sr, si = _dot(scaled_row, first, lower, _lower_row(j, band) + first, j - first)
            if j < i:
                pivot = load16(pivots, LANES * j)
                put(scaled_row, j, ar - sr, ai - si)
                put(lower, _lower_row(i, band) + j, (ar - sr) * pivot, (ai - si) * pivot)
            else:
                store(pivots, LANES * i, fill16(1) / (maximum(ar - sr, fill16(0)) + load16(precisions, LANES * i)))


@inner_kernel
def _forward_substitute(
    channel: np.ndarray,
    taps: _Taps,
    first_rows: np.ndarray,
    residual: np.ndarray,
    pad: int,
    precisions: np.ndarray,
    x: np.ndarray,
    lower: np.ndarray,
    band: int,
    step: np.ndarray,
) -> None:
    """step = L⁻¹ (Gᴴ residual − precisions · x)."""
    for i in range(len(x)):
        first, (xr, xi), precision = max(0, i - band), get(x, i), load16(precisions, LANES * i)
        br, bi = _dot(channel, i * taps.stride + taps.skipped, residual, pad + first_rows[i] + taps.lag, taps.length)
        sr, si = _dot(step, first, lower, _lower_row(i, band) + first, i - first)
        put(step, i, br - precision * xr - sr, bi - precision * xi - si)


@inner_kernel
def _back_substitute(
    lower: np.ndarray,
    pivots: np.ndarray,
    band: int,
    stop: int,
    x: np.ndarray,
    inverts: bool,
    inverse: np.ndarray,
    diagonal: np.ndarray,
    column: np.ndarray,
) -> None:
    """From the last unknown down to `stop`: x = L⁻ᴴ D⁻¹ x, and if it `inverts`, the band of Z = A⁻¹ and its `diagonal`.

    By Takahashi's recurrence, Z[j, i] = δ_ij / D[i] − Σ_{k>i} Z[j, k] L[k, i] for j ≥ i. `column` holds conj(L[k, i]).
    """
    unknowns, zero = x.shape[0], fill16(0)
    for i in range(unknowns - 1, stop - 1, -1):
        count = min(band, unknowns - 1 - i)
        for t in range(count):
            lr, li = get(lower, _lower_row(i + 1 + t, band) + i)
            put(column, t, lr, zero - li)
        pivot = load16(pivots, LANES * i)
        xr, xi = get(x, i)
        sr, si = _dot(x, i + 1, column, 0, count)
        put(x, i, xr * pivot - sr, xi * pivot - si)
        if not inverts:
            continue
        own = _inverse_row(i, band)
        for j in range(i + 1, i + 1 + count):
            other = _inverse_row(j, band)
            sr, si = _dot(inverse, other + i + 1, column, 0, count)
            put(inverse, other + i, zero - sr, zero - si)
            put(inverse, own + j, zero - sr, si)
        store(diagonal, LANES * i, pivot - _dot(inverse, own + i + 1, column, 0, count)[0])
        put(inverse, own + i, load16(diagonal, LANES * i), zero)
