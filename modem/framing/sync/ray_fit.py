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
from modem.kernels.evidence import alias_products, joint_evidence, ray_atoms, unwrap
from modem.settings import HEADER_BINS, Waveform, body_sizes

from ..header import Header, symbols_from
from ..preamble import reach_bins, sync_word
from .rays import Rays

_FITTED_RAYS = 16
_HEADER_PASSES = 4
_EXTRAPOLATION_LOSS = 2.0  # the taps fit the header this much worse than they fit the sync word
_UNEXPLAINED = 0.01  # the share of the power that each ray is taken to miss: many rays stand for a diffuse channel


class PreambleModel:
    """What every fit needs of a waveform. Frequencies are in cycles a bin."""

    def __init__(self, waveform: Waveform, match: MatchedFilter) -> None:
        self.word, self.reach, self.power = (
            sync_word(waveform.chirp_bins),
            reach_bins(waveform),
            waveform.preamble_power,
        )
        self.sync_bins = self.word.size - 3 - waveform.max_delay_bins  # the header's precursors spoil the rest
        self.doppler_period = body_sizes(waveform).doppler_period_hz / waveform.bandwidth_hz
        self.doppler_reach = waveform.max_doppler_hz / waveform.bandwidth_hz
        self._match, self._lags = match, np.arange(-self.reach, self.reach + 1.0)

    def taps(self, delays: np.ndarray) -> np.ndarray:
        """(rays, lags), centred on lag zero."""
        return self._match.response(self._lags - delays[:, None])


class RayFit:
    """A preamble's `bins`, scaled to unit noise, beside the rays of its frame.

    The fit gives each ray the Doppler, among its aliases, that the sync word bears out. `carrier_trust`, from 0 to 1,
    says how surely the rays lie within the estimator's range of the carrier at which the frame was sampled.
    """

    def __init__(self, model: PreambleModel, bins: np.ndarray, rays: Rays, carrier_trust: float) -> None:
        self._word, self._reach, self._sync_bins = model.word, model.reach, model.sync_bins
        powers = rays.powers[:_FITTED_RAYS]
        unexplained = _UNEXPLAINED * rays.powers.size * model.power * sum(powers.tolist())
        self._bins, self._margin = bins * (1 + unexplained) ** -0.5, unexplained / (1 + unexplained)
        amplitudes = np.sqrt(powers * (model.power / (1 + unexplained)))
        self._taps = model.taps(rays.delays[:_FITTED_RAYS]) * amplitudes[:, None]
        dopplers, size, limits = rays.dopplers.copy(), self._sync_bins, (model.doppler_period, model.doppler_reach)
        atoms = ray_atoms(self._word, self._taps, dopplers, size)
        products = alias_products(atoms, self._bins[:size], self._margin, rays.ambiguity)
        costs = np.zeros(dopplers.size) if rays.lowest_costs is None else rays.lowest_costs
        self.sync_evidence = unwrap(
            products, size, rays.dopplers, rays.ambiguity, *limits, carrier_trust, costs, dopplers
        )
        self.rays = Rays(rays.delays, dopplers, *rays[2:])

    def header_evidence(self, header: Header) -> float:
        """For this header against any other. It holds far below the SNR that decoding a header needs."""
        known = np.concatenate([self._word, symbols_from(header)[0] * self._word[-1]])
        atoms = ray_atoms(known, self._taps, self.rays.dopplers, self._bins.size)
        products = alias_products(atoms, self._bins, self._margin, 0.0)
        return joint_evidence(products, self._bins, self._margin, self._sync_bins) - self.sync_evidence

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
            real, imaginary = ray_atoms(known, self._taps, dopplers, size)[:-1, :, :size].swapaxes(0, 1)
            atoms = (real + 1j * imaginary).T.astype(complex)
            weights = np.ones(fitted)
            weights[start:] /= 1 + variances.mean() * np.sum(self._taps**2)
            adjoint = atoms[:fitted].conj().T * weights
            gains = np.linalg.solve(adjoint @ atoms[:fitted] + np.eye(dopplers.size), adjoint @ self._bins[:fitted])
            rest = self._bins - atoms @ gains
            scale = (_EXTRAPOLATION_LOSS * np.mean(np.abs(rest[: self._sync_bins]) ** 2) + 1e-9) ** -0.5
            taps = (tones @ (gains[:, None] * self._taps))[symbols[:, None] + lags, lags]
            corrections, errors = banded.solve_one(scale * taps, scale * rest[start - self._reach :], variances)
            header, errors = expected + corrections, np.maximum(errors, 1e-3)
            soft = header / (1 + errors)
            yield (soft * np.append(self._word[-1], soft[:-1]).conj()).astype(np.complex64)
            levels = np.tanh((header * frames.conj()).view(float) * np.repeat(math.sqrt(2) / errors, 2))
            expected = levels.view(complex) * frames / math.sqrt(2)
            variances, fitted = np.maximum(1 - np.abs(expected) ** 2, 0.02), size
