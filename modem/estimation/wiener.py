"""The LMMSE basis estimate. Each frame teaches it its own Doppler spread and delay profile, so it keeps no state."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..equalizer import Blocks
from ..filters import MatchedFilter
from ..layout import Layout
from ..simd import kernel
from .estimate import Basis, Estimate, varying_taps
from .soundings import Sounder, Sounding

_WIDEST_BINS = 48
_PROFILE_ROUNDS = 4
# Late data spills into the rows before the pilot. A path that far ahead of the first arrival needs more evidence.
_EARLY_BINS, _EARLY_TRUST = -1.5, 0.25


class _DopplerShapes:
    """The eigenfunctions in time of a flat Doppler spectrum within ±`width_bins`, orthonormal over a sounding."""

    def __init__(self, layout: Layout, blocks: Blocks, width_bins: float) -> None:
        self._layout, self._blocks = layout, blocks
        count = 8 + math.ceil(4 * width_bins)
        self._turns = 2 * np.pi * width_bins / layout.cells * (np.arange(count) + 0.5) / count
        left, values, right = np.linalg.svd((self._tones(layout.pilot_times) * layout.pilot_window).T, False)
        kept = values**2 > 1e-7 * layout.n
        self.sampled = left[:, kept].T.astype(np.float32)
        self.powers = values[kept] ** 2
        self._mixing = right[kept] / values[kept, None]

    def _tones(self, times: np.ndarray) -> np.ndarray:
        angles = np.outer(self._turns, times)
        return np.concatenate([np.cos(angles), np.sin(angles)]) / math.sqrt(self._turns.size)

    @cached_property
    def unfolded(self) -> np.ndarray:
        return np.ascontiguousarray(self._mixing @ self._tones(self._layout.times), np.float32)

    @cached_property
    def basis(self) -> Basis:
        return Basis(self._layout.fold(self.unfolded * self._layout.window), self._blocks)


@dataclass
class WienerEstimate(Estimate):
    shapes: _DopplerShapes | None = None


class Wiener:
    def __init__(self, layout: Layout, match: MatchedFilter, blocks: Blocks, taps: np.ndarray) -> None:
        self.sounder = Sounder(layout, match)
        self._taps = taps
        widths = [0.05, 0.3, 0.7]
        while widths[-1] < (widest := min(_WIDEST_BINS, 0.45 * layout.n)):
            widths.append(min(widest, 1.2 * widths[-1] + 0.35))
        self._family = [_DopplerShapes(layout, blocks, width) for width in widths]
        self._sampled = np.ascontiguousarray(np.concatenate([shapes.sampled for shapes in self._family]).T)
        self._powers = np.concatenate([shapes.powers for shapes in self._family])
        self._edges = np.cumsum([0] + [shapes.powers.size for shapes in self._family])
        self._trust = np.where(self.sounder.delays < _EARLY_BINS, _EARLY_TRUST, 1.0)
        self._responses: dict[tuple[MatchedFilter, int, int], np.ndarray] = {}
        self._atoms = self._response(match, taps)

    def estimate(self, sounding: Sounding) -> WienerEstimate:
        samples, noise, _, atoms, leaks = sounding
        choice, gains = _learn(samples, noise, atoms, leaks, self._trust, self._sampled, self._powers, self._edges)
        shapes, planes = self._family[choice], gains.view(np.float32)

        def reweigh(match: MatchedFilter, taps: np.ndarray) -> np.ndarray:
            return (self._response(match, taps) @ planes).view(np.complex64)

        weights = (self._atoms @ planes).view(np.complex64)
        return WienerEstimate(int(self._taps[0]), weights, shapes.basis, reweigh, None, shapes)

    def resound(self, body: np.ndarray, earlier: WienerEstimate, mean: np.ndarray) -> Sounding:
        """A better sounding, now that the symbols are expected to be `mean`."""
        assert earlier.shapes
        rows, weights = self.sounder.rows, earlier.weights
        predicted = weights[rows - earlier.first_tap] @ earlier.shapes.sampled[: weights.shape[1]]
        taps = varying_taps(weights, earlier.shapes.unfolded)
        return self.sounder.from_symbols(body, mean, taps, earlier.first_tap, predicted)

    def _response(self, match: MatchedFilter, taps: np.ndarray) -> np.ndarray:
        key = (match, int(taps[0]), taps.size)
        if key not in self._responses:
            self._responses[key] = match.response(taps[:, None] - self.sounder.delays).astype(np.float32)
        return self._responses[key]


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
def _learn(
    samples: np.ndarray,
    floor: np.ndarray,
    atoms: np.ndarray,
    leaks: np.ndarray,
    trust: np.ndarray,
    sampled: np.ndarray,
    powers: np.ndarray,
    edges: np.ndarray,
) -> tuple[int, np.ndarray]:
    """The Doppler width, and the gain of each (delay, Doppler shape) under the learnt prior.

    On shape j the rows have covariance λ_j Σ_τ p_τ a_τ a_τᵀ + diag(noise). The profile p starts from the periodogram
    and climbs the likelihood by multiplicative steps.
    """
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
    gains = np.empty((delays, shapes), np.complex64)
    for tau in range(delays):
        for j in range(shapes):
            gains[tau, j] = complex(planes[tau, 2 * j], planes[tau, 2 * j + 1]) * profile[tau]
    return width, gains
