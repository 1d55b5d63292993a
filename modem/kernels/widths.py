"""Chooses a frame's Doppler width from its sounding. Each width has orthonormal shapes in time, of powers λ_j."""

import math
from typing import NamedTuple

import numpy as np

from .memory import empty, zeros
from .products import COLUMNS_AT_ONCE, project
from .vectors import LANES, batch_kernel, fill16, fill_doubles, inner_kernel, load8, load16, store, sum_items

WEAK_SHAPE = 0.05  # a shape is left out under this SNR, and has no say in the profile under this share of the first
_CLEAR_OF_NOISE = 3  # only a row with this many times its noise's energy has a say in the width
_CHANCE = 3.0  # standard deviations of the noise's energy


class Widths(NamedTuple):
    shapes: np.ndarray  # (periods, shapes): those of every width in turn, then `COLUMNS_AT_ONCE` zeros or more
    powers: np.ndarray  # (shapes,): λ_j, falling within each width
    edges: np.ndarray  # (widths + 1,): where each width's shapes start
    energy: float  # of a path of unit gain in a row


@batch_kernel
def choose_widths(
    samples: np.ndarray,
    floors: np.ndarray,
    atoms: np.ndarray,
    interference: np.ndarray,
    family: Widths,
    choices: np.ndarray,
    profiles: np.ndarray,
    projections: np.ndarray,
) -> None:
    """For (frames, rows, periods) `samples` with noise of the (frames, rows) variance `floors`, fill in the last three.

    `atoms` and `interference` are (rows, delays), as in `learning`. `choices` is (2, frames): the width, and how many
    of its shapes can matter at this SNR. `profiles` is a first (frames, delays) delay profile. `projections` is
    (frames, rows, 2, shapes), the real and imaginary parts of each row on those shapes.
    """
    frames, rows, periods = samples.shape
    padded, tried = (
        zeros((rows, periods + -periods % LANES), np.complex64),
        zeros((rows, 2, family.shapes.shape[1]), np.float32),
    )
    energies, noise, snrs = empty(rows, np.float64), empty(rows, np.float64), empty(rows, np.float64)
    for frame in range(frames):
        _periodogram(samples[frame], atoms, family.energy, padded, energies, profiles[frame])
        peak = 0.0
        for d in range(rows):
            noise[d] = floors[frame, d] + weighted_sum(interference[d], profiles[frame])
            peak = max(peak, energies[d] / noise[d])
        for d in range(rows):
            snr = energies[d] / noise[d]
            snrs[d] = max(snr - periods, 1.0) / family.energy * (snr >= peak or snr > _CLEAR_OF_NOISE * periods)
        width = _likeliest_width(samples[frame], snrs, noise, energies, family, tried)
        first, stop, count = family.edges[width], family.edges[width + 1], 1
        while first + count < stop and family.powers[first + count] * peak > WEAK_SHAPE * family.energy:
            count += 1
        choices[0, frame], choices[1, frame] = width, count
        for d in range(rows):
            if not snrs[d] > 0:
                project(samples[frame, d], periods, family.shapes, first, first + count, tried[d])
            for part in range(2):
                for j in range(0, count, LANES):
                    store(projections[frame, d, part], j, load8(tried[d, part], first + j))


@inner_kernel
def weighted_sum(values: np.ndarray, weights: np.ndarray) -> float:
    """Both are whole vectors long."""
    total = fill_doubles(0)
    for i in range(0, weights.size, LANES):
        total = total + load8(values, i) * load8(weights, i)
    return sum_items(total)


@inner_kernel
def _periodogram(
    samples: np.ndarray, atoms: np.ndarray, energy: float, padded: np.ndarray, energies: np.ndarray, profile: np.ndarray
) -> None:
    """Add a_τᵀ · (the rows' covariance) · a_τ, shared among the four delays in a bin, to the `profile`."""
    (rows, delays), width = atoms.shape, 2 * padded.shape[1]
    for d in range(rows):
        for q in range(samples.shape[1]):
            padded[d, q] = samples[d, q]
    for d in range(rows):
        for e in range(d + 1):
            products = fill16(0)
            for n in range(0, width, 16):
                products = products + load16(padded, d * width + n) * load16(padded, e * width + n)
            energies[d] = sum_items(products)
            share = fill_doubles(energies[d] * (0.25 if e == d else 0.5) / energy)
            for tau in range(0, delays, LANES):
                pair = load8(atoms, d * delays + tau) * load8(atoms, e * delays + tau)
                store(profile, tau, load8(profile, tau) + share * pair)


@inner_kernel
def _likeliest_width(
    samples: np.ndarray, snrs: np.ndarray, noise: np.ndarray, energies: np.ndarray, family: Widths, tried: np.ndarray
) -> int:
    """The Doppler width under which the rows of positive SNR are most likely. Their projections go into `tried`.

    A width's evidence is the energy that it explains, less a cost that grows with it. A wider one can gain only what
    this one leaves of the rows' `energies` beyond their noise. Once that cannot catch up with the best, it stops.
    """
    best, best_evidence, projected, periods = 0, -np.inf, 0, samples.shape[1]
    for width in range(family.edges.size - 1):
        first, stop = family.edges[width], family.edges[width + 1]
        evidence, excess, freedom = 0.0, 0.0, 0
        for d in range(snrs.size):
            if snrs[d] > 0:
                project(samples[d], periods, family.shapes, projected, stop, tried[d])
                own, spanned, determinant = 0.0, 0.0, 1.0
                for j in range(np.uint64(first), np.uint64(stop)):
                    spread = 1 + snrs[d] * family.powers[j]
                    share, determinant = 1 - 1 / spread, determinant * spread
                    own += (tried[d, 0, j] * tried[d, 0, j] + tried[d, 1, j] * tried[d, 1, j]) * share
                    spanned += share
                    if determinant > 1e200:  # few logarithms, and no overflow
                        evidence, determinant = evidence - math.log(determinant), 1.0
                evidence += own / noise[d] - math.log(determinant)
                excess += max(0.0, (energies[d] - own) / noise[d] - (periods - spanned))
                freedom += periods
        projected = stop + -stop % COLUMNS_AT_ONCE
        if evidence > best_evidence:
            best, best_evidence = width, evidence
        if evidence + excess + _CHANCE * math.sqrt(freedom) < best_evidence:
            break
    return best
