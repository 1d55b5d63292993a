"""Tells a tone from the signal's own spectral lines.

An embedded pilot is a comb, and whatever repeats each frame makes lines too. Two things set a tone apart. It is there
between the pilot's pulses, so the pulses are blanked. And it stands alone, where the signal's lines and the peaks of
noise come in crowds of like height. A pulse with long tails outlasts the blanking, and leaves twin lines at each edge
of the band; those are known by their twin, and by how much the blanking changes them.
"""

from collections.abc import Iterable

import numpy as np
import scipy.fft

from modem.kernels.vectors import kernel

from .envelope import carrier

SHORTEST_WINDOW = 512  # samples; fewer have too few peaks to make a crowd
_PULSE_SAMPLES = 4  # the short-term power is the sum over three such cells: a pulse and its nearest echoes
_LEVEL_CELLS = 64  # the local power is the mean over this many cells, some delay periods
_BLANKED_RATIO = 1.8  # short-term over local power at which a sample counts half; data seldom reaches it
_DYNAMIC_RANGE = 1e-4  # silence is trusted as if it were this share of the window's power
_BAND_BINS = 32  # peaks closer than this are one peak
_CROWD = 7  # a tone is measured against the peak of this rank
_NEW_TONE_RATIO = 4.0  # noise's seventh peak is 7 times its mean, and it passes 28 times once in 10⁸ windows
_KNOWN_TONE_RATIO = 1.8  # at one given frequency, noise passes this once in 10⁵
_TWIN_RATIO = 0.2  # fading and the frame's own line spacing can part twins by this much
_PULSE_SHARE = 0.35  # blanking moves a sinc pilot's edge lines by about their own amplitude


class Weighting:
    """How far each sample of a window can be trusted, given what the tones found so far leave of it."""

    def __init__(self, residual: np.ndarray, window_power: float) -> None:
        self._residual = residual
        self._for_search, self._for_fit = _cell_weights(residual.view(np.float32), _DYNAMIC_RANGE * window_power)

    def for_fit(self) -> np.ndarray:
        """Inverse local power, with pulses blanked; one weight for each sample."""
        return self._per_sample(self._for_fit)

    def lone_peak(self, known: Iterable[float] = ()) -> float | None:
        """The frequency of the strongest tone, in turns a sample. One that is `known` from before may be weaker."""
        fft_size = SHORTEST_WINDOW * -(-len(self._residual) // SHORTEST_WINDOW)
        levelled = _apply(self._residual.view(np.float32), self._for_search, fft_size).view(np.complex64)
        power = _half_bin_power(scipy.fft.fft(levelled, overwrite_x=True).view(np.float32))
        peaks = np.maximum.reduceat(power.view(np.int32), np.arange(0, len(power), 2 * _BAND_BINS)).view(np.float32)
        crowd = np.partition(peaks, -_CROWD)[-_CROWD]
        strong = np.flatnonzero(peaks > _NEW_TONE_RATIO * crowd)
        spans = [2 * _BAND_BINS * band + np.arange(2 * _BAND_BINS) for band in strong[np.argsort(-peaks[strong])]]
        spans += [(round(frequency * len(power)) + np.arange(-2, 3)) % len(power) for frequency in known]
        for span in spans:
            place = int(span[power[span].argmax()])
            frequency = (place / len(power) + 0.5) % 1 - 0.5
            if power[place] > _KNOWN_TONE_RATIO * crowd and not (
                _has_twin(peaks, place // (2 * _BAND_BINS)) and self._is_in_the_pulses(frequency)
            ):
                return frequency
        return None

    def _is_in_the_pulses(self, frequency: float) -> bool:
        """Whether blanking changes the amplitude at this frequency by much. A tone's it would not."""
        blanking = self._per_sample(self._for_search)
        levelling = np.maximum.reduceat(self._for_search, np.arange(0, len(self._for_search), _LEVEL_CELLS))
        levelling = np.repeat(levelling, _LEVEL_CELLS * _PULSE_SAMPLES)[: len(blanking)]
        baseband = self._residual * carrier(-frequency, len(blanking))
        blanked, whole = (np.average(baseband, weights=weights) for weights in (blanking, levelling))
        return bool(abs(whole - blanked) > _PULSE_SHARE * abs(blanked))

    def _per_sample(self, cell_weights: np.ndarray) -> np.ndarray:
        return np.repeat(cell_weights, _PULSE_SAMPLES)[: len(self._residual)]


def _has_twin(peaks: np.ndarray, band: int) -> bool:
    """Whether a peak of like height lies within an eighth of the bandwidth: a Doppler period, for M of 8 or more."""
    distances = np.arange(2, len(peaks) // 16 + 2)
    return bool(peaks.take([band - distances, band + distances], mode="wrap").max() > _TWIN_RATIO * peaks[band])


@kernel
def _cell_weights(pairs: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """blank / √level and blank / level for each cell, with blank = 1 / (1 + (short-term power / 1.8 level)⁴)."""
    width = 2 * _PULSE_SAMPLES
    cells = -(-len(pairs) // width)
    power = np.zeros(cells + 2, np.float32)
    for cell in range(len(pairs) // width):
        energy = np.float32(0)
        for n in range(width):
            energy += pairs[width * cell + n] * pairs[width * cell + n]
        power[cell + 1] = energy / np.float32(_PULSE_SAMPLES)
    for_search, for_fit = np.empty(cells, np.float32), np.empty(cells, np.float32)
    for start in range(0, cells, _LEVEL_CELLS):
        stop = min(start + _LEVEL_CELLS, cells)
        level = floor
        for cell in range(max(0, stop - _LEVEL_CELLS), stop):
            level += power[cell + 1] / _LEVEL_CELLS
        inverse, root = np.float32(1 / level), np.float32(level**-0.5)
        near, search, fit = power[start : stop + 2], for_search[start:stop], for_fit[start:stop]
        for cell in range(stop - start):
            ratio = (near[cell] + near[cell + 1] + near[cell + 2]) * inverse * np.float32(1 / (3 * _BLANKED_RATIO))
            blank = np.float32(1) / (np.float32(1) + (ratio * ratio) * (ratio * ratio))
            search[cell], fit[cell] = blank * root, blank * inverse
    return for_search, for_fit


@kernel
def _apply(pairs: np.ndarray, cell_weights: np.ndarray, size: int) -> np.ndarray:
    """The whole cells, weighted, and zeros up to `size` samples."""
    width = 2 * _PULSE_SAMPLES
    out = np.zeros(2 * size, np.float32)
    for cell in range(len(pairs) // width):
        for n in range(width):
            out[width * cell + n] = pairs[width * cell + n] * cell_weights[cell]
    return out


@kernel
def _half_bin_power(pairs: np.ndarray) -> np.ndarray:
    """|X[k]|² and |X[k] − X[k + 1]|² / 2 in turn. The second shows a tone between two bins, at equal noise."""
    power = np.empty(len(pairs), np.float32)
    for k in range(len(pairs) // 2 - 1):
        i, q = pairs[2 * k], pairs[2 * k + 1]
        step_i, step_q = i - pairs[2 * k + 2], q - pairs[2 * k + 3]
        power[2 * k] = i * i + q * q
        power[2 * k + 1] = np.float32(0.5) * (step_i * step_i + step_q * step_q)
    power[-2] = pairs[-2] * pairs[-2] + pairs[-1] * pairs[-1]
    power[-1] = np.float32(0.5) * ((pairs[-2] - pairs[0]) ** 2 + (pairs[-1] - pairs[1]) ** 2)
    return power
