"""Tells a tone from the signal's own spectral lines.

An embedded pilot is a comb, and whatever repeats each frame makes lines too. Two things set a tone apart. It is there
between the pilot's pulses, so the pulses are blanked. And it stands alone, where the signal's lines and the peaks of
noise come in crowds of like height. A pulse with long tails outlasts the blanking, and leaves twin lines at each edge
of the band; those are known by their twin, and by how much the blanking changes them.
"""

import math
from collections.abc import Iterable

import numpy as np
import scipy.fft

from modem.kernels.memory import empty, zeros
from modem.kernels.vectors import (
    LANES,
    batch_kernel,
    evens,
    fill8,
    kernel,
    largest,
    load8,
    maximum,
    odds,
    store,
    sum_pairs,
    zip_low,
)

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
_GLANCE_BANDS = 32
_GLANCE_CROWD = 5
_GLANCE_RATIO = 2.8  # noise's fifth peak in a glance is 5 times its mean


def may_hold_tones(stretches: np.ndarray, size: int) -> np.ndarray:
    """For the last `size` samples of each row, whether one peak stands out. It is quick, and errs towards yes."""
    levelled, doubts = np.empty((len(stretches), size), np.complex64), np.empty(len(stretches), bool)
    _level_glances(stretches.view(np.float32), levelled.view(np.float32))
    _judge_glances(scipy.fft.fft(levelled, overwrite_x=True).view(np.float32), doubts)
    return doubts


class Weighting:
    """How far each sample of a window can be trusted, given what the tones found so far leave of it."""

    def __init__(self, residual: np.ndarray, window_power: float) -> None:
        self._residual = residual
        fft_size = SHORTEST_WINDOW * -(-len(residual) // SHORTEST_WINDOW)
        cells = -(-len(residual) // _PULSE_SAMPLES)
        self._levelled, power = np.zeros(fft_size, np.complex64), np.zeros(cells + 2, np.float32)
        self._for_search, self._for_fit = weights = np.empty((2, cells), np.float32)
        floor = _DYNAMIC_RANGE * window_power
        _cell_weights(residual.view(np.float32), floor, power, *weights, self._levelled.view(np.float32))

    def for_fit(self) -> np.ndarray:
        """Inverse local power, with pulses blanked; one weight for each sample."""
        return self._per_sample(self._for_fit)

    def lone_peak(self, known: Iterable[float] = ()) -> float | None:
        """The frequency of the strongest tone, in turns a sample. One that is `known` from before may be weaker."""
        power = _spectrum(self._levelled)
        peaks = _band_peaks(power, 2 * _BAND_BINS)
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


def _spectrum(samples: np.ndarray) -> np.ndarray:
    """The power at every half bin."""
    power = np.empty(2 * samples.size, np.float32)
    _half_bin_power(scipy.fft.fft(samples).view(np.float32), power)
    return power


def _band_peaks(power: np.ndarray, width: int) -> np.ndarray:
    """The largest of each `width` values. Positive floats order as their bits do, and integers compare faster."""
    return np.maximum.reduceat(power.view(np.int32), np.arange(0, len(power), width)).view(np.float32)


@batch_kernel
def _level_glances(stretches: np.ndarray, levelled: np.ndarray) -> None:
    cells, first = levelled.shape[1] // LANES, stretches.shape[1] - levelled.shape[1]
    power, for_search, for_fit = zeros(cells + 2, np.float32), empty(cells, np.float32), empty(cells, np.float32)
    for row in range(len(levelled)):
        _cell_weights(stretches[row][first:], 1e-30, power, for_search, for_fit, levelled[row])


@batch_kernel
def _judge_glances(spectra: np.ndarray, doubts: np.ndarray) -> None:
    """A doubt is a peak that fewer than a crowd of the bands' peaks come near."""
    width = spectra.shape[1] // _GLANCE_BANDS
    power, peaks = empty(spectra.shape[1], np.float32), empty(_GLANCE_BANDS, np.float32)
    for row in range(len(spectra)):
        _half_bin_power(spectra[row], power)
        top, crowd = np.float32(0), 0
        for band in range(peaks.size):
            peak = fill8(0)
            for at in range(band * width, (band + 1) * width, LANES):
                peak = maximum(load8(power, at), peak)
            peaks[band] = largest(peak)
            top = max(top, peaks[band])
        for band in range(peaks.size):
            crowd += peaks[band] >= top / np.float32(_GLANCE_RATIO)
        doubts[row] = crowd < _GLANCE_CROWD


@kernel
def _cell_weights(
    pairs: np.ndarray, floor: float, power: np.ndarray, for_search: np.ndarray, for_fit: np.ndarray, out: np.ndarray
) -> None:
    """blank / √level and blank / level for each cell, with blank = 1 / (1 + (short-term power / 1.8 level)⁴).

    A cell is one vector. `power` starts as zeros, with a spare cell at each end; `out` is `pairs` times `for_search`.
    """
    for cell in range(len(pairs) // LANES):
        values = load8(pairs, LANES * cell)
        in_phase, quadrature = sum_pairs(values * values)
        power[cell + 1] = (in_phase + quadrature) / np.float32(_PULSE_SAMPLES)
    for start in range(0, len(for_fit), _LEVEL_CELLS):
        stop = min(start + _LEVEL_CELLS, len(for_fit))
        level = floor
        for cell in range(max(0, stop - _LEVEL_CELLS), stop):
            level += power[np.uint64(cell + 1)] / _LEVEL_CELLS
        inverse, root = np.float32(1 / level), np.float32(1 / math.sqrt(level))
        for cell in range(start, stop):
            near = power[np.uint64(cell)] + power[np.uint64(cell + 1)] + power[np.uint64(cell + 2)]
            ratio = near * inverse * np.float32(1 / (3 * _BLANKED_RATIO))
            blank = np.float32(1) / (np.float32(1) + (ratio * ratio) * (ratio * ratio))
            for_search[np.uint64(cell)], for_fit[np.uint64(cell)] = blank * root, blank * inverse
    for cell in range(len(pairs) // LANES):
        store(out, LANES * cell, load8(pairs, LANES * cell) * fill8(for_search[cell]))


@kernel
def _half_bin_power(pairs: np.ndarray, power: np.ndarray) -> None:
    """|X[k]|² and |X[k] − X[k + 1]|² / 2 in turn, wrapping round. The second shows a tone between two bins."""
    last = len(pairs) - 2
    for at in range(0, last, LANES):
        at = min(at, last - LANES)
        bins = load8(pairs, at)
        steps = bins - load8(pairs, at + 2)
        bins, steps = bins * bins, steps * steps * fill8(0.5)
        in_phase = zip_low(evens(bins, bins), evens(steps, steps))
        store(power, at, in_phase + zip_low(odds(bins, bins), odds(steps, steps)))
    i, q = pairs[last], pairs[last + 1]
    step_i, step_q = i - pairs[0], q - pairs[1]
    power[last], power[last + 1] = i * i + q * q, 0.5 * (step_i * step_i + step_q * step_q)
