"""The preamble as the sum of the rays that the body's pilot showed, which holds at any Doppler that the body does.

With known bins x, the preamble is y[n] = Σ_i g_i (r_i * x)[n] exp(j2π ν_i n) + noise, where r_i is the response to
ray i's delay. The gains g_i are unknown, with the rays' powers as their variances. Integrating them out gives the
likelihood of a guess at x or at the Dopplers ν_i. All evidence here is the natural log of a likelihood ratio.
"""

import math
from collections.abc import Iterator

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels import banded
from modem.kernels.correlation import inner_product
from modem.kernels.vectors import LANES, fill32, inner_kernel, kernel, load32, store
from modem.settings import HEADER_BINS, Waveform, body_sizes

from ..header import Header, header_symbols
from ..preamble import reach_bins, sync_word
from .rays import Rays

_FITTED_RAYS = 16
_HEADER_PASSES = 4
_EXTRAPOLATION_LOSS = 2.0  # the taps fit the header this much worse than they fit the sync word
_UNEXPLAINED = 0.01  # the share of the power that each ray is taken to miss: many rays stand for a diffuse channel
_NARROWEST_GAP = 0.02  # of the ambiguity: rays closer than this are not tried as the lowest and the highest

# What a guess at the Dopplers must overcome, in evidence
_WIDE_SPAN_COST = 6.0  # for each Doppler period between its lowest and highest ray
_UNFIT_SPAN_COST = 30.0  # if no carrier holds all its rays
_MOVED_CARRIER_COST = 20.0  # if a settled carrier would have to move by _FAR_MOVE of a period or more
_FAR_MOVE = 0.1


class RayFit:
    """A preamble's `bins`, scaled to unit noise, beside the rays of its frame.

    The fit gives each ray the Doppler, among its aliases, that the sync word bears out. `carrier_trust`, from 0 to 1,
    says how surely the rays lie within the estimator's range of the carrier at which the frame was sampled.
    """

    def __init__(
        self, waveform: Waveform, match: MatchedFilter, bins: np.ndarray, rays: Rays, carrier_trust: float
    ) -> None:
        self._word, self._reach = sync_word(waveform.chirp_bins), reach_bins(waveform)
        self._sync_bins = self._word.size - 3 - waveform.max_delay_bins  # the header's precursors spoil the rest
        powers = rays.powers[:_FITTED_RAYS] * waveform.preamble_power
        unexplained = _UNEXPLAINED * rays.powers.size * powers.sum()
        self._bins, self._margin = bins * np.float32((1 + unexplained) ** -0.5), unexplained / (1 + unexplained)
        lags = np.arange(-self._reach, self._reach + 1) - rays.delays[:_FITTED_RAYS, None]
        self._taps = match.response(lags) * np.sqrt(powers / (1 + unexplained))[:, None]
        limits = (
            body_sizes(waveform).doppler_period_hz / waveform.bandwidth_hz,
            waveform.max_doppler_hz / waveform.bandwidth_hz,
        )
        dopplers, self.sync_evidence = _unwrap(
            self._bins[: self._sync_bins],
            self._margin,
            self._word,
            self._taps,
            rays.dopplers,
            rays.ambiguity,
            *limits,
            carrier_trust,
            np.zeros(rays.powers.size) if rays.lowest_costs is None else rays.lowest_costs,
        )
        self.rays = rays._replace(dopplers=dopplers)

    def header_evidence(self, header: Header) -> float:
        """For this header against any other. It holds far below the SNR that decoding a header needs."""
        known = np.concatenate([self._word, header_symbols([header])[0] * self._word[-1]])
        return (
            _joint_evidence(self._bins, self._margin, known, self._taps, self.rays.dopplers, self._sync_bins)
            - self.sync_evidence
        )

    def header_turns(self) -> Iterator[np.ndarray]:
        """Ever better estimates of the header's 64 phase steps.

        The first is MMSE on the time-varying taps that the sync word's gains predict. Each later one fits the gains to
        the expected header symbols too, and cancels what those symbols do to each other.
        """
        dopplers, start, size = self.rays.dopplers[: len(self._taps)], self._word.size, self._bins.size
        symbols, lags = np.arange(HEADER_BINS), np.arange(self._taps.shape[1])
        tones = np.exp(2j * np.pi * np.outer(np.arange(start - self._reach, size), dopplers))
        # Each step is an odd multiple of 45°, so each symbol is one of four points, turned by a known angle.
        frames = self._word[-1] * np.exp(0.25j * np.pi * symbols)
        expected, variances, fitted = np.zeros(HEADER_BINS, complex), np.ones(HEADER_BINS), self._sync_bins
        for _ in range(_HEADER_PASSES):
            known = np.concatenate([self._word, expected], dtype=np.complex64)
            atoms = _atoms(known, self._taps, dopplers, size).T.astype(complex)
            weights = np.ones(fitted)
            weights[start:] /= 1 + variances.mean() * np.sum(self._taps**2)
            adjoint = atoms[:fitted].conj().T * weights
            gains = np.linalg.solve(adjoint @ atoms[:fitted] + np.eye(dopplers.size), adjoint @ self._bins[:fitted])
            rest = self._bins - atoms @ gains
            scale = (_EXTRAPOLATION_LOSS * np.mean(np.abs(rest[: self._sync_bins]) ** 2) + 1e-9) ** -0.5
            taps = (tones @ (gains[:, None] * self._taps))[symbols[:, None] + lags, lags]
            corrections, posteriors = banded.solve_one(scale * taps, scale * rest[start - self._reach :], variances)
            shrinkage = np.maximum(1 - posteriors / variances, 1e-6)
            header, errors = expected + corrections / shrinkage, np.maximum(posteriors / shrinkage, 1e-3)
            soft = header / (1 + errors)
            yield (soft * np.append(self._word[-1], soft[:-1]).conj()).astype(np.complex64)
            levels = np.tanh((header * frames.conj()).view(float) * np.repeat(math.sqrt(2) / errors, 2))
            expected = levels.view(complex) * frames / math.sqrt(2)
            variances, fitted = np.maximum(1 - np.abs(expected) ** 2, 0.02), size


@kernel
def _atoms(known: np.ndarray, taps: np.ndarray, dopplers: np.ndarray, size: int) -> np.ndarray:
    """(rays, size): what each ray makes of the `known` bins. Its (rays, lags) `taps` are centred on lag zero."""
    (rays, lags), reach = taps.shape, taps.shape[1] // 2
    padded, sums = np.zeros(size + lags + 16, np.complex64), np.empty(size + 16, np.complex64)
    for n in range(min(known.size, size + reach)):
        padded[reach + n] = known[n]
    atoms = np.empty((rays, size), np.complex64)
    for ray in range(rays):
        for n in range(0, size, 16):
            total = fill32(0)
            for lag in range(lags):
                total = total + load32(padded, 2 * (n + lags - 1 - lag)) * fill32(taps[ray, lag])
            store(sums, 2 * n, total)
        _turn(sums, dopplers[ray], atoms[ray])
    return atoms


@inner_kernel
def _turn(values: np.ndarray, frequency: float, out: np.ndarray) -> None:
    phase, step = 1 + 0j, complex(math.cos(2 * math.pi * frequency), math.sin(2 * math.pi * frequency))
    for n in range(out.size):
        out[n] = values[n] * np.complex64(phase)
        phase *= step


@kernel
def _gram(atoms: np.ndarray, bins: np.ndarray, margin: float) -> np.ndarray:
    """The inner products among the atoms and, last, the bins, as if those held `margin` more power of noise.

    The margin keeps a guess from winning by how it happens to fit what no ray explains. It also bounds the range of the
    products to what float32 holds.
    """
    count, width = len(atoms) + 1, -(-bins.size // LANES) * LANES
    planes, gram = np.zeros((count, 2, width), np.float32), np.empty((count, count), np.complex128)
    for i in range(count):
        row = atoms[i] if i < len(atoms) else bins
        for n in range(bins.size):
            planes[i, 0, n], planes[i, 1, n] = row[n].real, row[n].imag
    for i in range(count):
        for j in range(i + 1):
            real, imaginary = inner_product(planes[i], 0, planes[j], 0, width)
            gram[i, j], gram[j, i] = complex(real, imaginary), complex(real, -imaginary)
    gram[-1, -1] += margin * bins.size
    return gram


@kernel
def _evidence(gram: np.ndarray, members: np.ndarray, size: int) -> float:
    """For y = A g + noise against noise alone, at any noise level: size · log(‖y‖² / yᴴC⁻¹y) − log det C, C = I + AAᴴ.

    `members` picks the atoms A from the Gram matrix, and then y. With the identity added to the atoms' part, the
    pivots of its Cholesky factor multiply to det C, but for the last, which is yᴴC⁻¹y.
    """
    lower, evidence, last = np.empty((members.size, members.size), np.complex128), 0.0, members.size - 1
    for i in range(members.size):
        for j in range(i + 1):
            value = gram[members[i], members[j]]
            for k in range(j):
                value -= lower[i, k] * lower[j, k].conjugate()
            if j < i:
                lower[i, j] = value * lower[j, j].real
            elif i < last:
                lower[i, i] = (value.real + 1) ** -0.5  # kept inverted
                evidence -= math.log(value.real + 1)
            else:
                evidence += size * math.log((gram[-1, -1].real + 1e-9) / (abs(value.real) + 1e-9))
    return evidence


@kernel
def _joint_evidence(
    bins: np.ndarray, margin: float, known: np.ndarray, taps: np.ndarray, dopplers: np.ndarray, split: int
) -> float:
    """For the `known` bins against noise whose power may change at `split`."""
    before = after = 1e-30
    for n in range(bins.size):
        power = bins[n].real ** 2 + bins[n].imag ** 2 + margin
        before, after = (before + power, after) if n < split else (before, after + power)
    size, rest = bins.size, bins.size - split
    uneven = size * math.log((before + after) / size) - split * math.log(before / split) - rest * math.log(after / rest)
    return _evidence(_gram(_atoms(known, taps, dopplers, size), bins, margin), np.arange(len(taps) + 1), size) - uneven


@kernel
def _unwrap(
    bins: np.ndarray,
    margin: float,
    word: np.ndarray,
    taps: np.ndarray,
    dopplers: np.ndarray,
    ambiguity: float,
    period: float,
    reach: float,
    carrier_trust: float,
    lowest_costs: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The likeliest Dopplers, and the evidence for the sync word under them. Frequencies are in cycles a bin.

    The Dopplers as measured lie on a circle. Each guess takes one ray, or an alias of it, as the lowest, and goes once
    round from there. `reach` is the estimator's range on each side of the carrier.
    """
    count, nearest = len(taps), _atoms(word, taps, dopplers, bins.size)
    aliases = np.empty((3 * count, bins.size), np.complex64)
    for row in range(3 * count):
        _turn(nearest[row % count], (row // count - 1) * ambiguity, aliases[row])
    gram, members = _gram(aliases, bins, margin), np.full(count + 1, 3 * count)
    best, best_evidence, best_score = dopplers, 0.0, -np.inf
    for guess_number in range(3 * dopplers.size):
        lowest = highest = dopplers[guess_number // 3] + (guess_number % 3 - 1) * ambiguity
        guess, is_possible = np.empty(dopplers.size), True
        for ray in range(dopplers.size):
            wraps = math.ceil((lowest - dopplers[ray]) / ambiguity - 1e-9)
            guess[ray] = dopplers[ray] + wraps * ambiguity
            highest, is_possible = max(highest, guess[ray]), is_possible and wraps <= 1
            if ray < count:
                members[ray] = (wraps + 1) * count + ray
        span = highest - lowest
        if is_possible and span < (1 - _NARROWEST_GAP) * ambiguity:
            move = max(0.0, highest - reach, -lowest - reach) / period
            cost = _WIDE_SPAN_COST * span / period + _UNFIT_SPAN_COST * (span > 2 * reach)
            cost += lowest_costs[guess_number // 3]
            cost += carrier_trust * _MOVED_CARRIER_COST * min(1.0, move / _FAR_MOVE)
            evidence = _evidence(gram, members, bins.size)
            if evidence - cost > best_score:
                best, best_evidence, best_score = guess, evidence, evidence - cost
    return best, best_evidence
