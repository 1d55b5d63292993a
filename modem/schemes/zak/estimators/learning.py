"""Learns a frame's Doppler width and delay profile from its sounding, and gives the LMMSE gains under them."""

import math

import numpy as np

from modem.kernels.vectors import batch_kernel, kernel

_PROFILE_ROUNDS = 4


@kernel
def _invert(signal: np.ndarray, scale: float, noise: np.ndarray, out: np.ndarray) -> None:
    """out = (scale · signal + diag(noise))⁻¹, by Gauss-Jordan elimination: the matrix is positive definite."""
    size = noise.size
    for i in range(size):
        for j in range(size):
            out[i, j] = scale * signal[i, j]
        out[i, i] += noise[i]
    for i in range(size):
        pivot = 1 / out[i, i]
        out[i, i] = 1.0
        for j in range(size):
            out[i, j] *= pivot
        for other in range(size):
            if other != i:
                factor = out[other, i]
                out[other, i] = 0.0
                for j in range(size):
                    out[other, j] -= factor * out[i, j]


@kernel
def _likeliest_width(
    projections: np.ndarray, snrs: np.ndarray, noise: np.ndarray, powers: np.ndarray, edges: np.ndarray
) -> int:
    """The Doppler width under which the rows of positive SNR are most likely."""
    evidence = np.zeros(edges.size - 1)
    for d in range(snrs.size):
        if snrs[d] > 0:
            for width in range(evidence.size):
                first, stop = edges[width], edges[width + 1]
                real, imaginary, own = projections[2 * d, first:], projections[2 * d + 1, first:], powers[first:]
                explained = 0.0
                for j in range(stop - first):
                    explained += (real[j] * real[j] + imaginary[j] * imaginary[j]) * (1 - 1 / (1 + snrs[d] * own[j]))
                evidence[width] += explained / noise[d]
                for block in range(0, stop - first, 24):  # few logarithms, and no overflow
                    determinant = 1.0
                    for j in range(block, min(block + 24, stop - first)):
                        determinant *= 1 + snrs[d] * own[j]
                    evidence[width] -= math.log(determinant)
    best = 0
    for width in range(evidence.size):
        if evidence[width] > evidence[best]:
            best = width
    return best


@kernel
def _learn(samples: np.ndarray, floor: np.ndarray, prior: tuple, gains: np.ndarray) -> tuple[int, int]:
    """The Doppler width and how many of its shapes count. It fills in the gain of each (delay, Doppler shape).

    On shape j the rows have covariance λ_j Σ_τ p_τ a_τ a_τᵀ + diag(noise). The profile p starts from the periodogram
    and climbs the likelihood by multiplicative steps.
    """
    atoms, leaks, trust, sampled, powers, edges = prior
    (rows, periods), delays = samples.shape, atoms.shape[0]
    total = 0.0
    for j in range(edges[1]):
        total += powers[j]
    profile, noise = np.zeros(delays), np.empty(rows)
    scatter, signal, inverse = np.zeros((rows, rows)), np.empty((rows, rows)), np.empty((rows, rows))
    parts = np.empty((2 * rows, periods), np.float32)
    for d in range(rows):
        for q in range(periods):
            parts[2 * d, q], parts[2 * d + 1, q] = samples[d, q].real, samples[d, q].imag
    projections, paired = np.dot(parts, sampled), parts.reshape(rows, 2 * periods)
    moments = np.dot(paired, paired.T)
    for d in range(rows):
        for e in range(rows):
            scatter[d, e] = moments[d, e] / total
    for tau in range(delays):
        for d in range(rows):
            for e in range(rows):
                profile[tau] += atoms[tau, d] * scatter[d, e] * atoms[tau, e] * 0.25
    for d in range(rows):
        noise[d] = floor[d]
        for tau in range(delays):
            noise[d] += leaks[tau, d] * profile[tau] * trust[tau] ** 4
    peak, snrs = 0.0, np.zeros(rows)
    for d in range(rows):
        peak = max(peak, scatter[d, d] / noise[d])
    for d in range(rows):
        snr = scatter[d, d] / noise[d]
        if snr >= peak or snr * total > 3 * periods:  # only rows that stand clear of the noise have a say
            snrs[d] = max(snr - periods / total, 1 / total)
    width = _likeliest_width(projections, snrs, noise, powers, edges)

    first = edges[width]
    shapes, strong, mean_power = 1, 0, 0.0
    while first + shapes < edges[width + 1] and powers[first + shapes] * peak > 0.05:
        shapes += 1
    y = np.zeros((2 * shapes, rows))
    for j in range(shapes):
        for d in range(rows):
            y[2 * j, d], y[2 * j + 1, d] = projections[2 * d, first + j], projections[2 * d + 1, first + j]
        if powers[first + j] > 0.05 * powers[first]:
            strong += 1
            mean_power += powers[first + j]

    for step in range(_PROFILE_ROUNDS + 1):
        weighted = np.empty((rows, delays))
        for d in range(rows):
            noise[d] = floor[d]
            for tau in range(delays):
                noise[d] += leaks[tau, d] * profile[tau]
                weighted[d, tau] = atoms[tau, d] * profile[tau]
        np.dot(weighted, atoms, signal)
        if step == _PROFILE_ROUNDS:
            break
        _invert(signal, mean_power / strong, noise, inverse)
        filters = np.dot(atoms, inverse)
        outputs = np.dot(filters, y.T)
        for tau in range(delays):
            seen, expected = 0.0, 1e-300
            for j in range(2 * strong):
                seen += outputs[tau, j] ** 2
            for d in range(rows):
                expected += filters[tau, d] * atoms[tau, d]
            profile[tau] *= trust[tau] * seen / (strong * expected)

    solved, power = np.zeros((2 * shapes, rows)), np.inf
    for j in range(shapes):
        if powers[first + j] < 0.8 * power:  # shapes of like power share an inverse
            power = powers[first + j]
            _invert(signal, power, noise, inverse)
        for part in range(2 * j, 2 * j + 2):
            for d in range(rows):
                for e in range(rows):
                    solved[part, d] += power * inverse[d, e] * y[part, e]
    planes = np.dot(atoms, solved.T)
    for tau in range(delays):
        for j in range(shapes):
            gains[tau, j] = complex(planes[tau, 2 * j], planes[tau, 2 * j + 1]) * profile[tau]
    return width, shapes


@batch_kernel
def learn_frames(samples: np.ndarray, floors: np.ndarray, prior: tuple) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    frames, edges = samples.shape[0], prior[5]
    widths, counts = np.empty(frames, np.int64), np.empty(frames, np.int64)
    gains = np.empty((frames, prior[0].shape[0], min(edges[-1], samples.shape[2])), np.complex64)
    for i in range(frames):
        widths[i], counts[i] = _learn(samples[i], floors[i], prior, gains[i])
    return widths, counts, gains


@kernel
def mix(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """matrix @ columns, without giving up the GIL as numpy would."""
    packed = np.empty(columns.shape, np.float32)
    for i, j in np.ndindex(columns.shape):
        packed[i, j] = columns[i, j]
    return np.dot(matrix, packed)
