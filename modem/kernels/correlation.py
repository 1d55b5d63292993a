"""Sounds a channel by correlating a body with the symbols that are expected in it.

Signals here are planar, (2, bins) with the real parts first, and lie on a grid of whole strides with a margin of zeros
on each side, so that every loop runs over plain floats without a test for the ends.
"""

import numpy as np

from .vectors import kernel


@kernel
def correlate(
    body: np.ndarray,
    sent: np.ndarray,
    window: np.ndarray,
    taps: np.ndarray,
    first_tap: int,
    lags: np.ndarray,
    lead: int,
    stride: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The (lags, strides) samples s[d, q] = Σ_n w[n + d] e[n + d] conj(v[n]) / Σ w |v|², and each lag's noise variance.

    n runs over stride q, counted from `lead` bins before the body. v is `sent`, and e is what the (taps, 2, bins)
    `taps` of an earlier estimate leave unexplained of the `body`. The weight w is one over the power of e at that
    place in a stride: around an embedded pilot it is much lower than among the data.
    """
    size, strides = body.size, -(-(lead + body.size) // stride)
    margin = stride * (1 + (abs(first_tap) + taps.shape[0] + lags.size) // stride)
    error = _planar(body, margin + lead, strides * stride + 2 * margin)
    symbols = _planar(sent, lead, strides * stride)
    windowed = np.empty((2, size), np.float32)
    for n in range(size):
        windowed[0, n], windowed[1, n] = sent[n].real * window[n], sent[n].imag * window[n]
    _subtract_explained(error, margin + lead + first_tap, taps, windowed)
    weights, symbol_powers = _place_weights(error, margin + lead, windowed, window, lead, stride)
    for part in range(2):
        for start in range(0, error.shape[1], stride):
            run = error[part, start:]
            for place in range(stride):
                run[place] *= weights[place]

    samples, noise = np.empty((lags.size, strides), np.complex64), np.empty(lags.size)
    for d in range(lags.size):
        precision = 0.0
        for place in range(stride):
            precision += weights[(place + lags[d]) % stride] * symbol_powers[place]
        noise[d] = 1 / precision
        for q in range(strides):
            sent_at, heard_at = q * stride, margin + q * stride + lags[d]
            er, ei, vr, vi = error[0, heard_at:], error[1, heard_at:], symbols[0, sent_at:], symbols[1, sent_at:]
            real, imaginary = np.float32(0), np.float32(0)
            for n in range(stride):
                real += er[n] * vr[n] + ei[n] * vi[n]
                imaginary += ei[n] * vr[n] - er[n] * vi[n]
            samples[d, q] = complex(real, imaginary) / precision
    return samples, noise


@kernel
def _planar(values: np.ndarray, start: int, size: int) -> np.ndarray:
    planes = np.zeros((2, size), np.float32)
    real, imaginary = planes[0, start:], planes[1, start:]
    for n in range(values.size):
        real[n], imaginary[n] = values[n].real, values[n].imag
    return planes


@kernel
def _subtract_explained(error: np.ndarray, start: int, taps: np.ndarray, sent: np.ndarray) -> None:
    """error[start + t + n] −= taps[t, n] · sent[n]."""
    vr, vi = sent[0], sent[1]
    for t in range(taps.shape[0]):
        er, ei, gr, gi = error[0, start + t :], error[1, start + t :], taps[t, 0], taps[t, 1]
        for n in range(vr.size):
            er[n] -= gr[n] * vr[n] - gi[n] * vi[n]
            ei[n] -= gr[n] * vi[n] + gi[n] * vr[n]


@kernel
def _place_weights(
    error: np.ndarray, start: int, sent: np.ndarray, window: np.ndarray, lead: int, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each place in a stride: 1 / (the power of the error, at least the unit noise), and the sent power."""
    error_energy, sent_energy, window_energy = np.zeros(stride), np.zeros(stride), np.zeros(stride)
    for n in range(window.size):
        place = (lead + n) % stride
        window_energy[place] += window[n] ** 2
        error_energy[place] += window[n] ** 2 * (error[0, start + n] ** 2 + error[1, start + n] ** 2)
        sent_energy[place] += sent[0, n] ** 2 + sent[1, n] ** 2
    weights = np.empty(stride, np.float32)
    for place in range(stride):
        weights[place] = 1 / max(1.0, error_energy[place] / window_energy[place])
        sent_energy[place] /= window_energy[place]
    return weights, sent_energy
