"""Picks single paths out of a map over delay and Doppler, by Tipping and Faul's fast sparse Bayesian learning.

The map holds q = φᴴC⁻¹y for the response φ of each delay and Doppler, where C is the covariance of the noise and of the
paths picked so far. With s = φᴴC⁻¹φ, the likeliest power of one more path is γ = (|q|² − s) / s². Adding it changes C⁻¹
by one outer product, and so q and s everywhere.
"""

import numpy as np

from .memory import empty, zeros
from .vectors import kernel


@kernel
def pursue(
    samples: np.ndarray,
    precisions: np.ndarray,
    atoms: np.ndarray,
    tones: np.ndarray,
    along: np.ndarray,
    threshold: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and LMMSE gains of the paths whose |q|² / s passes `threshold`, up to `most` of them.

    `samples` are (taps, times), with the (taps,) `precisions`. A row is a delay, whose response is that of the (delays,
    taps) `atoms`. A column is a Doppler, from −K to K steps. `tones` (times, 2K + 2) holds the cosines of 0 to K steps
    and then their sines. Two columns have the inner product along[2K + column − other column].
    """
    filters = atoms * precisions
    across, (real, imaginary) = np.dot(filters, atoms.T), _correlations(samples, filters, tones)
    delays, dopplers, size = len(atoms), tones.shape[1] - 1, real.size
    spans = empty(size, np.float32)
    for row in range(delays):
        spans[row * dopplers : (row + 1) * dopplers] = across[row, row] * along[dopplers - 1]
    least_span = np.float32(1e-3 * across[0, 0] * along[dopplers - 1])  # float32 cannot follow s further down
    overlaps, scores = empty((most, size), np.float32), empty(size, np.float32)
    places, powers, weights, count = empty(most, np.int64), empty(most, np.float64), empty(most, np.float32), 0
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
    gains = empty(count, np.complex64)
    for path in range(count):
        gains[path] = complex(real[places[path]], imaginary[places[path]]) * powers[path]
    return places[:count] // dopplers, places[:count] % dopplers, gains


@kernel
def _correlations(samples: np.ndarray, filters: np.ndarray, tones: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real and the imaginary parts of the flat (delays, Dopplers) map φᴴy."""
    (taps, times), steps = samples.shape, tones.shape[1] // 2
    parts = empty((2 * taps, times), np.float32)
    for d in range(taps):
        for q in range(times):
            parts[d, q], parts[taps + d, q] = samples[d, q].real, samples[d, q].imag
    sums, turned = np.dot(parts, tones), empty((2, taps, 2 * steps - 1), np.float32)
    for d in range(taps):
        for k in range(steps):
            rc, rs, ic, is_ = sums[d, k], sums[d, steps + k], sums[taps + d, k], sums[taps + d, steps + k]
            turned[0, d, steps - 1 + k], turned[1, d, steps - 1 + k] = rc + is_, ic - rs
            turned[0, d, steps - 1 - k], turned[1, d, steps - 1 - k] = rc - is_, ic + rs
    return np.dot(filters, turned[0]).reshape(-1), np.dot(filters, turned[1]).reshape(-1)


@kernel
def courses_of(rows: np.ndarray, columns: np.ndarray, gains: np.ndarray, tones: np.ndarray, delays: int) -> np.ndarray:
    """(times, 2 · delays): the real and imaginary part of each delay's gain in turn, for paths from `pursue`."""
    courses, steps = zeros((len(tones), 2 * delays), np.float32), tones.shape[1] // 2
    for path in range(gains.size):
        step = columns[path] - (steps - 1)
        for q in range(len(tones)):
            value = gains[path] * complex(tones[q, abs(step)], np.sign(step) * tones[q, steps + abs(step)])
            courses[q, 2 * rows[path]] += value.real
            courses[q, 2 * rows[path] + 1] += value.imag
    return courses


@kernel
def misfit(samples: np.ndarray, precisions: np.ndarray, atoms: np.ndarray, courses: np.ndarray) -> float:
    """The energy, over the noise, that those `courses` leave unexplained in the (taps, times) `samples`."""
    (delays, taps), total = atoms.shape, 0.0
    both = zeros((2 * delays, 2 * taps), np.float32)
    for tau in range(delays):
        for d in range(taps):
            both[2 * tau, 2 * d] = both[2 * tau + 1, 2 * d + 1] = atoms[tau, d]
    model = np.dot(courses, both)
    for d in range(taps):
        for q in range(len(model)):
            real, imaginary = samples[d, q].real - model[q, 2 * d], samples[d, q].imag - model[q, 2 * d + 1]
            total += (real * real + imaginary * imaginary) * precisions[d]
    return total
