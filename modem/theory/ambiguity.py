"""The ambiguity function of each pulse, which both of the paper's theorems reduce to."""

import itertools
import math
from functools import singledispatch

import numpy as np
from scipy.special import erf, wofz

from ..pulses import Gaussian, GaussianSinc, Pulse, RootRaisedCosine, Sinc

_ON_GRID_BINS = 1e-5


@singledispatch
def ambiguity(pulse: Pulse, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """∫ p(u + x/2) p(u − x/2) exp(−j2πfu) du, which is real. x is in bins and f in cycles a bin; they broadcast.

    A pulse without a closed form is integrated by the trapezoid rule.
    """
    step = 1 / 8
    offsets = np.arange(-pulse.reach_bins, pulse.reach_bins + step, step)
    terms = (pulse.prototype(np.array(u)) * pulse.prototype(u - x) * np.cos(np.pi * f * (2 * u - x)) for u in offsets)
    return step * sum(terms, np.zeros(()))


@ambiguity.register
def _gaussian(pulse: Gaussian, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    return np.exp(-pulse.shape * x**2 / 2 - (np.pi * f) ** 2 / (2 * pulse.shape))


@ambiguity.register
def _sinc(pulse: Sinc, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    overlap = np.maximum(0, 1 - np.abs(f))
    return overlap * np.sinc(overlap * x)


@ambiguity.register
def _root_raised_cosine(pulse: RootRaisedCosine, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """∫ P(g + f/2) P(g − f/2) exp(j2πgx) dg, with P as pieces c · exp(j2πrg) on intervals."""
    flat, edge, rate = (1 - pulse.shape) / 2, (1 + pulse.shape) / 2, 1 / (4 * pulse.shape)
    pieces = [(-flat, flat, 0.0, 1 + 0j)]
    for r in (rate, -rate):
        turn = np.exp(2j * np.pi * r * flat)
        pieces += [(flat, edge, r, 0.5 / turn), (-edge, -flat, r, 0.5 * turn)]
    total = np.zeros(np.broadcast(x, f).shape)
    for (low1, high1, r1, c1), (low2, high2, r2, c2) in itertools.product(pieces, pieces):
        low = np.maximum(low1 - f / 2, low2 + f / 2)
        width = np.maximum(0, np.minimum(high1 - f / 2, high2 + f / 2) - low)
        phase = (r1 - r2) * f + (r1 + r2 + x) * (2 * low + width)
        total += (c1 * c2 * np.exp(1j * np.pi * phase)).real * width * np.sinc((r1 + r2 + x) * width)
    return total


@ambiguity.register
def _gaussian_sinc(pulse: GaussianSinc, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Appendix B, with its four terms taken as two conjugate pairs."""
    a = math.pi**2 / (2 * pulse.shape)
    scale = pulse.omega**2 * math.sqrt(a / math.pi) * np.exp(-pulse.shape * x**2 / 2)
    return scale * (_half_band(a, x, f) + _half_band(a, x, -f))


def _half_band(a: float, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """∫ sin(πx(1 − g)) / πx · exp(−a(g − f)²) dg over g from 0 to 1."""
    root, low, high = math.sqrt(a), -f, 1 - f
    area = math.sqrt(math.pi) / (2 * root)
    on_grid = np.abs(x) < _ON_GRID_BINS
    b = np.pi * np.where(on_grid, 1, x)
    f1 = area * (_damped_erf(root * high, b / (2 * root)) - _damped_erf(root * low, b / (2 * root)))
    f2 = area * (erf(root * high) - erf(root * low))
    f3 = (np.exp(-a * low**2) - np.exp(-a * high**2)) / (2 * a)
    return np.where(on_grid, high * f2 - f3, (np.exp(1j * b * high) * f1).imag / b)


def _damped_erf(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """exp(−imag²) erf(real + j imag), through the Faddeeva function because the two factors overflow apart."""
    sign = np.where(real < 0, -1, 1)
    return sign * (np.exp(-(imag**2)) - np.exp(-real * (real + 2j * imag)) * wofz(sign * (1j * real - imag)))
