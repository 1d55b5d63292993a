"""Finding a sync word at any time, gain and carrier.

A carrier offset only moves the up chirp's correlation peak, so one correlator finds candidates. The whole word then
separates time from frequency. With I and Q swapped, the chirps trade places.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..filters import MatchedFilter
from ..settings import SAMPLES_PER_BIN, Waveform
from ..simd import kernel
from .preamble import sync_word

_WIDEST_CARRIER = 1 / 8  # cycles a bin
# Thresholds on |correlation|² / mean power, which in noise exceeds t with a chance under exp(−t).
_CHIRP_THRESHOLD = 8.5
_WORD_THRESHOLD = 15.0
_MOST_CANDIDATES = 4


class Candidate(NamedTuple):
    sample: float
    carrier: float  # cycles a sample
    swapped: bool


class SyncSearch:
    def __init__(self, waveform: Waveform, match: MatchedFilter) -> None:
        self._match = match
        self._chirp_bins = waveform.chirp_bins
        self._word = sync_word(waveform.chirp_bins)
        slack = SAMPLES_PER_BIN * (int(_WIDEST_CARRIER * waveform.chirp_bins) + 1)
        self._shifts = np.arange(-slack, slack + 1)
        self._margin = slack + SAMPLES_PER_BIN * waveform.chirp_bins
        self.reach_samples = self._margin + SAMPLES_PER_BIN * self._word.size + match.reach_samples
        self._size = 8 * waveform.chirp_bins
        widest = int(_WIDEST_CARRIER * self._size)
        self._frequencies = np.arange(-widest, widest + 1)

    def candidates(self, samples: np.ndarray, start: int, count: int) -> Iterator[Candidate]:
        """Sync words with a chirp peak among `count` samples from `start`, strongest first."""
        first = start - self._margin
        filtered = self._match(samples, first, count + 2 * self._margin + SAMPLES_PER_BIN * self._word.size, 1)
        filtered /= np.abs(filtered).max() + np.float32(1e-30)
        scores = np.empty(count, np.float32)
        for phase in range(SAMPLES_PER_BIN):
            bins = np.ascontiguousarray(filtered[self._margin + phase :: SAMPLES_PER_BIN])
            wanted = scores[phase::SAMPLES_PER_BIN]
            wanted[:] = _chirp_scores(bins, self._word[: self._chirp_bins], wanted.size)
        for _ in range(_MOST_CANDIDATES):
            peak = int(scores.argmax())
            if scores[peak] < _CHIRP_THRESHOLD:
                return
            scores[max(0, peak + self._shifts[0]) : peak + self._shifts[-1]] = 0
            score, found = max(self._refine(filtered, self._margin + peak, swapped) for swapped in (False, True))
            if score > _WORD_THRESHOLD:
                yield found._replace(sample=found.sample + first)

    def _refine(self, filtered: np.ndarray, peak: int, swapped: bool) -> tuple[float, Candidate]:
        starts = peak + self._shifts - swapped * SAMPLES_PER_BIN * self._chirp_bins
        windows = filtered[starts[:, None] + SAMPLES_PER_BIN * np.arange(self._word.size)]
        spectra = scipy.fft.fft((windows.conj() if swapped else windows) * self._word.conj(), self._size)
        scores = np.abs(spectra[:, self._frequencies]) ** 2 / (np.mean(np.abs(windows) ** 2) * self._word.size + 1e-30)
        shift, frequency = np.unravel_index(scores.argmax(), scores.shape)
        carrier = self._frequencies[frequency] / (self._size * SAMPLES_PER_BIN)
        return float(scores[shift, frequency]), Candidate(float(starts[shift]), float(carrier), swapped)


@kernel
def _chirp_scores(bins: np.ndarray, chirp: np.ndarray, count: int) -> np.ndarray:
    """|Σ_i z[n + i] conj(c[i])|² / Σ_i |z[n + i]|²."""
    xr, xi = np.empty(bins.size, np.float32), np.empty(bins.size, np.float32)
    for n in range(bins.size):
        xr[n], xi[n] = bins[n].real, bins[n].imag
    real, imaginary, energy = np.zeros(count, np.float32), np.zeros(count, np.float32), np.zeros(count, np.float32)
    for i in range(chirp.size):
        ar, ai, cr, ci = xr[i:], xi[i:], chirp[i].real, chirp[i].imag
        for n in range(count):
            real[n] += ar[n] * cr + ai[n] * ci
            imaginary[n] += ai[n] * cr - ar[n] * ci
            energy[n] += ar[n] * ar[n] + ai[n] * ai[n]
    for n in range(count):
        real[n] = (real[n] * real[n] + imaginary[n] * imaginary[n]) / (energy[n] + np.float32(1e-20))
    return real
