"""A frame's strongest paths, from its pilot alone: no header, code or data is needed.

The pilot sounds each tap again and again. A tapered FFT along time and a correlation across the taps give
a map over delay and Doppler, and matching pursuit takes its peaks out one by one.
"""

import math
from abc import abstractmethod

import numpy as np
import scipy.fft

from modem.framing.sync.rays import Rays, RaySource
from modem.kernels.peaks import LOBE_STEPS, pursue_peaks, whitened_filters

from .sounding import DELAY_STEP, Sounding

_MOST_RAYS = 24
_DETECTION = 13.0  # times the map's floor; noise passes it somewhere in about one frame of 300
_LOBE_BINS = 5  # past this many Doppler bins, the taper's side lobes are under −40 dB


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
        offsets = np.arange(-reach * LOBE_STEPS, reach * LOBE_STEPS + 1) / (LOBE_STEPS * self._columns)
        turns = np.exp(-2j * np.pi * np.outer(offsets, np.arange(window.size)))
        self._lobe = (turns @ (weights * window)).astype(np.complex64)

    @abstractmethod
    def sound(self, body: np.ndarray) -> Sounding:
        """The pilot's sounding of a body that has unit noise."""

    def find(self, body: np.ndarray, noise_variance: float) -> Rays | None:
        samples, noise, _, atoms, interference = self.sound(body * np.float32(noise_variance**-0.5))
        spectra, found, delays = (
            scipy.fft.fft(samples * self._taper, self._columns),
            np.empty((3, _MOST_RAYS)),
            self._delays,
        )
        filters = whitened_filters(samples, noise, atoms, interference, self._window_energy)
        if not (count := pursue_peaks(spectra, filters, delays.size, self._lobe, _DETECTION * self._noise_gain, found)):
            return None
        rows, columns, powers = found[:, :count]
        dopplers = ((columns / self._columns + 0.5) % 1 - 0.5) / self._stride
        return Rays(delays[0] + rows * DELAY_STEP, dopplers, powers, 1 / self._stride)
