"""Picks single paths out of a map over delay and Doppler, by Tipping and Faul's fast sparse Bayesian learning.

The map holds q = φᴴC⁻¹y for the response φ of each delay and Doppler, where C is the covariance of the noise and of the
paths picked so far. With s = φᴴC⁻¹φ, the likeliest power of one more path is γ = (|q|² − s) / s². Adding it changes C⁻¹
by one outer product, and so q and s everywhere.
"""

import numpy as np

from .vectors import kernel


@kernel
def pursue(
    correlations: np.ndarray, across: np.ndarray, along: np.ndarray, threshold: float, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and LMMSE gains of the paths whose |q|² / s passes `threshold`, up to `most` of them.

    `correlations` is the (delays, Dopplers) map φᴴy under unit noise. Two responses have the real inner product
    across[row, other row] · along[Dopplers − 1 + column − other column].
    """
    delays, dopplers = correlations.shape
    size, flat = delays * dopplers, correlations.reshape(-1)
    real, imaginary, spans = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    for i in range(size):
        real[i], imaginary[i] = flat[i].real, flat[i].imag
    for row in range(delays):
        spans[row * dopplers : (row + 1) * dopplers] = across[row, row] * along[dopplers - 1]
    least_span = np.float32(1e-3 * across[0, 0] * along[dopplers - 1])  # float32 cannot follow s further down
    overlaps, scores = np.empty((most, size), np.float32), np.empty(size, np.float32)
    places, powers, weights, count = np.empty(most, np.int64), np.empty(most), np.empty(most, np.float32), 0
    while count < most:
        for i in range(size):
            scores[i] = (real[i] * real[i] + imaginary[i] * imaginary[i]) / max(spans[i], least_span)
        best = scores.view(np.int32).argmax()  # floats that are not negative sort as their bits do
        if not scores[best] > threshold:
            break
        span = max(spans[best], least_span)
        places[count], powers[count] = best, (scores[best] - 1) / span
        weights[count] = (1 - 1 / scores[best]) / span  # 1 / (1/γ + s)
        own, shifted = overlaps[count], along[dopplers - 1 - best % dopplers :]  # φᴴC⁻¹φ_best
        for row in range(delays):
            part, scale = own[row * dopplers :], across[row, best // dopplers]
            for column in range(dopplers):
                part[column] = scale * shifted[column]
        for earlier in range(count):
            other, scale = overlaps[earlier], weights[earlier] * overlaps[earlier, best]
            for i in range(size):
                own[i] -= scale * other[i]
        weight = weights[count]
        step_real, step_imaginary = weight * real[best], weight * imaginary[best]
        for i in range(size):
            real[i] -= step_real * own[i]
            imaginary[i] -= step_imaginary * own[i]
            spans[i] -= weight * own[i] * own[i]
        count += 1
    gains = np.empty(count, np.complex64)
    for path in range(count):
        gains[path] = complex(real[places[path]], imaginary[places[path]]) * powers[path]
    return places[:count] // dopplers, places[:count] % dopplers, gains
