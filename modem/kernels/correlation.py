"""Sounds a channel by correlating a body with the symbols that are expected in it.

Signals here are planar, (2, bins) with the real parts first, and lie on a grid of whole strides with a margin of zeros
on each side, so that every loop runs over plain floats without a test for the ends.
"""

import numpy as np

from .vectors import LANES, fill8, inner_kernel, kernel, load8, sum_pairs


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
) -> tuple[np.ndarray, np.ndarray]:
    """The (lags, strides) samples s[d, q] = p[d, q] + Σ_n w[n + d] e[n + d] conj(v[n]) / Σ w |v|², and their noise.

    n runs over stride q, counted from `lead` bins before the body. v is `sent`. An earlier estimate has the (taps, 2,
    bins) `taps` from `first_tap` on, which leave e of the `body` unexplained, and the (taps, 2, strides) samples p that
    are `predicted`. The weight w is one over the power of e at that place in a stride: around an embedded pilot it is
    much lower than among the data.
    """
    strides = -(-(lead + body.size) // stride)
    margin = stride * (1 + (abs(first_tap) + len(taps) + lags.size) // stride)
    error = np.zeros((2, strides * stride + 2 * margin), np.float32)
    symbols, windowed = np.zeros((2, strides * stride), np.float32), np.zeros((2, body.size), np.float32)
    _place(body, sent, window, error[0, margin + lead :], error[1, margin + lead :], symbols, lead, windowed)
    _subtract_explained(error, margin + lead + first_tap, taps, windowed)
    weights, powers, scratch = np.zeros(stride), np.zeros(stride), np.zeros(stride)
    _place_weights(error, margin + lead, windowed, window, lead, weights, powers, scratch)
    samples, noise = np.empty((lags.size, strides), np.complex64), np.empty(lags.size)
    for d in range(lags.size):
        precision = 0.0
        for place in range(stride):
            precision += weights[(place + lags[d]) % stride] * powers[place]
        noise[d], tap = 1 / precision, lags[d] - first_tap
        for q in range(strides):
            real, imaginary = inner_product(error, margin + q * stride + lags[d], symbols, q * stride, stride)
            real, imaginary = real * noise[d], imaginary * noise[d]
            if 0 <= tap < len(taps):
                real, imaginary = real + predicted[tap, 0, q], imaginary + predicted[tap, 1, q]
            samples[d, q] = complex(real, imaginary)
    return samples, noise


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
    for t in range(taps.shape[0]):
        er, ei, gr, gi = error[0, start + t :], error[1, start + t :], taps[t, 0], taps[t, 1]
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
