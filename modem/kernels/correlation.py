"""Sounds a channel by correlating a body with the symbols that are expected in it.

Signals here are planar, (2, bins) with the real parts first, and lie on a grid of whole strides with a margin of zeros
on each side, so that every loop runs over plain floats without a test for the ends.
"""

from typing import NamedTuple

import numpy as np

from .banded import significant_taps
from .vectors import LANES, batch_kernel, fill8, inner_kernel, kernel, load8, sum_pairs


class Earlier(NamedTuple):
    """Estimates of some frames: the gain of tap `first_tap` + d is Σ_j weights[frame, d, j] · shape_j(time)."""

    weights: np.ndarray  # (frames, taps, J)
    counts: np.ndarray  # (frames,): how many of the J each one uses
    first_tap: int
    power: np.ndarray  # (shapes,)
    over_body: np.ndarray  # (shapes, bins)
    sampled: np.ndarray  # (shapes, strides), as a sounding sees them


@batch_kernel
def correlate_again(
    earlier: Earlier,
    frames: np.ndarray,
    bodies: np.ndarray,
    sent: np.ndarray,
    trust: np.ndarray,
    window: np.ndarray,
    lags: np.ndarray,
    lead: int,
    stride: int,
    samples: np.ndarray,
    noise: np.ndarray,
) -> None:
    """`correlate` those rows of `bodies` and `sent` that `frames` names, into the same rows of `samples` and `noise`.

    Only the `earlier` taps that matter take part, and what they predict is scaled by each frame's `trust`.
    """
    for i in range(frames.size):
        frame, count = frames[i], earlier.counts[i]
        start, stop = significant_taps(earlier.weights[i], earlier.power)
        weights, trusted = np.empty((2 * (stop - start), count), np.float32), trust[frame]
        for d in range(stop - start):
            for j in range(count):
                weight = earlier.weights[i, start + d, j]
                weights[2 * d, j], weights[2 * d + 1, j] = weight.real, weight.imag
        taps, predicted = np.dot(weights, earlier.over_body[:count]), np.dot(weights, earlier.sampled[:count])
        for part in range(len(predicted)):
            for q in range(predicted.shape[1]):
                predicted[part, q] *= trusted
        first_tap = earlier.first_tap + start
        correlate(
            bodies[frame],
            sent[frame],
            window,
            taps,
            predicted,
            first_tap,
            lags,
            lead,
            stride,
            samples[frame],
            noise[frame],
        )


@kernel
def correlate(
    body: np.ndarray,
    sent: np.ndarray,
    window: np.ndarray,
    taps: np.ndarray,
    predicted: np.ndarray,
    first_tap: int,
    lags: np.ndarray,
    lead: int,
    stride: int,
    samples: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Fill in samples[d, q] = p[d, q] + Σ_n w[n + d] e[n + d] conj(v[n]) / Σ w |v|², and the `noise` of each lag d.

    n runs over stride q, counted from `lead` bins before the body. v is `sent`. An earlier estimate has the (2 · taps,
    bins) `taps` from `first_tap` on, which leave e of the `body` unexplained, and the (2 · taps, strides) samples p
    that are `predicted`. The weight w is one over the power of e at that place in a stride: around an embedded pilot it
    is much lower than among the data.
    """
    strides, tap_count = samples.shape[1], len(taps) // 2
    margin = stride * (1 + (abs(first_tap) + tap_count + lags.size) // stride)
    error = np.zeros((2, strides * stride + 2 * margin), np.float32)
    symbols, windowed = np.zeros((2, strides * stride), np.float32), np.zeros((2, body.size), np.float32)
    _place(body, sent, window, error[0, margin + lead :], error[1, margin + lead :], symbols, lead, windowed)
    _subtract_explained(error, margin + lead + first_tap, taps, windowed)
    weights, powers, scratch = np.zeros(stride), np.zeros(stride), np.zeros(stride)
    _place_weights(error, margin + lead, windowed, window, lead, weights, powers, scratch)
    for d in range(lags.size):
        precision = 0.0
        for place in range(stride):
            precision += weights[(place + lags[d]) % stride] * powers[place]
        noise[d], tap = 1 / precision, lags[d] - first_tap
        for q in range(strides):
            real, imaginary = inner_product(error, margin + q * stride + lags[d], symbols, q * stride, stride)
            real, imaginary = real * noise[d], imaginary * noise[d]
            if 0 <= tap < tap_count:
                real, imaginary = real + predicted[2 * tap, q], imaginary + predicted[2 * tap + 1, q]
            samples[d, q] = complex(real, imaginary)


@inner_kernel
def _place(
    body: np.ndarray,
    sent: np.ndarray,
    window: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
    symbols: np.ndarray,
    lead: int,
    windowed: np.ndarray,
) -> None:
    """Split the `body` into its parts, and what was `sent` into `symbols` after `lead` zeros and under the `window`."""
    for n in range(body.size):
        real[n], imaginary[n] = body[n].real, body[n].imag
    for n in range(body.size):
        symbols[0, np.uint64(lead + n)], symbols[1, np.uint64(lead + n)] = sent[n].real, sent[n].imag
    for n in range(body.size):
        windowed[0, n], windowed[1, n] = sent[n].real * window[n], sent[n].imag * window[n]


@inner_kernel
def _subtract_explained(error: np.ndarray, start: int, taps: np.ndarray, sent: np.ndarray) -> None:
    """error[start + t + n] −= taps[t, n] · sent[n]."""
    vr, vi = sent[0], sent[1]
    for t in range(len(taps) // 2):
        er, ei, gr, gi = error[0, start + t :], error[1, start + t :], taps[2 * t], taps[2 * t + 1]
        for n in range(vr.size):
            er[n] -= gr[n] * vr[n] - gi[n] * vi[n]
            ei[n] -= gr[n] * vi[n] + gi[n] * vr[n]


@inner_kernel
def _place_weights(
    error: np.ndarray,
    start: int,
    sent: np.ndarray,
    window: np.ndarray,
    lead: int,
    weights: np.ndarray,
    powers: np.ndarray,
    window_energy: np.ndarray,
) -> None:
    """For each place in a stride: `weights` = 1 / (the error's power, at least the unit noise), and the sent `powers`.

    The error is then multiplied by the weights. The last three arguments start as zeros.
    """
    stride, er, ei, place = weights.size, error[0, start:], error[1, start:], np.uint64(lead % weights.size)
    for n in range(window.size):
        energy = window[n] * window[n]
        window_energy[place] += energy
        weights[place] += energy * (er[n] * er[n] + ei[n] * ei[n])
        powers[place] += sent[0, n] * sent[0, n] + sent[1, n] * sent[1, n]
        place = np.uint64(0) if place == stride - 1 else place + np.uint64(1)
    for k in range(stride):
        weights[k], powers[k] = 1 / max(1.0, weights[k] / window_energy[k]), powers[k] / window_energy[k]
    for part in range(2):
        for first in range(0, error.shape[1], stride):
            run = error[part, first:]
            for k in range(stride):
                run[k] *= np.float32(weights[k])


@inner_kernel
def inner_product(a: np.ndarray, i: int, b: np.ndarray, j: int, count: int) -> tuple[float, float]:
    """The real and imaginary part of Σ_n a[i + n] conj(b[j + n]), for planar signals."""
    real, imaginary, whole = fill8(0), fill8(0), count - count % LANES
    for n in range(0, whole, LANES):
        ar, ai, br, bi = load8(a, i + n), load8(a, a.shape[1] + i + n), load8(b, j + n), load8(b, b.shape[1] + j + n)
        real, imaginary = real + (ar * br + ai * bi), imaginary + (ai * br - ar * bi)
    reals, imaginaries = sum_pairs(real), sum_pairs(imaginary)
    real_sum, imaginary_sum = reals[0] + reals[1], imaginaries[0] + imaginaries[1]
    for n in range(whole, count):
        real_sum += a[0, i + n] * b[0, j + n] + a[1, i + n] * b[1, j + n]
        imaginary_sum += a[1, i + n] * b[0, j + n] - a[0, i + n] * b[1, j + n]
    return real_sum, imaginary_sum
