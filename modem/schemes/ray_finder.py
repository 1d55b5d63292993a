"""A frame's strongest paths, from its pilot alone: no header, code or data is needed.

The pilot sounds each tap again and again. A tapered FFT along time and a correlation across the taps give
a map over delay and Doppler, and matching pursuit takes its peaks out one by one.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.fft

from modem.framing.sync.rays import Rays, RaySource
from modem.kernels.vectors import kernel

from .sounding import Sounding

_MOST_RAYS = 24
_DETECTION = 13.0  # times the map's floor; noise passes it somewhere in about one frame of 300
_DYNAMIC_RANGE = 2e-3  # under the strongest ray, what an imperfect subtraction leaves would pass for more rays
_LOBE_BINS = 5  # past this many Doppler bins, the taper's side lobes are under −40 dB
_LOBE_STEPS = 32  # of its table, in one column of the map


class RayFinder(RaySource):
    """For soundings at `delays`, made every `stride` bins. A Doppler bin is one turn in `duration` bins.

    `window` is the body's amplitude at each sounding, and `taper` one that falls smoothly to its ends.
    """

    def __init__(self, delays: np.ndarray, stride: float, duration: int, window: np.ndarray, taper: np.ndarray) -> None:
        self._delays, self._stride = delays, stride
        weights = taper / (taper @ window)
        self._taper = weights.astype(np.float32)
        self._noise_gain, self._window_energy = float(weights @ weights), float(window @ window)
        self._columns = 2 ** math.ceil(math.log2(2 * max(4, window.size)))
        # What a ray of unit gain leaves in the columns around its own.
        reach = min(int(_LOBE_BINS * self._columns * stride // duration), self._columns // 2 - 1) + 1
        offsets = np.arange(-reach * _LOBE_STEPS, reach * _LOBE_STEPS + 1) / (_LOBE_STEPS * self._columns)
        turns = np.exp(-2j * np.pi * np.outer(offsets, np.arange(window.size)))
        self._lobe = (turns @ (weights * window)).astype(np.complex64)

    @abstractmethod
    def sound(self, body: np.ndarray) -> Sounding:
        """The pilot's sounding of a body that has unit noise."""

    def find(self, body: np.ndarray, noise_variance: float) -> Rays | None:
        samples, noise, _, atoms, interference = self.sound(body * np.float32(noise_variance**-0.5))
        spectra = scipy.fft.fft(samples * self._taper, self._columns)
        responses, scales = _whitened(samples, noise, atoms, interference, self._window_energy)
        rows, columns, powers = _pursue(spectra, responses, scales, self._lobe, _DETECTION * self._noise_gain)
        if not powers.size:
            return None
        order, delays = np.argsort(-powers), self._delays
        dopplers = ((columns[order] / self._columns + 0.5) % 1 - 0.5) / self._stride
        return Rays(delays[0] + rows[order] * (delays[1] - delays[0]), dopplers, powers[order], 1 / self._stride)


@kernel
def _whitened(
    samples: np.ndarray, noise: np.ndarray, atoms: np.ndarray, interference: np.ndarray, window_energy: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each delay's response (delays, taps) times each tap's scale, which is 1 / √(its noise and leaked data)."""
    delays, taps = atoms.shape
    tap_powers, profile = np.zeros(taps), np.zeros(delays)
    for d in range(taps):
        for value in samples[d]:
            tap_powers[d] += (value.real**2 + value.imag**2) / window_energy
    for tau in range(delays):
        for d in range(taps):
            profile[tau] += atoms[tau, d] ** 2 * tap_powers[d]
    share = tap_powers.sum() / (profile.sum() + 1e-30)
    responses, scales = np.empty((delays, taps), np.float32), np.empty(taps, np.float32)
    for d in range(taps):
        variance = noise[d]
        for tau in range(delays):
            variance += share * profile[tau] * interference[tau, d]
        scales[d] = variance**-0.5
        for tau in range(delays):
            responses[tau, d] = atoms[tau, d] * scales[d]
    return responses, scales


@kernel
def _vertex(left: float, middle: float, right: float) -> float:
    """Where a Gaussian through three powers peaks, in steps from the middle one."""
    a, b, c = math.log(left + 1e-30), math.log(middle + 1e-30), math.log(right + 1e-30)
    return max(-0.5, min(0.5, 0.5 * (a - c) / min(a - 2 * b + c, -1e-9)))


@kernel
def _pursue(
    spectra: np.ndarray, responses: np.ndarray, scales: np.ndarray, lobe: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fractional row and column, and the power, of each peak of the map |responses · spectra|² over `threshold`."""
    (taps, columns), delays = spectra.shape, responses.shape[0]
    parts, norms = np.empty((2 * columns, taps), np.float32), np.empty(delays, np.float32)
    filters = np.empty((taps, delays), np.float32)
    for d in range(taps):
        for f in range(columns):
            parts[2 * f, d], parts[2 * f + 1, d] = spectra[d, f].real * scales[d], spectra[d, f].imag * scales[d]
    for tau in range(delays):
        energy = 1e-30
        for d in range(taps):
            energy += responses[tau, d] ** 2
        norms[tau] = math.sqrt(energy)
        for d in range(taps):
            filters[d, tau] = responses[tau, d] / norms[tau]
    plane = np.dot(parts, filters)  # the real and the imaginary part of each column in turn
    peaks = np.empty(columns, np.float32)
    for f in range(columns):
        peaks[f] = _peak(plane, f)

    found, count, reach = np.empty((3, _MOST_RAYS)), 0, lobe.size // (2 * _LOBE_STEPS)
    spread = np.empty(delays, np.float32)
    while count < _MOST_RAYS:
        column, row = int(peaks.argmax()), 0
        if not peaks[column] > threshold:
            break
        for tau in range(delays):
            if _power(plane, column, tau) > _power(plane, column, row):
                row = tau
        top, across = _power(plane, column, row), 0.0
        along = _vertex(_power(plane, (column - 1) % columns, row), top, _power(plane, (column + 1) % columns, row))
        if 0 < row < delays - 1:
            across = _vertex(_power(plane, column, row - 1), top, _power(plane, column, row + 1))

        neighbour = row + (across > 0) - (across < 0)
        for tau in range(delays):
            spread[tau] = 0
        for d in range(taps):
            response = np.float32(responses[row, d] + abs(across) * (responses[neighbour, d] - responses[row, d]))
            for tau in range(delays):
                spread[tau] += filters[d, tau] * response
        centre = round((reach - along) * _LOBE_STEPS)
        gain = complex(plane[2 * column, row], plane[2 * column + 1, row]) / (lobe[centre] * spread[row])
        for offset in range(1 - reach, reach):
            f, value = (column + offset) % columns, np.complex64(gain * lobe[centre + offset * _LOBE_STEPS])
            for tau in range(delays):
                plane[2 * f, tau] -= value.real * spread[tau]
                plane[2 * f + 1, tau] -= value.imag * spread[tau]
            peaks[f] = _peak(plane, f)
        found[0, count], found[1, count], found[2, count] = row + across, column + along, abs(gain) ** 2
        threshold, count = max(threshold, _DYNAMIC_RANGE * top), count + 1
    return found[0, :count], found[1, :count], found[2, :count]


@kernel
def _power(plane: np.ndarray, column: int, row: int) -> Any:
    return plane[2 * column, row] ** 2 + plane[2 * column + 1, row] ** 2


@kernel
def _peak(plane: np.ndarray, column: int) -> Any:
    peak = np.float32(0)
    for row in range(plane.shape[1]):
        peak = max(peak, _power(plane, column, row))
    return peak
