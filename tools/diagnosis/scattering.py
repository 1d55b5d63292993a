"""The channel's power over delay and Doppler, and the noise beside it, from the sync words alone.

A word lasts a few delay periods, so unlike the pilot it does not alias Doppler, and it needs no guard. Over the frames,
the bins y of a word are taken as Gaussian with the covariance

    C = Σ_g γ_g (a_g a_gᴴ + diag(u_g)) + σ² I,

where a_g is the word as a path of one delay and Doppler brings it, or a tone, and u_g is the power of the unknown
symbols that this path brings before and after it. The powers γ_g and σ² are fitted by sparse Bayesian learning.
"""

from dataclasses import dataclass, replace

import numpy as np

from modem.filters import MatchedFilter
from modem.framing.preamble import sync_word
from modem.settings import HEADER_BINS, Waveform

_MOST_BINS = 112  # of a longer word a random choice is used, which bounds the work
_DELAY_REACH_BINS = 40, 100  # on each side of the strongest path: 8 k_max, within these limits
_DOPPLER_REACH = 1.5, 6.0  # on each side of the carrier, the larger of these: in periods, and in the word's resolution
_DELAY_STEP, _DOPPLER_STEP = 0.5, 0.5  # of the first grid: in bins, and in the word's resolution
_FIRST_PATHS, _SPLIT_PATHS = 4000, 150
_ROUNDS = 10  # on each grid
_NEGLIGIBLE = 1e-5  # of all the power


@dataclass(frozen=True)
class Scattering:
    """Powers are those of unit data, behind the whitened matched filter."""

    delays: np.ndarray  # of each path, in bins from the words' starts
    dopplers: np.ndarray  # cycles a bin
    powers: np.ndarray
    tone_frequencies: np.ndarray  # cycles a bin
    tone_powers: np.ndarray
    white_noise: float
    residuals: np.ndarray  # (frames, bins): what neither paths nor tones explain

    @property
    def signal(self) -> float:
        return float(self.powers.sum())

    @property
    def noise(self) -> float:
        return self.white_noise + float(self.tone_powers.sum())


def measure_scattering(words: np.ndarray, waveform: Waveform, match: MatchedFilter) -> Scattering:
    """`words` is (frames, 2 · chirp_bins) of the filter's output."""
    length = words.shape[1]
    times = np.sort(np.random.default_rng(0).permutation(length)[:_MOST_BINS])
    scale = float(np.mean(np.abs(words) ** 2)) + 1e-36
    model = _Model(words[:, times].T * scale**-0.5, times, waveform, match)

    doppler_reach = min(0.25, max(_DOPPLER_REACH[0] / waveform.delay_bins, _DOPPLER_REACH[1] / length))
    steps = np.array([_DELAY_STEP, _DOPPLER_STEP / length])
    paths = _grid(round(_delay_reach(waveform) / steps[0]), round(doppler_reach / steps[1])) * steps
    powers = model.matched_powers(paths) ** 2
    kept = np.argsort(-powers)[:_FIRST_PATHS]
    paths, powers = model.fit(paths[kept], powers[kept] / (2 * powers.sum() + 1e-30))
    for _ in range(2):  # each of the strongest paths becomes nine on a finer grid
        steps /= 3
        strong, weak = np.split(np.argsort(-powers), [_SPLIT_PATHS])
        finer = (paths[strong, None] + _grid(1, 1) * steps).reshape(-1, 2)
        paths, powers = model.fit(
            np.vstack([finer, paths[weak]]), np.append(powers[strong].repeat(9) / 9, powers[weak])
        )
    return Scattering(
        paths[:, 0],
        paths[:, 1],
        powers * scale,
        model.tone_frequencies,
        model.tone_powers * scale,
        model.white_noise * scale,
        model.residuals.T * scale**0.5,
    )


def with_far_echoes(near: Scattering, waveform: Waveform, delays: np.ndarray, shares: np.ndarray) -> Scattering:
    """Adds the echoes beyond the fit's reach, at the mean Doppler. It took them for noise and for false paths."""
    is_far = np.abs(delays) > _delay_reach(waveform)
    is_real = np.any(np.abs(near.delays[:, None] - delays[~is_far]) <= 1, axis=1)
    if not (is_far.any() and is_real.any()):
        return near
    powers, dopplers = near.powers[is_real], near.dopplers[is_real]
    far_powers = shares[is_far] * powers.sum() / shares[~is_far].sum()
    return replace(
        near,
        delays=np.append(near.delays[is_real], delays[is_far]),
        dopplers=np.append(dopplers, np.full(far_powers.size, np.average(dopplers, weights=powers))),
        powers=np.append(powers, far_powers),
        white_noise=max(near.white_noise - waveform.preamble_power * far_powers.sum(), 0.1 * near.white_noise),
    )


def _delay_reach(waveform: Waveform) -> float:
    return float(np.clip(8 * waveform.max_delay_bins, *_DELAY_REACH_BINS))


def _grid(delays: int, dopplers: int) -> np.ndarray:
    return np.mgrid[-delays : delays + 1, -dopplers : dopplers + 1].reshape(2, -1).T


class _Model:
    """`observed` is (times, frames), of unit mean power. `paths` are rows of (delay, Doppler)."""

    def __init__(self, observed: np.ndarray, times: np.ndarray, waveform: Waveform, match: MatchedFilter) -> None:
        self._observed, self._times, self._match = observed.astype(np.complex64), times, match
        word = waveform.preamble_power**0.5 * sync_word(waveform.chirp_bins)
        self._sent_times = np.arange(-HEADER_BINS - waveform.chirp_bins, word.size + HEADER_BINS + waveform.chirp_bins)
        self._sent = np.pad(word, HEADER_BINS + waveform.chirp_bins)
        before = self._sent_times < -waveform.gap_bins
        last_body = waveform.doppler_pulse.spectrum(
            (waveform.body_bins / 2 + waveform.gap_bins + self._sent_times) / waveform.cells
        )
        self._unknown = waveform.preamble_power * ((self._sent_times >= word.size) + before * last_body**2)
        self.tone_frequencies = np.fft.fftfreq(2 * word.size)
        self._tones = np.exp(2j * np.pi * np.outer(times, self.tone_frequencies)).astype(np.complex64)
        self.tone_powers = np.full(2 * word.size, 0.01 / word.size)
        self.white_noise = 0.1
        self.residuals = self._observed

    def matched_powers(self, paths: np.ndarray) -> np.ndarray:
        return np.mean(np.abs(self._observed.conj().T @ self._atoms(paths)[0]) ** 2, axis=0, dtype=float)

    def fit(self, paths: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A round multiplies each part's power by tr(C⁻¹ R C⁻¹ Q) / tr(C⁻¹ Q): Q is its covariance, R the words'."""
        atoms, leaks = self._atoms(paths)
        frames = self._observed.shape[1]
        chance = 3 / frames**0.5 + 5 / frames  # a mean of exponentials passes 1 + this once in about 1000 tries
        for _ in range(_ROUNDS):
            parts, all_powers = np.hstack([atoms, self._tones]), np.append(powers, self.tone_powers).astype(np.float32)
            covariance = ((parts * all_powers) @ parts.conj().T).astype(complex)
            background = leaks @ powers + self.white_noise
            inverse = np.linalg.inv(covariance + np.diag(background)).astype(np.complex64)
            weighed = inverse @ self._observed
            seen_diagonal, expected_diagonal = np.mean(np.abs(weighed) ** 2, axis=1), inverse.diagonal().real
            seen = np.mean(np.abs(weighed.conj().T @ parts) ** 2, axis=0)
            expected = np.abs(np.sum(parts.conj() * (inverse @ parts), axis=0))
            # Where there is only noise, a part has to show more than chance would, or the parts would fit the noise.
            expected *= 1 + chance * expected / ((1 / background).astype(np.float32) @ np.abs(parts) ** 2)
            count = len(paths)
            powers = powers * (seen[:count] + seen_diagonal @ leaks) / (expected[:count] + expected_diagonal @ leaks)
            self.tone_powers = np.maximum(self.tone_powers * seen[count:] / expected[count:], 1e-12)
            self.residuals = weighed * self.white_noise
            self.white_noise = max(_NEGLIGIBLE, self.white_noise * float(seen_diagonal.sum() / expected_diagonal.sum()))
            kept = powers >= _NEGLIGIBLE * powers.sum()
            paths, powers, atoms, leaks = paths[kept], powers[kept], atoms[:, kept], leaks[:, kept]
        return paths, powers

    def _atoms(self, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a and u, each (times, paths)."""
        delays, by_delay = np.unique(paths[:, 0].round(6), return_inverse=True)
        dopplers, by_doppler = np.unique(paths[:, 1].round(9), return_inverse=True)
        lags = np.arange(-self._sent.size, self._sent.size + 1)
        responses = self._match.response(lags[:, None] - delays).astype(np.float32)
        index = self._times[:, None] - lags - self._sent_times[0]
        inside = (index >= 0) & (index < self._sent.size)
        arrivals = (self._sent.take(index, mode="clip") * inside).astype(np.complex64) @ responses
        leaks = self._unknown.take(index, mode="clip").astype(np.float32) @ responses**2
        turns = np.exp(2j * np.pi * np.outer(self._times, dopplers)).astype(np.complex64)
        return arrivals[:, by_delay] * turns[:, by_doppler], leaks[:, by_delay]


def narrowest_span(values: np.ndarray, powers: np.ndarray, share_left_out: float) -> tuple[float, float]:
    """The ends of the narrowest interval of `values` that holds all but that share of the power."""
    order = np.argsort(values)
    values, totals = values[order], np.append(0, np.cumsum(powers[order]))
    ends = np.searchsorted(totals, totals[:-1] + (1 - share_left_out) * totals[-1]) - 1
    firsts = np.flatnonzero(ends < values.size)
    best = firsts[np.argmin(values[ends[firsts]] - values[firsts])]
    return float(values[best]), float(values[ends[best]])


def power_outside(values: np.ndarray, powers: np.ndarray, width: float) -> float:
    """The least power that an interval of `values` this wide leaves out."""
    order = np.argsort(values)
    values, totals = values[order], np.append(0, np.cumsum(powers[order]))
    return float(totals[-1] - np.max(totals[np.searchsorted(values, values + width, "right")] - totals[:-1]))
