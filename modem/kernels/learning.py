"""Learns a frame's Doppler width and delay profile from its sounding, and gives the LMMSE gains under them.

Each Doppler width has orthonormal shapes in time, of powers λ_j. Projected on shape j, the sounding's rows y_j have the
covariance C_j = λ_j Σ_τ p_τ a_τ a_τᵀ + diag(noise), where a_τ is the response to delay τ and p the delay profile.
"""

import math
from typing import NamedTuple

import numpy as np

from .vectors import batch_kernel, fill32, inner_kernel, kernel, load32, store

SHAPES_AT_ONCE = 32
_PROFILE_ROUNDS = 4
_CLEAR_OF_NOISE = 3  # only a row with this many times its noise's energy has a say in the width
_WEAK_SHAPE = 0.05  # a shape is left out under this SNR, and has no say in the profile under this share of the first
_CHANCE = 3.0  # standard deviations of the noise's energy
_LIKE_POWER = 0.8  # shapes whose powers are this close share one inverse


class SoundingModel(NamedTuple):
    atoms: np.ndarray  # (delays, rows): a_τ
    interference: np.ndarray  # (delays, rows): the variance that unknown data adds through a path of unit power
    delay_weights: np.ndarray  # (delays,): under 1 where a path needs more evidence
    shapes: np.ndarray  # (periods, shapes): those of every width in turn, then zeros up to whole vectors
    powers: np.ndarray  # (shapes,): λ_j, falling within each width
    edges: np.ndarray  # (widths + 1,): where each width's shapes start


@inner_kernel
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


@inner_kernel
def _project(parts: np.ndarray, shapes: np.ndarray, first: int, stop: int, projections: np.ndarray) -> None:
    """projections = parts @ shapes, in the columns from `first` to `stop` or a little further."""
    (count, periods), columns = parts.shape, shapes.shape[1]
    for column in range(first, stop, SHAPES_AT_ONCE):
        for part in range(0, count, 2):
            real, imaginary = fill32(0), fill32(0)
            for q in range(periods):
                values = load32(shapes, q * columns + column)
                real, imaginary = (
                    real + values * fill32(parts[part, q]),
                    imaginary + values * fill32(parts[part + 1, q]),
                )
            store(projections, part * columns + column, real)
            store(projections, (part + 1) * columns + column, imaginary)


@inner_kernel
def _likeliest_width(
    parts: np.ndarray,
    snrs: np.ndarray,
    noise: np.ndarray,
    energies: np.ndarray,
    model: SoundingModel,
    projections: np.ndarray,
) -> int:
    """The Doppler width under which the rows of positive SNR are most likely. It fills in `projections` as it goes.

    A width's evidence is the energy that it explains, less a cost that grows with it. A wider one can gain only what
    this one leaves of the rows' `energies` beyond their noise. Once that cannot catch up with the best, it stops.
    """
    best, best_evidence, projected, periods = 0, -np.inf, 0, parts.shape[1]
    for width in range(model.edges.size - 1):
        first, stop = model.edges[width], model.edges[width + 1]
        if stop > projected:
            _project(parts, model.shapes, projected, stop, projections)
            projected = stop + -stop % SHAPES_AT_ONCE
        evidence, excess, freedom, powers = 0.0, 0.0, 0, model.powers[first:]
        for d in range(snrs.size):
            if snrs[d] > 0:
                real, imaginary, own, spanned = projections[2 * d, first:], projections[2 * d + 1, first:], 0.0, 0.0
                for j in range(stop - first):
                    share = 1 - 1 / (1 + snrs[d] * powers[j])
                    own, spanned = own + (real[j] * real[j] + imaginary[j] * imaginary[j]) * share, spanned + share
                evidence += own / noise[d]
                excess += max(0.0, (energies[d] - own) / noise[d] - (periods - spanned))
                freedom += periods
                for block in range(0, stop - first, 24):  # few logarithms, and no overflow
                    determinant = 1.0
                    for j in range(block, min(block + 24, stop - first)):
                        determinant *= 1 + snrs[d] * powers[j]
                    evidence -= math.log(determinant)
        if evidence > best_evidence:
            best, best_evidence = width, evidence
        if evidence + excess + _CHANCE * math.sqrt(freedom) < best_evidence:
            break
    return best


@kernel
def _split(samples: np.ndarray, energy: float) -> tuple[np.ndarray, np.ndarray]:
    """The (2 · rows, periods) real and imaginary parts of the rows, and the rows' covariance per `energy`."""
    rows, periods = samples.shape
    parts, covariance = np.empty((2 * rows, periods), np.float32), np.empty((rows, rows))
    for d in range(rows):
        for q in range(periods):
            parts[2 * d, q], parts[2 * d + 1, q] = samples[d, q].real, samples[d, q].imag
    paired = parts.reshape(rows, 2 * periods)
    for d in range(rows):
        for e in range(d + 1):
            moment = np.float32(0)
            for q in range(2 * periods):
                moment += paired[d, q] * paired[e, q]
            covariance[d, e] = covariance[e, d] = moment / energy
    return parts, covariance


@kernel
def _periodogram(covariance: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """A first delay profile: a_τᵀ · covariance · a_τ, shared among the four delays in a bin."""
    profile = np.zeros(atoms.shape[0])
    for tau in range(profile.size):
        for d in range(atoms.shape[1]):
            for e in range(atoms.shape[1]):
                profile[tau] += atoms[tau, d] * covariance[d, e] * atoms[tau, e] * 0.25
    return profile


@kernel
def _row_snrs(covariance: np.ndarray, noise: np.ndarray, periods: int, energy: float) -> tuple[np.ndarray, float]:
    """The SNR of each row that stands clear of its noise, with zero for the others, and the highest of all."""
    peak, snrs = 0.0, np.zeros(noise.size)
    for d in range(noise.size):
        peak = max(peak, covariance[d, d] / noise[d])
    for d in range(noise.size):
        snr = covariance[d, d] / noise[d]
        if snr >= peak or snr * energy > _CLEAR_OF_NOISE * periods:
            snrs[d] = max(snr - periods / energy, 1 / energy)
    return snrs, peak


@kernel
def _covariances(
    profile: np.ndarray, floor: np.ndarray, model: SoundingModel, signal: np.ndarray, noise: np.ndarray
) -> None:
    """Fill in signal = Σ_τ p_τ a_τ a_τᵀ, and each row's `noise`: its floor, and the data that paths bring in."""
    weighted = np.empty((floor.size, profile.size))
    for d in range(floor.size):
        noise[d] = floor[d]
        for tau in range(profile.size):
            noise[d] += model.interference[tau, d] * profile[tau]
            weighted[d, tau] = model.atoms[tau, d] * profile[tau]
    np.dot(weighted, model.atoms, signal)


@kernel
def _improve_profile(
    profile: np.ndarray, y: np.ndarray, strong: int, inverse: np.ndarray, model: SoundingModel
) -> None:
    """One step of sparse Bayesian learning: p_τ is multiplied by |a_τᵀ C⁻¹ y|² over its mean, a_τᵀ C⁻¹ a_τ.

    It goes by the first `strong` shapes of y, whose covariance has this `inverse`.
    """
    filters = np.dot(model.atoms, inverse)
    outputs = np.dot(filters, y.T)
    for tau in range(profile.size):
        seen, expected = 0.0, 1e-300
        for j in range(2 * strong):
            seen += outputs[tau, j] ** 2
        for d in range(y.shape[1]):
            expected += filters[tau, d] * model.atoms[tau, d]
        profile[tau] *= model.delay_weights[tau] * seen / (strong * expected)


@kernel
def _wiener_gains(
    y: np.ndarray,
    powers: np.ndarray,
    profile: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
    atoms: np.ndarray,
    gains: np.ndarray,
) -> float:
    """gains[τ, j] = λ_j p_τ a_τᵀ C_j⁻¹ y_j, for shapes of the powers λ_j. Returns the energy of their error in y."""
    rows, error = noise.size, 0.0
    solved, inverse, power = np.zeros(y.shape), np.empty((rows, rows)), np.inf
    for j in range(powers.size):
        if powers[j] < _LIKE_POWER * power:
            power = powers[j]
            _invert(signal, power, noise, inverse)
        for d in range(rows):
            error += noise[d] * (1 - noise[d] * inverse[d, d])
        for part in range(2 * j, 2 * j + 2):
            for d in range(rows):
                for e in range(rows):
                    solved[part, d] += power * inverse[d, e] * y[part, e]
    planes = np.dot(atoms, solved.T)
    for tau in range(profile.size):
        for j in range(powers.size):
            gains[tau, j] = complex(planes[tau, 2 * j], planes[tau, 2 * j + 1]) * profile[tau]
    return error


@kernel
def _learn(samples: np.ndarray, floor: np.ndarray, model: SoundingModel, gains: np.ndarray) -> tuple[int, int, float]:
    """One frame's Doppler width, how many of that width's shapes count, and the error. It fills in their `gains`."""
    rows, periods = samples.shape
    energy = 0.0  # of a path of unit gain in a row
    for j in range(model.edges[1]):
        energy += model.powers[j]
    parts, covariance = _split(samples, energy)
    profile = _periodogram(covariance, model.atoms)

    # The width. Early paths are weighted here as the four rounds below would, lest data pass for them.
    noise = np.empty(rows)
    for d in range(rows):
        noise[d] = floor[d]
        for tau in range(profile.size):
            noise[d] += model.interference[tau, d] * profile[tau] * model.delay_weights[tau] ** _PROFILE_ROUNDS
    snrs, peak = _row_snrs(covariance, noise, periods, energy)
    projections, energies = np.empty((2 * rows, model.shapes.shape[1]), np.float32), np.empty(rows)
    for d in range(rows):
        energies[d] = covariance[d, d] * energy
    width = _likeliest_width(parts, snrs, noise, energies, model, projections)

    # Its shapes that can matter at this SNR, and the projections y on them.
    first, count = model.edges[width], 1
    while first + count < model.edges[width + 1] and model.powers[first + count] * peak > _WEAK_SHAPE:
        count += 1
    powers, y = model.powers[first : first + count], np.zeros((2 * count, rows))
    strong, strong_power = 0, 0.0
    for j in range(count):
        for d in range(rows):
            y[2 * j, d], y[2 * j + 1, d] = projections[2 * d, first + j], projections[2 * d + 1, first + j]
        if powers[j] > _WEAK_SHAPE * powers[0]:
            strong, strong_power = strong + 1, strong_power + powers[j]

    signal, inverse = np.empty((rows, rows)), np.empty((rows, rows))
    _covariances(profile, floor, model, signal, noise)
    for _ in range(_PROFILE_ROUNDS):
        _invert(signal, strong_power / strong, noise, inverse)
        _improve_profile(profile, y, strong, inverse, model)
        _covariances(profile, floor, model, signal, noise)
    return width, count, _wiener_gains(y, powers, profile, signal, noise, model.atoms, gains) / energy


@batch_kernel
def learn_frames(
    samples: np.ndarray, floors: np.ndarray, model: SoundingModel
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each frame's Doppler width, its count of shapes, its (delays, shapes) gains and the power of their error.

    `samples` is (frames, rows, periods), and `floors` the (frames, rows) variance of the noise in them.
    """
    frames = samples.shape[0]
    widths, counts, errors = np.empty(frames, np.int64), np.empty(frames, np.int64), np.empty(frames)
    gains = np.empty((frames, model.atoms.shape[0], min(model.edges[-1], samples.shape[2])), np.complex64)
    for i in range(frames):
        widths[i], counts[i], errors[i] = _learn(samples[i], floors[i], model, gains[i])
    return widths, counts, gains, errors


@kernel
def mix(matrix: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """A real matrix @ complex gains, without giving up the GIL as numpy would."""
    packed = np.empty((gains.shape[0], 2 * gains.shape[1]), np.float32)
    for i in range(gains.shape[0]):
        for j in range(gains.shape[1]):
            packed[i, 2 * j], packed[i, 2 * j + 1] = gains[i, j].real, gains[i, j].imag
    return np.dot(matrix, packed).view(np.complex64)
