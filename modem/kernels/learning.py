"""Learns a frame's delay profile from its sounding, and gives the LMMSE gains under it.

Projected on Doppler shape j, the sounding's rows y_j have the covariance C_j = λ_j Σ_τ p_τ a_τ a_τᵀ + diag(noise). Here
a_τ is the response to delay τ, and p the delay profile. C is factored in double precision, eight at a time: the lanes
hold eight shapes, or eight delays under one C.
"""

from typing import Any

import numpy as np

from .memory import empty
from .vectors import (
    LANES,
    batch_kernel,
    fill_doubles,
    inner_kernel,
    load8,
    store,
    sum_items,
    to_doubles,
    to_floats,
    zip_high,
    zip_low,
)
from .widths import WEAK_SHAPE, Widths, weighted_sum

PROFILE_ROUNDS = 4


@batch_kernel
def learn_gains(
    projections: np.ndarray,
    floors: np.ndarray,
    atoms: np.ndarray,
    interference: np.ndarray,
    delay_weights: np.ndarray,
    family: Widths,
    choices: np.ndarray,
    profiles: np.ndarray,
    gains: np.ndarray,
    errors: np.ndarray,
) -> None:
    """From what `choose_widths` gave, fill in the (frames, delays, shapes) `gains`.

    `atoms` (rows, delays) holds a_τ, and `interference` the variance that unknown data adds through a path of unit
    power. `delay_weights` are under 1 where a path needs more evidence. Delays and shapes are padded to whole vectors.
    The power of the gains' error is added to `errors`, unless that is empty.
    """
    rows, delays = atoms.shape
    signal, noise, weighted = empty((rows, rows), np.float64), empty(rows, np.float64), empty(delays, np.float64)
    factors, seen = empty((rows, rows, LANES), np.float64), empty((rows, rows, LANES), np.float64)
    x = empty((2, rows, LANES), np.float64)
    for frame in range(len(gains)):
        first, count, profile = family.edges[choices[0, frame]], choices[1, frame], profiles[frame]
        strong, strong_power = 0, 0.0
        while strong < count and family.powers[first + strong] > WEAK_SHAPE * family.powers[first]:
            strong, strong_power = strong + 1, strong_power + family.powers[first + strong]
        _sample_covariance(projections[frame], strong, floors[frame], x[0], signal, noise)
        _factor(signal, fill_doubles(1 / strong), noise, seen)
        for step in range(PROFILE_ROUNDS + 1):
            for d in range(rows):
                noise[d] = floors[frame, d] + weighted_sum(interference[d], profile)
                for tau in range(0, delays, LANES):
                    store(weighted, tau, load8(atoms[d], tau) * load8(profile, tau))
                for e in range(d + 1):
                    signal[d, e] = weighted_sum(atoms[e], weighted)
            if step < PROFILE_ROUNDS:
                _factor(signal, fill_doubles(strong_power / strong), noise, factors)
                _improve_profile(profile, seen, factors, atoms, delay_weights, x[0])
        for j in range(0, count, LANES):
            for lane in range(LANES):
                weighted[lane] = family.powers[first + j + lane] if j + lane < count else 0.0
            _factor(signal, load8(weighted, 0), noise, factors)
            _wiener_gains(projections[frame], j, load8(weighted, 0), factors, profile, atoms, x, gains[frame])
            if errors.size:
                errors[frame] += _error_energy(factors, noise, x[0]) / family.energy


@inner_kernel
def _sample_covariance(
    y: np.ndarray, count: int, floor: np.ndarray, mask: np.ndarray, moments: np.ndarray, ridge: np.ndarray
) -> None:
    """moments = Re Σ_j y_j y_jᴴ over `count` shapes. That may be singular, but not with the faint `ridge` on it."""
    whole = (count - 1) // LANES * LANES
    for lane in range(LANES):
        mask[0, lane] = whole + lane < count
    for d in range(len(y)):
        for e in range(d + 1):
            total = fill_doubles(0)
            for j in range(whole, -1, -LANES):
                for part in range(2):
                    total = total + to_doubles(load8(y[d, part], j)) * to_doubles(load8(y[e, part], j))
                total = total * load8(mask, 0) if j == whole else total
            moments[d, e] = sum_items(total)
        ridge[d] = 1e-6 * floor[d] + 1e-13 * moments[d, d]


@inner_kernel
def _factor(signal: np.ndarray, powers: Any, noise: np.ndarray, factors: np.ndarray) -> None:
    """powers · signal + diag(noise) = L D Lᵀ. `factors` gets L below its diagonal, 1 / D on it, and D Lᵀ above it."""
    size = noise.size
    for j in range(size):
        inverse = fill_doubles(0)
        for i in range(j, size):
            value = powers * fill_doubles(signal[np.uint64(i), j])
            for k in range(j):
                value = value - load8(factors, LANES * (i * size + k)) * load8(factors, LANES * (k * size + j))
            if i == j:
                inverse = fill_doubles(1) / (value + fill_doubles(noise[j]))
            store(factors, LANES * (j * size + i), value)
            store(factors, LANES * (i * size + j), inverse if i == j else value * inverse)


@inner_kernel
def _forward(factors: np.ndarray, first: int, x: np.ndarray) -> Any:
    """x = L⁻¹ x, for an x that is zero before row `first`. Returns xᵀ C⁻¹ x, of x as it was."""
    size, form = len(x), fill_doubles(0)
    for i in range(first, size):
        value = load8(x, LANES * i)
        for k in range(first, i):
            value = value - load8(factors, LANES * (i * size + k)) * load8(x, LANES * k)
        store(x, LANES * i, value)
        form = form + value * value * load8(factors, LANES * (i * size + i))
    return form


@inner_kernel
def _solve(factors: np.ndarray, x: np.ndarray) -> Any:
    """x = C⁻¹ x. Returns the same as `_forward`."""
    size, form = len(x), _forward(factors, 0, x)
    for i in range(size - 1, -1, -1):
        value = load8(x, LANES * i) * load8(factors, LANES * (i * size + i))
        for k in range(size - 1, i, -1):
            value = value - load8(factors, LANES * (k * size + i)) * load8(x, LANES * k)
        store(x, LANES * i, value)
    return form


@inner_kernel
def _improve_profile(
    profile: np.ndarray,
    seen: np.ndarray,
    factors: np.ndarray,
    atoms: np.ndarray,
    delay_weights: np.ndarray,
    x: np.ndarray,
) -> None:
    """One step of sparse Bayesian learning: p_τ is multiplied by a_τᵀ C⁻¹ S C⁻¹ a_τ over its mean, a_τᵀ C⁻¹ a_τ.

    It goes by the strong shapes. Their C has these `factors`, and their sample covariance S those that are `seen`.
    """
    size = len(x)
    for tau in range(0, profile.size, LANES):
        for d in range(size):
            store(x, LANES * d, load8(atoms[d], tau))
        expected, found = _solve(factors, x) + fill_doubles(1e-300), fill_doubles(0)
        for d in range(size):
            value = load8(x, LANES * d)
            for e in range(d + 1, size):
                value = value + load8(seen, LANES * (e * size + d)) * load8(x, LANES * e)
            found = found + value * value / load8(seen, LANES * (d * size + d))
        store(profile, tau, load8(profile, tau) * load8(delay_weights, tau) * found / expected)


@inner_kernel
def _wiener_gains(
    y: np.ndarray,
    first: int,
    powers: Any,
    factors: np.ndarray,
    profile: np.ndarray,
    atoms: np.ndarray,
    x: np.ndarray,
    gains: np.ndarray,
) -> None:
    """gains[τ, j] = λ_j p_τ a_τᵀ C_j⁻¹ y_j, for the eight shapes from `first` on."""
    rows = len(atoms)
    for part in range(2):
        for d in range(rows):
            store(x[part], LANES * d, powers * to_doubles(load8(y[d, part], first)))
        _solve(factors, x[part])
    for tau in range(len(gains)):
        real, imaginary = fill_doubles(0), fill_doubles(0)
        for d in range(rows):
            response = fill_doubles(atoms[d, tau] * profile[tau])
            real, imaginary = real + load8(x, LANES * d) * response, imaginary + load8(x, LANES * (rows + d)) * response
        store(gains[tau], 2 * first, zip_low(to_floats(real), to_floats(imaginary)))
        store(gains[tau], 2 * first + LANES, zip_high(to_floats(real), to_floats(imaginary)))


@inner_kernel
def _error_energy(factors: np.ndarray, noise: np.ndarray, x: np.ndarray) -> float:
    """Σ_d noise_d (1 − noise_d C⁻¹[d, d]) over the lanes. One whose power is zero adds nothing."""
    total = fill_doubles(0)
    for d in range(len(x)):
        for e in range(d, len(x)):
            store(x, LANES * e, fill_doubles(e == d))
        total = total + fill_doubles(noise[d]) * (fill_doubles(1) - fill_doubles(noise[d]) * _forward(factors, d, x))
    return sum_items(total)
