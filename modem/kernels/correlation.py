"""Sounds a channel by correlating a body with the symbols that are expected in it.

Signals here are (stride, 2, columns): the real and the imaginary part of bin k + q · stride are at [k, :, q]. So the
lanes of a vector hold sixteen strides, and no sum runs across them.
"""

from typing import NamedTuple

import numpy as np

from .expansion import NEGLIGIBLE_TAIL, Expansion, tap_powers, without_tails
from .memory import empty, zeros
from .products import project
from .vectors import batch_kernel, fill16, inner_kernel, load16, store, sum_items


class Strides(NamedTuple):
    """A body cut into strides. The first three are (stride, columns), with whole `COLUMNS_AT_ONCE`."""

    bins: np.ndarray  # uint32: the index into the body, or 0 outside it
    symbols: np.ndarray  # uint32: the index of what was sent there
    window: np.ndarray  # 0 outside the body
    inside: np.ndarray  # 1 in the body, and 0 outside it
    lags: np.ndarray  # the taps that are sounded


class Nodes(NamedTuple):
    """Functions of time that turn by under half a cycle in a stride, so that a few nodes give their values in it."""

    values: np.ndarray  # (functions, (1 + nodes) · columns): as a sounding sees them, and then at each node
    between: np.ndarray  # (stride, nodes): what each node adds to a place in the stride


@batch_kernel
def correlate_frames(
    strides: Strides,
    earlier: Expansion,
    nodes: Nodes,
    bodies: np.ndarray,
    sent: np.ndarray,
    trust: np.ndarray,
    samples: np.ndarray,
    noise: np.ndarray,
) -> None:
    """samples[d, q] = p[d, q] + Σ_n w[n + d] e[n + d] conj(v[n]) / Σ w |v|², and the `noise` of each lag d.

    The last five have a row for each frame, but one row of `sent`, which is v, serves all. n runs over stride q. The
    `earlier` taps that matter, if there are any, leave e of the body unexplained, and predict p, scaled
    by the frame's `trust`. The weight w is one over the power of e at that place in a stride: around an embedded pilot
    it is much lower than among the data.
    """
    (stride, columns), lags, taps = strides.window.shape, strides.lags, earlier.weights.shape[1]
    margin = 16 * (1 + (abs(earlier.first_tap) + taps + lags.size) // (16 * stride))
    error, symbols = empty((stride, 2, columns + 2 * margin), np.float32), empty((stride, 2, columns), np.float32)
    gains, sums = empty((taps, 2, nodes.values.shape[1]), np.float32), empty((2, columns), np.float32)
    weights, powers, nothing = empty(stride, np.float64), empty(stride, np.float64), zeros((2, columns), np.float32)
    strengths = empty(taps, np.float32)
    for i in range(earlier.frames.size):
        frame, member, start, stop = earlier.frames[i], earlier.members[i], 0, 0
        _place(bodies[frame], strides.bins, strides.inside, margin, error)
        _place(sent[min(frame, len(sent) - 1)], strides.symbols, strides.inside, 0, symbols)
        if taps:
            tap_powers(earlier.weights[member], earlier.counts[member], earlier.power, strengths)
            start, stop = without_tails(strengths, NEGLIGIBLE_TAIL)
        for tap in range(start, stop):
            project(earlier.weights[member, tap], earlier.counts[member], nodes.values, 0, gains.shape[2], gains[tap])
            _subtract_explained(error, earlier.first_tap + tap, gains[tap], nodes.between, symbols, strides.window)
        _weigh_places(error, symbols, strides.window, weights, powers)
        for d in range(lags.size):
            noise[frame, d] = variance = _correlate(error, lags[d], symbols, weights, powers, sums)
            tap = lags[d] - earlier.first_tap
            predicted = gains[tap] if start <= tap < stop else nothing
            for q in range(samples.shape[2]):
                real = sums[0, q] * variance + trust[frame] * predicted[0, q]
                samples[frame, d, q] = complex(real, sums[1, q] * variance + trust[frame] * predicted[1, q])


@inner_kernel
def _place(values: np.ndarray, index: np.ndarray, inside: np.ndarray, margin: int, signal: np.ndarray) -> None:
    """The `values` at each `index`, with a `margin` of zeros on each side."""
    columns = index.shape[1]
    for k in range(len(index)):
        for part in range(2):
            for q in range(0, margin, 16):
                store(signal[k, part], q, fill16(0))
                store(signal[k, part], margin + columns + q, fill16(0))
        for q in range(columns):
            value, at = values[index[k, q]], np.uint64(margin + q)
            signal[k, 0, at], signal[k, 1, at] = value.real * inside[k, q], value.imag * inside[k, q]


@inner_kernel
def _row_start(error: np.ndarray, columns: int, place: int) -> int:
    """Where the real parts of a `place` begin, which may lie outside the stride."""
    stride, _, width = error.shape
    start = (width - columns) // 2
    while place < 0:
        place, start = place + stride, start - 1
    while place >= stride:
        place, start = place - stride, start + 1
    return 2 * width * place + start


@inner_kernel
def _subtract_explained(
    error: np.ndarray, lag: int, gains: np.ndarray, between: np.ndarray, symbols: np.ndarray, window: np.ndarray
) -> None:
    """e[n + lag] −= g[n] P[n] v[n], for one tap's `gains` at the nodes."""
    columns, width = window.shape[1], error.shape[2]
    for k in range(len(window)):
        at = _row_start(error, columns, k + lag)
        for q in range(0, columns, 16):
            gr, gi = fill16(0), fill16(0)
            for node in range(between.shape[1]):
                share, place = fill16(between[k, node]), (1 + node) * columns + q
                gr, gi = gr + share * load16(gains, place), gi + share * load16(gains, gains.shape[1] + place)
            amplitude = load16(window[k], q)
            vr, vi = amplitude * load16(symbols[k], q), amplitude * load16(symbols[k], columns + q)
            store(error, at + q, load16(error, at + q) - gr * vr + gi * vi)
            store(error, at + width + q, load16(error, at + width + q) - gr * vi - gi * vr)


@inner_kernel
def _weigh_places(
    error: np.ndarray, symbols: np.ndarray, window: np.ndarray, weights: np.ndarray, powers: np.ndarray
) -> None:
    """For each place in a stride: `weights` = 1 / (the error's power, at least the unit noise), and the sent `powers`.

    The error is then multiplied by the weights.
    """
    columns, width = window.shape[1], error.shape[2]
    for k in range(len(window)):
        at, total, left, sent = _row_start(error, columns, k), fill16(0), fill16(0), fill16(0)
        for q in range(0, columns, 16):
            er, ei, vr, vi = (
                load16(error, at + q),
                load16(error, at + width + q),
                load16(symbols[k], q),
                load16(symbols[k], columns + q),
            )
            energy = load16(window[k], q) * load16(window[k], q)
            total, left, sent = total + energy, left + energy * (er * er + ei * ei), sent + energy * (vr * vr + vi * vi)
        weights[k], powers[k] = 1 / max(1.0, sum_items(left) / sum_items(total)), sum_items(sent) / sum_items(total)
        for q in range(0, 2 * width, 16):
            store(error[k], q, load16(error[k], q) * fill16(weights[k]))


@inner_kernel
def _correlate(
    error: np.ndarray, lag: int, symbols: np.ndarray, weights: np.ndarray, powers: np.ndarray, sums: np.ndarray
) -> float:
    """`sums` becomes Σ_n error[n + lag] conj(v[n]) over each stride. Returns 1 / Σ w |v|²."""
    (stride, _, columns), width, precision = symbols.shape, error.shape[2], 0.0
    for q in range(0, 2 * columns, 16):
        store(sums, q, fill16(0))
    place = lag % stride
    for k in range(stride):
        precision, place = precision + weights[place] * powers[k], place + 1 if place + 1 < stride else 0
        if powers[k] > 0:  # the guard holds nothing
            at = _row_start(error, columns, k + lag)
            for q in range(0, columns, 16):
                er, ei = load16(error, at + q), load16(error, at + width + q)
                vr, vi = load16(symbols[k], q), load16(symbols[k], columns + q)
                store(sums, q, load16(sums, q) + (er * vr + ei * vi))
                store(sums, columns + q, load16(sums, columns + q) + (ei * vr - er * vi))
    return 1 / precision
