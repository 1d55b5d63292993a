"""Matching pursuit on a map over delay and Doppler. `schemes/ray_finder.py` makes the map's spectra."""

import math

import numpy as np

from .memory import empty, zeros
from .vectors import fill16, inner_kernel, kernel, largest, load16, maximum, store

LOBE_STEPS = 32  # of the lobe's table, in one column of the map
_DYNAMIC_RANGE = 2e-3  # under the strongest ray, what an imperfect subtraction leaves would pass for more rays


@kernel
def whitened_filters(
    samples: np.ndarray, noise: np.ndarray, atoms: np.ndarray, interference: np.ndarray, window_energy: float
) -> np.ndarray:
    """(3, taps, delays up to whole vectors): each delay's whitened response, the same at unit norm, and its filter.

    A tap is whitened by 1 / √(its noise and leaked data). The filter is the second, whitened once more.
    """
    delays, taps = atoms.shape
    profile, scales, filters = (
        zeros(delays, np.float64),
        empty(taps, np.float64),
        zeros((3, taps, delays + -delays % 16), np.float32),
    )
    power, profile_power = 0.0, 1e-30
    for d in range(taps):
        energy = 0.0
        for q in range(samples.shape[1]):
            energy += samples[d, q].real * samples[d, q].real + samples[d, q].imag * samples[d, q].imag
        power += energy / window_energy
        for tau in range(delays):
            profile[tau] += atoms[tau, d] * atoms[tau, d] * energy
            profile_power += atoms[tau, d] * atoms[tau, d] * energy
    for d in range(taps):
        leak = 0.0
        for tau in range(delays):
            leak += profile[tau] * interference[tau, d]
        scales[d] = 1 / math.sqrt(noise[d] + power / profile_power * leak)
    for tau in range(delays):
        norm = 1e-30
        for d in range(taps):
            filters[0, d, tau] = response = atoms[tau, d] * scales[d]
            norm += response * response
        for d in range(taps):
            filters[1, d, tau] = unit = filters[0, d, tau] / math.sqrt(norm)
            filters[2, d, tau] = unit * scales[d]
    return filters


@kernel
def pursue_peaks(
    spectra: np.ndarray, filters: np.ndarray, delays: int, lobe: np.ndarray, threshold: float, found: np.ndarray
) -> int:
    """The peaks of the map |filters · spectra|² over `threshold`, for (taps, columns) `spectra`. Returns their count.

    `found` (3, most) gets each one's fractional row and column, and its power, strongest first. `lobe` is what a ray
    of unit gain leaves in the columns around its own.
    """
    (taps, columns), width = spectra.shape, filters.shape[2]
    plane, peaks, spread = empty((columns, 2, width), np.float32), empty(columns, np.float32), empty(width, np.float32)
    for f in range(columns):
        peak = fill16(0)
        for tau in range(0, width, 16):
            real, imaginary = fill16(0), fill16(0)
            for d in range(taps):
                weights = load16(filters[2, d], tau)
                real, imaginary = (
                    real + weights * fill16(spectra[d, f].real),
                    imaginary + weights * fill16(spectra[d, f].imag),
                )
            store(plane[f], tau, real)
            store(plane[f], width + tau, imaginary)
            peak = maximum(real * real + imaginary * imaginary, peak)
        peaks[f] = largest(peak)

    reach = lobe.size // (2 * LOBE_STEPS)
    for count in range(found.shape[1]):
        column, row, top, across = 0, 0, 0.0, 0.0
        for f in range(columns):
            column, top = (f, peaks[f]) if peaks[f] > top else (column, top)
        if not top > threshold:
            return count
        for tau in range(delays):
            row = tau if _power(plane, column, tau) > _power(plane, column, row) else row
        along = _vertex(_power(plane, column - 1, row), top, _power(plane, column + 1, row))
        if 0 < row < delays - 1:
            across = _vertex(_power(plane, column, row - 1), top, _power(plane, column, row + 1))

        neighbour = row + (across > 0) - (across < 0)
        for tau in range(0, width, 16):
            total = fill16(0)
            for d in range(taps):
                response = filters[0, d, row] + abs(across) * (filters[0, d, neighbour] - filters[0, d, row])
                total = total + load16(filters[1, d], tau) * fill16(response)
            store(spread, tau, total)
        centre = round((reach - along) * LOBE_STEPS)
        own = lobe[centre] * spread[row]
        own_power = own.real * own.real + own.imag * own.imag
        gain = complex(plane[column, 0, row], plane[column, 1, row]) * own.conjugate() * (1 / own_power)
        for offset in range(1 - reach, reach):
            f, value, peak = column + offset & columns - 1, gain * lobe[centre + offset * LOBE_STEPS], fill16(0)
            for tau in range(0, width, 16):
                real = load16(plane[f], tau) - fill16(value.real) * load16(spread, tau)
                imaginary = load16(plane[f], width + tau) - fill16(value.imag) * load16(spread, tau)
                store(plane[f], tau, real)
                store(plane[f], width + tau, imaginary)
                peak = maximum(real * real + imaginary * imaginary, peak)
            peaks[f] = largest(peak)

        rank, power, threshold = count, top / own_power, max(threshold, _DYNAMIC_RANGE * top)
        while rank and found[2, rank - 1] < power:
            found[0, rank], found[1, rank], found[2, rank] = found[0, rank - 1], found[1, rank - 1], found[2, rank - 1]
            rank -= 1
        found[0, rank], found[1, rank], found[2, rank] = row + across, column + along, power
    return found.shape[1]


@inner_kernel
def _power(plane: np.ndarray, column: int, row: int) -> float:
    """The columns wrap round, and their count is a power of two."""
    f, tau = np.uint64(column & len(plane) - 1), np.uint64(row)
    return np.float64(plane[f, 0, tau] * plane[f, 0, tau] + plane[f, 1, tau] * plane[f, 1, tau])


@inner_kernel
def _vertex(left: float, middle: float, right: float) -> float:
    """Where a Gaussian through three powers peaks, in steps from the middle one."""
    a, b, c = math.log(left + 1e-30), math.log(middle + 1e-30), math.log(right + 1e-30)
    return max(-0.5, min(0.5, 0.5 * (a - c) / min(a - 2 * b + c, -1e-9)))
