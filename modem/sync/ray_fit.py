"""The preamble as the sum of the rays that the body's pilot showed, which holds at any Doppler that the body does.

With known bins x, the preamble is y[n] = Σ_i g_i (r_i * x)[n] exp(j2π ν_i n) + noise, where r_i is the response to ray
i's delay. The gains g_i are unknown, with the rays' powers as their variances. Integrating them out gives the likelihood
of a guess at x or at the Dopplers ν_i. All evidence here is a natural log of a likelihood ratio.
"""

from collections.abc import Callable

import numpy as np

from ..coding.header import Header
from ..filters import MatchedFilter
from ..settings import HEADER_BINS, Waveform
from .preamble import PREAMBLE_AMPLITUDE, preambles, reach_bins, sync_word
from .rays import Rays

_FITTED_RAYS = 12
_UNEXPLAINED = 0.01  # the share of the power that the rays are taken to miss
_NARROWEST_GAP = 0.05  # of the Doppler period: the lowest and the highest ray are at least this far from meeting


class RayFit:
    """One preamble's `bins`, scaled to unit noise, beside the rays of its frame."""

    def __init__(self, waveform: Waveform, match: MatchedFilter, bins: np.ndarray, rays: Rays) -> None:
        self.rays, self._waveform, self._bins = rays, waveform, bins.astype(complex)
        self._word = sync_word(waveform.chirp_bins)
        self._reach = reach_bins(waveform)
        self._sync_bins = self._word.size - self._reach + 3  # those that the header's precursors hardly touch
        powers = rays.powers[:_FITTED_RAYS] * PREAMBLE_AMPLITUDE**2
        self._noise = 1 + _UNEXPLAINED * powers.sum()
        lags = np.arange(self._reach, -self._reach - 1, -1)
        self._taps = match.response(lags[:, None] - rays.delays[:_FITTED_RAYS]) * np.sqrt(powers / self._noise)
        self._tones = np.exp(2j * np.pi * np.outer(np.arange(bins.size), rays.dopplers[:_FITTED_RAYS]))
        self._sync_atoms = self._atoms(self._word)[: self._sync_bins]
        self._sync_evidence: float | None = None

    def unwrap_dopplers(self, prior: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        """Give each ray the Doppler, among those a period apart, that the sync word bears out.

        The rays lie on a circle, and each guess cuts it in one gap. `prior` gives the evidence for each guess from its
        lowest and highest Doppler.
        """
        period, dopplers, count = 1 / self._waveform.delay_bins, self.rays.dopplers, self._taps.shape[1]
        ordered = np.sort(dopplers)
        lowest = ordered[
            np.diff(ordered, prepend=ordered[-1] - period) > min(_NARROWEST_GAP, 0.5 / ordered.size) * period
        ]
        lowest = np.concatenate([lowest - period, lowest, ordered[:1] + period]) - 1e-9
        wraps = np.ceil((lowest[:, None] - dopplers) / period).astype(int)  # (guesses, rays), from −1 to 1
        guesses = dopplers + wraps * period

        turn = np.exp(2j * np.pi * period * np.arange(self._bins.size))[:, None]
        atoms, sync_turn = self._sync_atoms, turn[: self._sync_bins]
        aliases = np.concatenate([atoms * sync_turn.conj(), atoms, atoms * sync_turn], axis=1)
        columns = np.full((len(wraps), count + 1), -1)
        columns[:, :count] = (wraps[:, :count] + 1) * count + np.arange(count)
        evidence = self._evidence(self._gram(aliases)[columns[:, :, None], columns[:, None]], self._sync_bins)
        best = int(np.argmax(evidence + prior(guesses.min(axis=1), guesses.max(axis=1))))

        self.rays, self._sync_evidence = self.rays._replace(dopplers=guesses[best]), float(evidence[best])
        self._sync_atoms = aliases[:, columns[best, :count]]
        if wraps[best, :count].any():
            self._tones *= turn ** wraps[best, :count]

    @property
    def sync_evidence(self) -> float:
        """For the sync word against noise."""
        if self._sync_evidence is None:
            self._sync_evidence = float(self._evidence(self._gram(self._sync_atoms), self._sync_bins))
        return self._sync_evidence

    def header_evidence(self, headers: list[Header]) -> list[float]:
        """For each header against any other. It holds far below the SNR that decoding a header needs."""
        size, sync = self._bins.size, self._sync_bins
        grams = np.array([self._gram(self._atoms(x)) for x in preambles(self._waveform, headers) / PREAMBLE_AMPLITUDE])
        whole, start, rest = (
            np.log(np.vdot(y, y).real / y.size + 1e-30) for y in (self._bins, *np.split(self._bins, [sync]))
        )
        uneven_power = size * whole - sync * start - (size - sync) * rest  # the other guess lets the header's differ
        return (self._evidence(grams, size) - self.sync_evidence - uneven_power).tolist()

    def header_turns(self) -> np.ndarray:
        """The header's 64 phase steps, by MMSE on the time-varying taps that the sync word's gains predict."""
        gram, known = self._gram(self._sync_atoms), self._word.size
        gains = np.linalg.solve(gram[:-1, :-1] + np.eye(len(gram) - 1), gram[:-1, -1])
        unexplained = (self._bins - self._atoms(self._word) @ gains)[known - self._reach :]
        taps = (self._tones[known - self._reach :] * gains) @ self._taps[::-1].T  # (time, lag)
        symbols = np.arange(HEADER_BINS)
        times = symbols + np.arange(taps.shape[1])[:, None]
        channel = np.zeros((len(taps), HEADER_BINS), complex)
        channel[times, symbols] = taps[times, times - symbols]
        adjoint = channel.conj().T
        header = np.linalg.solve(adjoint @ channel + self._noise * np.eye(HEADER_BINS), adjoint @ unexplained)
        return (header * np.append(self._word[-1], header[:-1]).conj()).astype(np.complex64)

    def _atoms(self, known: np.ndarray) -> np.ndarray:
        """(bins, rays): what each ray makes of the `known` bins, scaled so that its gain has the noise's variance."""
        padded = np.zeros(self._bins.size + 2 * self._reach, complex)
        padded[self._reach : self._reach + known.size] = known
        shifted = padded[np.arange(self._bins.size)[:, None] + np.arange(len(self._taps))]
        return (shifted @ self._taps) * self._tones

    def _gram(self, atoms: np.ndarray) -> np.ndarray:
        """XᴴX for X = [atoms, y], over as many bins as the atoms have."""
        joined = np.concatenate([atoms, self._bins[: len(atoms), None]], axis=1)
        return joined.conj().T @ joined

    @staticmethod
    def _evidence(grams: np.ndarray, size: int) -> np.ndarray:
        """size · log(‖y‖² / yᴴC⁻¹y) − log det C with C = I + AAᴴ, so it holds for any level of the noise.

        The Cholesky factor of the Gram matrix, with the identity added to its atoms' part, has both on its diagonal.
        """
        ridge = np.append(np.ones(grams.shape[-1] - 1), 1e-9)
        pivots = 2 * np.log(np.linalg.cholesky(grams + np.diag(ridge)).diagonal(0, -2, -1).real)
        return size * (np.log(grams[..., -1, -1].real + 1e-9) - pivots[..., -1]) - pivots[..., :-1].sum(axis=-1)
