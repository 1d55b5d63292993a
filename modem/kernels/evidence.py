"""The evidence for known bins that came by some rays, against noise alone. `sync/ray_fit.py` has the model.

For y = A g + noise at any noise level, it is size · log(‖y‖² / yᴴC⁻¹y) − log det C, with C = I + AAᴴ. Both terms come
from the factors L D Lᴴ of I + AᴴA. Frequencies are in cycles a bin.
"""

import math

import numpy as np

from .memory import empty, zeros
from .vectors import fill16, inner_kernel, kernel, load16, store, sum_items

_NARROWEST_GAP = 0.02  # of the ambiguity: rays closer than this are not tried as the lowest and the highest

# What a guess at the Dopplers must overcome, in evidence
_WIDE_SPAN_COST = 6.0  # for each Doppler period between its lowest and highest ray
_UNFIT_SPAN_COST = 30.0  # if no carrier holds all its rays
_MOVED_CARRIER_COST = 20.0  # if a settled carrier would have to move by _FAR_MOVE of a period or more
_FAR_MOVE = 0.1


@kernel
def ray_atoms(known: np.ndarray, taps: np.ndarray, dopplers: np.ndarray, size: int) -> np.ndarray:
    """What each ray makes of the `known` bins, over `size` bins. Its (rays, lags) `taps` are centred on lag zero.

    The result is (rays + 1, 2, size up to whole vectors), with real and imaginary parts. The spare ray is zeros.
    """
    (rays, lags), width = taps.shape, size + -size % 16
    padded, atoms = zeros((2, width + lags), np.float32), zeros((rays + 1, 2, width), np.float32)
    for n in range(min(known.size, size + lags // 2)):
        padded[0, np.uint64(lags // 2 + n)], padded[1, np.uint64(lags // 2 + n)] = known[n].real, known[n].imag
    for ray in range(rays):
        _tone(dopplers[ray], size, atoms[ray])
        for n in range(0, width, 16):
            real, imaginary = fill16(0), fill16(0)
            for lag in range(lags):
                tap, at = fill16(taps[ray, lag]), n + lags - 1 - lag
                real, imaginary = real + tap * load16(padded, at), imaginary + tap * load16(padded[1], at)
            cos, sin = load16(atoms[ray], n), load16(atoms[ray], width + n)
            store(atoms[ray], n, real * cos - imaginary * sin)
            store(atoms[ray], width + n, real * sin + imaginary * cos)
    return atoms


@inner_kernel
def _tone(frequency: float, size: int, parts: np.ndarray) -> None:
    """The cosine and sine of 2π · frequency · n, with zeros from `size` on."""
    width, phase = parts.shape[1], 1 + 0j
    step = complex(math.cos(2 * math.pi * frequency), math.sin(2 * math.pi * frequency))
    for n in range(16):
        parts[0, n], parts[1, n], phase = phase.real, phase.imag, phase * step
    for n in range(16, width, 16):
        cos, sin = load16(parts, n - 16), load16(parts, width + n - 16)
        store(parts, n, cos * fill16(phase.real) - sin * fill16(phase.imag))
        store(parts, width + n, cos * fill16(phase.imag) + sin * fill16(phase.real))
    for n in range(np.uint64(size), np.uint64(width)):
        parts[0, n] = parts[1, n] = 0


@kernel
def alias_products(atoms: np.ndarray, bins: np.ndarray, margin: float, ambiguity: float) -> np.ndarray:
    """[1 + k, i, j] = Σ_n a_i[n] exp(j2π k · ambiguity · n) conj(a_j[n]), for j ≤ i and k from −1 to 1.

    The `bins` take the place of the spare atom, as if they held `margin` more power of noise. That keeps a guess from
    winning by how it happens to fit what no ray explains. It also bounds the products' range to what float32 holds.
    """
    count, _, width = atoms.shape
    tone, products = empty((2, width), np.float32), empty((3, count, count), np.complex128)
    _tone(ambiguity, bins.size, tone)
    for n in range(bins.size):
        atoms[-1, 0, n], atoms[-1, 1, n] = bins[n].real, bins[n].imag
    for i in range(count):
        for j in range(i + 1):
            real = imaginary = rc = rs = ic = is_ = fill16(0)
            for n in range(0, width, 16):
                ar, ai = load16(atoms[i], n), load16(atoms[i], width + n)
                br, bi = load16(atoms[j], n), load16(atoms[j], width + n)
                zr, zi, cos, sin = ar * br + ai * bi, ai * br - ar * bi, load16(tone, n), load16(tone, width + n)
                real, imaginary = real + zr, imaginary + zi
                rc, rs, ic, is_ = rc + zr * cos, rs + zr * sin, ic + zi * cos, is_ + zi * sin
            products[0, i, j] = complex(sum_items(rc + is_), sum_items(ic - rs))
            products[1, i, j] = complex(sum_items(real), sum_items(imaginary))
            products[2, i, j] = complex(sum_items(rc - is_), sum_items(ic + rs))
    products[1, -1, -1] += margin * bins.size
    return products


@inner_kernel
def _eliminate(products: np.ndarray, wraps: np.ndarray, i: int, lower: np.ndarray) -> float:
    """Row i of the factors, with each atom `wraps` aliases up. Returns its pivot without the identity's part.

    `lower` has L below its diagonal, 1 / D on it, and D Lᴴ above it.
    """
    pivot = products[1, i, i].real
    for j in range(i):
        value = products[np.uint64(min(2, max(0, 1 + wraps[i] - wraps[j]))), i, j]
        for k in range(j):
            value -= lower[i, k] * lower[k, j]
        inverse = lower[j, j].real
        lower[i, j], lower[j, i] = complex(value.real * inverse, value.imag * inverse), value.conjugate()
        pivot -= (value.real * value.real + value.imag * value.imag) * inverse
    lower[i, i] = 1 / (pivot + 1)
    return pivot


@inner_kernel
def _log_determinant(products: np.ndarray, wraps: np.ndarray, lower: np.ndarray) -> float:
    determinant = 1.0
    for i in range(len(lower) - 1):
        determinant *= _eliminate(products, wraps, i, lower) + 1
    return math.log(determinant)


@inner_kernel
def _log_explained(products: np.ndarray, wraps: np.ndarray, lower: np.ndarray) -> float:
    """log(‖y‖² / yᴴC⁻¹y), once `_log_determinant` has made the rays' factors."""
    return math.log(
        (products[1, -1, -1].real + 1e-9) / (abs(_eliminate(products, wraps, len(lower) - 1, lower)) + 1e-9)
    )


@kernel
def joint_evidence(products: np.ndarray, bins: np.ndarray, margin: float, split: int) -> float:
    """For the atoms as they are, against noise whose power may change at `split`."""
    before = after = 1e-30
    for n in range(bins.size):
        power = bins[n].real * bins[n].real + bins[n].imag * bins[n].imag + margin
        before, after = (before + power, after) if n < split else (before, after + power)
    size, rest, count = bins.size, bins.size - split, products.shape[1]
    uneven = size * math.log((before + after) / size) - split * math.log(before / split) - rest * math.log(after / rest)
    wraps, lower = zeros(count, np.int64), empty((count, count), np.complex128)
    return -_log_determinant(products, wraps, lower) + size * _log_explained(products, wraps, lower) - uneven


@kernel
def unwrap(
    products: np.ndarray,
    size: int,
    dopplers: np.ndarray,
    ambiguity: float,
    period: float,
    reach: float,
    carrier_trust: float,
    lowest_costs: np.ndarray,
    best: np.ndarray,
) -> float:
    """Replace `best` by the likeliest Dopplers, and return the evidence under them. Only the first rays have atoms.

    The Dopplers as measured lie on a circle. Each guess takes one ray, or an alias of it, as the lowest, and goes once
    round from there. `reach` is the estimator's range on each side of the carrier.
    """
    count, best_evidence, best_score = products.shape[1], 0.0, -np.inf
    wraps, fitted, lower = empty(dopplers.size, np.int64), empty(count, np.int64), empty((count, count), np.complex128)
    for first in range(dopplers.size):
        span, is_wrapped = 0.0, False
        for ray in range(dopplers.size):
            wraps[ray] = dopplers[ray] < dopplers[first] - 1e-9 * ambiguity
            span, is_wrapped = (
                max(span, dopplers[ray] + wraps[ray] * ambiguity - dopplers[first]),
                is_wrapped or wraps[ray] > 0,
            )
            fitted[min(ray, count - 1)] = wraps[ray]
        if span >= (1 - _NARROWEST_GAP) * ambiguity:
            continue
        complexity = _log_determinant(products, fitted, lower)
        for alias in range(-1, 1 if is_wrapped else 2):
            lowest, fitted[-1] = dopplers[first] + alias * ambiguity, -alias  # the bins move the other way
            move = max(0.0, lowest + span - reach, -lowest - reach) / period
            cost = _WIDE_SPAN_COST * span / period + _UNFIT_SPAN_COST * (span > 2 * reach) + lowest_costs[first]
            cost += carrier_trust * _MOVED_CARRIER_COST * min(1.0, move / _FAR_MOVE)
            evidence = size * _log_explained(products, fitted, lower) - complexity
            if evidence - cost > best_score:
                best_evidence, best_score = evidence, evidence - cost
                for ray in range(dopplers.size):
                    best[ray] = dopplers[ray] + (wraps[ray] + alias) * ambiguity
    return best_evidence
