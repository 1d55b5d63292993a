"""Taps that vary over a basis of time functions: tap d has the gain Σ_j weights[d, j] · function_j(t).

A block of the equalizer is so short that all the functions look alike in it. So a few patterns span them there, and
the taps are summed once for each pattern instead of once for each column.
"""

from typing import Any, NamedTuple

import numpy as np

from .memory import aligned_zeros
from .vectors import fill16, inner_kernel, load16, store

LANES = 16  # a block in each
NEGLIGIBLE_TAIL = 0.01  # of the noise, on each side
_NEGLIGIBLE_REST = 1e-3  # of the noise: what the patterns may leave out
_FINEST_REST = 1e-9  # of the channel, at the highest SNR
_MOST_PATTERNS = 16


class Expansion(NamedTuple):
    """The channels of some frames. Each has (taps, J) weights on the same functions of time."""

    frames: np.ndarray  # which frames
    members: np.ndarray  # their rows of the next two
    weights: np.ndarray  # (…, taps, J)
    counts: np.ndarray  # how many of the J are in use
    first_tap: int
    power: np.ndarray  # (J,) of each function


class BlockBasis(NamedTuple):
    """Function j is Σ_r patterns[group, column, r] · values[group, r, j]. Without patterns, r is the column."""

    values: np.ndarray  # (groups, R, J, lanes)
    patterns: np.ndarray  # (groups, columns, R, lanes), strongest first
    rests: np.ndarray  # (groups, R): the share of a function's power that the patterns up to r leave out, at most

    @classmethod
    def plain(cls, values: np.ndarray) -> "BlockBasis":
        return cls(values, np.zeros((0, 0, 0, LANES), np.float32), np.zeros((0, 0), np.float32))

    @classmethod
    def factored(cls, values: np.ndarray, power: np.ndarray) -> "BlockBasis":
        """By each block's singular vectors, if a few of those are enough. `power` is that of each function."""
        groups, columns, functions, _ = values.shape
        most, root = min(columns, functions, _MOST_PATTERNS), np.sqrt(power.astype(float))
        probes = np.random.default_rng(0).standard_normal((functions, most))
        patterns, mixed = np.empty((groups, LANES, columns, most)), np.empty((groups, LANES, most, functions))
        rests = np.empty((groups, most), np.float32)
        for group, blocks in enumerate(values):
            blocks = blocks.transpose(2, 0, 1) / root
            patterns[group] = np.linalg.svd(blocks @ probes, full_matrices=False)[0]
            mixed[group] = patterns[group].swapaxes(1, 2) @ blocks
            rest = np.square(blocks).sum(axis=(1, 2))[:, None] - np.square(mixed[group]).sum(axis=2).cumsum(axis=1)
            rests[group] = rest.max(axis=0) / (columns * functions)
        count = 1 + np.count_nonzero(rests.max(axis=0) > _FINEST_REST)
        if count > most:
            return cls.plain(values)
        return cls(_by_lane(mixed[:, :, :count] * root), _by_lane(patterns[..., :count]), rests[:, :count].copy())


def _by_lane(blocks: np.ndarray) -> np.ndarray:
    table = aligned_zeros((len(blocks), *blocks.shape[2:], LANES), np.float32)
    table[...] = np.moveaxis(blocks, 1, -1)
    return table


@inner_kernel
def get(array: np.ndarray, i: int) -> Any:
    """A complex number in each lane is sixteen real parts, then sixteen imaginary parts."""
    return load16(array, 32 * i), load16(array, 32 * i + 16)


@inner_kernel
def put(array: np.ndarray, i: int, real: Any, imaginary: Any) -> None:
    store(array, 32 * i, real)
    store(array, 32 * i + 16, imaginary)


@inner_kernel
def tap_powers(weights: np.ndarray, count: int, power: np.ndarray, powers: np.ndarray) -> float:
    """Fill in the `powers` of (taps, J) weights on `count` functions of that `power`. Returns their sum."""
    total = 0.0
    for d in range(len(weights)):
        own = np.float32(0)
        for j in range(count):
            own += (weights[d, j].real * weights[d, j].real + weights[d, j].imag * weights[d, j].imag) * power[j]
        powers[d], total = own, total + float(own)
    return total


@inner_kernel
def without_tails(powers: np.ndarray, limit: float) -> tuple[int, int]:
    """The range of taps that leaves less than `limit` of their `powers` on each side."""
    start, stop, early, late = 0, powers.size, powers[0], powers[-1]
    while start + 1 < stop and early < limit:
        start, early = start + 1, early + powers[start + 1]
    while start + 1 < stop and late < limit:
        stop, late = stop - 1, late + powers[stop - 2]
    return start, stop


@inner_kernel
def expand(
    weights: np.ndarray, count: int, power: float, basis: BlockBasis, group: int, room: np.ndarray, channel: np.ndarray
) -> None:
    """channel[column · taps + d] = tap d's gains in that column of a `group` of blocks.

    The (taps, J) `weights` are on `count` functions, and have that `power` over the noise. `room` is like `channel`.
    """
    (_, columns, most, _), taps, rank = basis.patterns.shape, len(weights), basis.values.shape[1]
    while most and rank > 1 and basis.rests[group, rank - 2] * power < _NEGLIGIBLE_REST:
        rank -= 1
    sums = room if most else channel
    for r in range(rank):
        values = basis.values[group, r]
        for d in range(0, taps, 2):
            e = min(d + 1, taps - 1)
            dr, di, er, ei = fill16(0), fill16(0), fill16(0), fill16(0)
            for j in range(count):
                value, upper, lower = load16(values, LANES * j), weights[np.uint64(d), j], weights[np.uint64(e), j]
                dr, di = dr + value * fill16(upper.real), di + value * fill16(upper.imag)
                er, ei = er + value * fill16(lower.real), ei + value * fill16(lower.imag)
            put(sums, r * taps + d, dr, di)
            put(sums, r * taps + e, er, ei)
    for column in range(0, columns, 2):
        other = min(column + 1, columns - 1)
        shares, other_shares = basis.patterns[group, column], basis.patterns[group, other]
        for d in range(taps):
            ar, ai, br, bi = fill16(0), fill16(0), fill16(0), fill16(0)
            for r in range(rank):
                real, imaginary = get(sums, r * taps + d)
                a, b = load16(shares, LANES * r), load16(other_shares, LANES * r)
                ar, ai, br, bi = ar + a * real, ai + a * imaginary, br + b * real, bi + b * imaginary
            put(channel, column * taps + d, ar, ai)
            put(channel, other * taps + d, br, bi)
