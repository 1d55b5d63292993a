"""Finding a sync word at any time, gain and carrier.

A carrier offset only moves the up chirp's correlation peak, so one correlator finds candidates. The whole word then
separates time from frequency. With I and Q swapped, the chirps trade places.
"""

import numpy as np
import scipy.fft

from modem.filters import MatchedFilter
from modem.kernels.memory import empty, zeros
from modem.kernels.vectors import kernel
from modem.settings import SAMPLES_PER_BIN, Waveform

from ..preamble import sync_word
from .sighting import Aim

_WIDEST_CARRIER = 1 / 8  # cycles a bin
# Thresholds on |correlation|² / mean power, which in noise exceeds t with a chance under exp(−t).
_CHIRP_THRESHOLD = 8.5
_WORD_THRESHOLD = 15.0
_MOST_WORDS = 4
_MOST_RIVALS, _RIVAL_SHARE = 4, 0.6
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
            if aims := self._aims(filtered, self._margin + peak, first):
                words.append(aims)
            scores[max(0, peak + self._shifts[0]) : peak + self._shifts[-1]] = 0
        return words

    def _aims(self, filtered: np.ndarray, peak: int, origin: int) -> list[Aim]:
        """The peaks of |correlation|² with the whole word, over time, frequency and the order of I and Q.

        One path's up chirp with another's down chirp makes a false peak, so those nearly as high are kept too.
        """
        # With I and Q swapped, the chirp that was found is the second one.
        starts = peak + self._shifts - np.array([[0], [SAMPLES_PER_BIN * self._chirp_bins]])
        windows = filtered[starts[:, :, None] + SAMPLES_PER_BIN * np.arange(self._word.size)]
        power = np.mean(np.abs(windows) ** 2, axis=(1, 2)).max()
        windows[1] = windows[1].conj()
        spectra = scipy.fft.fft(windows * self._word.conj(), self._size)[..., self._frequencies]
        scores = np.abs(spectra) ** 2 / (power * self._word.size + 1e-30)
        aims: list[Aim] = []
        floor = max(_WORD_THRESHOLD, _RIVAL_SHARE * scores.max())
        while len(aims) < _MOST_RIVALS and scores.max() > floor:
            swapped, shift, column = np.unravel_index(scores.argmax(), scores.shape)
            carrier = self._frequencies[column] / (self._size * SAMPLES_PER_BIN)
            aims.append(Aim(float(origin + starts[swapped, shift]), float(carrier), bool(swapped)))
            scores[swapped, :, max(0, column - _PEAK_COLUMNS) : column + _PEAK_COLUMNS + 1] = 0
        return aims


@kernel
def _chirp_scores(bins: np.ndarray, chirp: np.ndarray, count: int) -> np.ndarray:
    """|Σ_i z[n + i] conj(c[i])|² / Σ_i |z[n + i]|²."""
    xr, xi = empty(bins.size, np.float32), empty(bins.size, np.float32)
    for n in range(bins.size):
        xr[n], xi[n] = bins[n].real, bins[n].imag
    real, imaginary, energy = zeros(count, np.float32), zeros(count, np.float32), zeros(count, np.float32)
    for i in range(chirp.size):
        ar, ai, cr, ci = xr[i:], xi[i:], chirp[i].real, chirp[i].imag
        for n in range(count):
            real[n] += ar[n] * cr + ai[n] * ci
            imaginary[n] += ai[n] * cr - ar[n] * ci
            energy[n] += ar[n] * ar[n] + ai[n] * ai[n]
    for n in range(count):
        real[n] = (real[n] * real[n] + imaginary[n] * imaginary[n]) / (energy[n] + np.float32(1e-20))
    return real
