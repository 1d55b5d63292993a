"""Finding a sync word at any time, gain and carrier.

A carrier offset only moves the up chirp's correlation peak, so one correlator finds candidates. The whole word then
separates time from frequency. With I and Q swapped, the chirps trade places.
"""

import numpy as np
import scipy.fft

from ..filters import MatchedFilter
from ..settings import SAMPLES_PER_BIN, Waveform
from ..simd import kernel
from .preamble import sync_word
from .sighting import Aim

_WIDEST_CARRIER = 1 / 8  # cycles a bin
# Thresholds on |correlation|² / mean power, which in noise exceeds t with a chance under exp(−t).
_CHIRP_THRESHOLD = 8.5
_WORD_THRESHOLD = 15.0
_MOST_WORDS = 4
_MOST_RIVALS, _RIVAL_SHARE = 3, 0.6
_PEAK_COLUMNS = 4  # the main lobe of the word's spectrum, on each side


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

    def find(self, samples: np.ndarray, start: int, count: int) -> list[list[Aim]]:
        """For each sync word with a chirp peak among `count` samples from `start`, the aims that may fit it.

        The strongest word comes first.
        """
        if count <= 0:
            return []
        first = start - self._margin
        filtered = self._match(samples, first, count + 2 * self._margin + SAMPLES_PER_BIN * self._word.size, 1)
        filtered /= np.abs(filtered).max() + np.float32(1e-30)
        scores = np.empty(count, np.float32)
        for phase in range(SAMPLES_PER_BIN):
            bins = np.ascontiguousarray(filtered[self._margin + phase :: SAMPLES_PER_BIN])
            wanted = scores[phase::SAMPLES_PER_BIN]
            wanted[:] = _chirp_scores(bins, self._word[: self._chirp_bins], wanted.size)
        words = []
        for _ in range(_MOST_WORDS):
            peak = int(scores.argmax())
            if scores[peak] < _CHIRP_THRESHOLD:
                break
            # With I and Q swapped, the chirp that was found is the second one.
            starts = [
                self._margin + peak + self._shifts - chirps * SAMPLES_PER_BIN * self._chirp_bins for chirps in (0, 1)
            ]
            planes = [self._word_scores(filtered, starts[swapped], swapped) for swapped in (False, True)]
            swapped = bool(planes[1].max() > planes[0].max())
            if aims := self._peaks(planes[swapped], first + starts[swapped], swapped):
                words.append(aims)
            scores[max(0, peak + self._shifts[0]) : peak + self._shifts[-1]] = 0
        return words

    def _word_scores(self, filtered: np.ndarray, starts: np.ndarray, swapped: bool) -> np.ndarray:
        """(starts, frequencies): |correlation|² with the whole word, over its mean in noise."""
        windows = filtered[starts[:, None] + SAMPLES_PER_BIN * np.arange(self._word.size)]
        spectra = scipy.fft.fft((windows.conj() if swapped else windows) * self._word.conj(), self._size)
        return np.abs(spectra[:, self._frequencies]) ** 2 / (np.mean(np.abs(windows) ** 2) * self._word.size + 1e-30)

    def _peaks(self, plane: np.ndarray, starts: np.ndarray, swapped: bool) -> list[Aim]:
        """One path's up chirp with another's down chirp makes a false peak, so those nearly as high are kept too."""
        aims, floor = [], max(_WORD_THRESHOLD, _RIVAL_SHARE * plane.max())
        while len(aims) < _MOST_RIVALS and plane.max() > floor:
            shift, column = np.unravel_index(plane.argmax(), plane.shape)
            carrier = self._frequencies[column] / (self._size * SAMPLES_PER_BIN)
            aims.append(Aim(float(starts[shift]), float(carrier), swapped))
            plane[:, max(0, column - _PEAK_COLUMNS) : column + _PEAK_COLUMNS + 1] = 0
        return aims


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
