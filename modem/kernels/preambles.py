"""The loops that read a preamble."""

import math

import numpy as np

from .memory import empty, zeros
from .products import project
from .vectors import batch_kernel, evens, fill16, inner_kernel, kernel, load16, odds, store, sum_items

_LEADING_EDGE = 0.15  # of the peak power; the pulse's own side lobes stay under 0.05
_TAP_ERROR = 0.03  # of the power: what the equalizer allows for taps that have changed since the sync word


@batch_kernel
def analyse_frames(
    bins: np.ndarray,
    symbols: np.ndarray,
    first: int,
    stop: int,
    analysis: np.ndarray,
    quiet_count: int,
    to_profile: np.ndarray,
    profile_size: int,
    taps: np.ndarray,
    figures: np.ndarray,
) -> None:
    """Fill in (frames, 4) `figures`: the profile's leading edge, the carrier in radians a bin, the noise variance, and
    the `_explained_share` of each frame's header `symbols`, if it has any. `taps` gets the last taps and slopes.

    The (bins, 2, outputs) `analysis` has real and imaginary parts. Its outputs are taps, slopes and quiet directions.
    """
    count, width = len(to_profile), analysis.shape[2]
    found, profile = empty((2, width), np.float32), empty((2, to_profile.shape[1]), np.float32)
    for frame in range(len(bins)):
        for column in range(0, width, 16):
            rr = ii = ri = ir = fill16(0)
            for n in range(len(analysis)):
                ar, ai = load16(analysis[n], column), load16(analysis[n], width + column)
                br, bi = fill16(bins[frame, n].real), fill16(bins[frame, n].imag)
                rr, ii, ri, ir = rr + ar * br, ii + ai * bi, ri + ar * bi, ir + ai * br
            store(found, column, rr - ii)
            store(found, width + column, ri + ir)
        power, turning, quiet = 1e-60, 0.0, 1e-60
        for i in range(count):
            tap, slope = complex(found[0, i], found[1, i]), complex(found[0, count + i], found[1, count + i])
            taps[0, i], taps[1, i], real, imaginary = tap, slope, np.float64(tap.real), np.float64(tap.imag)
            power += real * real + imaginary * imaginary
            turning += real * slope.imag - imaginary * slope.real
        for i in range(2 * count, 2 * count + quiet_count):
            real, imaginary = np.float64(found[0, np.uint64(i)]), np.float64(found[1, np.uint64(i)])
            quiet += real * real + imaginary * imaginary
        figures[frame, 0] = _leading_edge(taps[0], to_profile, profile_size, profile)
        figures[frame, 1], figures[frame, 2] = turning / power, quiet / quiet_count
        figures[frame, 3] = _explained_share(bins[frame], symbols[frame], first, stop) if frame < len(symbols) else 0.0


@inner_kernel
def _explained_share(bins: np.ndarray, symbols: np.ndarray, first: int, stop: int) -> float:
    """The share of the power that copies of `symbols` hold, which start from `first` up to `stop`, less chance's."""
    explained, heard = 0.0, 1e-60
    for start in range(first, stop):
        real = imaginary = energy = fill16(0)
        for n in range(0, 2 * symbols.size, 32):
            low, high = load16(bins, 2 * start + n), load16(bins, 2 * start + n + 16)
            yr, yi, low, high = evens(low, high), odds(low, high), load16(symbols, n), load16(symbols, n + 16)
            xr, xi = evens(low, high), odds(low, high)
            real, imaginary, energy = (
                real + (yr * xr + yi * xi),
                imaginary + (yi * xr - yr * xi),
                energy + (yr * yr + yi * yi),
            )
        along, across = np.float64(sum_items(real)), np.float64(sum_items(imaginary))
        explained, heard = explained + along * along + across * across, max(heard, sum_items(energy))
    return (explained / heard - (stop - first)) / symbols.size


@inner_kernel
def _leading_edge(taps: np.ndarray, to_profile: np.ndarray, size: int, profile: np.ndarray) -> float:
    """Where |taps @ to_profile|² first rises through a fixed share of its peak, in steps."""
    project(taps, taps.size, to_profile, 0, size, profile)
    peak = np.float32(0)
    for i in range(size):
        profile[0, i] = math.sqrt(np.float64(profile[0, i]) ** 2 + np.float64(profile[1, i]) ** 2)
    for i in range(size):
        peak = max(peak, profile[0, i])
    level = math.sqrt(_LEADING_EDGE) * peak
    for i in range(1, size):
        if profile[0, i] > level >= profile[0, i - 1]:
            return i - (profile[0, i] - level) / (profile[0, i] - profile[0, i - 1])
    return size / 2


@kernel
def equalized_turns(
    bins: np.ndarray,
    taps: np.ndarray,
    spectrum: np.ndarray,
    to_spectrum: np.ndarray,
    rate: float,
    noise: float,
    turns: np.ndarray,
) -> None:
    """Fill in each header symbol times the conjugate of the one before, less a carrier of `rate` radians a bin.

    The equalizer is conj(H) / (|H|² + noise), for the taps' `spectrum` H. At low SNR the rate is mostly noise, so only
    part of it is taken out.
    """
    power, equalizer = 1e-60, zeros(taps.size, np.complex64)
    for i in range(taps.size):
        power += np.float64(taps[i].real) ** 2 + np.float64(taps[i].imag) ** 2
    for f in range(spectrum.size):
        real, imaginary = np.float64(spectrum[f].real), np.float64(spectrum[f].imag)
        scale = 1 / (spectrum.size * (real * real + imaginary * imaginary + noise + _TAP_ERROR * power))
        inverse = np.complex64(complex(real * scale, -imaginary * scale))
        for i in range(taps.size):
            equalizer[i] += inverse * to_spectrum[f, i]
    previous, angle = np.complex64(0), rate * power / (power + 2 * noise)
    drift = np.complex64(complex(math.cos(angle), -math.sin(angle)))
    for n in range(turns.size + 1):  # from the sync word's last bin
        first, symbol = bins.size - turns.size - taps.size + n, np.complex64(0)
        for i in range(taps.size):
            symbol += equalizer[i] * bins[np.uint64(first + i)]
        turns[max(0, n - 1)], previous = symbol * previous.conjugate() * drift, symbol
