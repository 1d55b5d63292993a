"""Power spectra of samples, and the band that a signal takes in them."""

from dataclasses import dataclass

import numpy as np

SPECTRUM_BINS = 1024


@dataclass(frozen=True)
class Band:
    centre_hz: float
    width_hz: float


def periodograms(samples: np.ndarray, bins: int = SPECTRUM_BINS) -> np.ndarray:
    """[len // bins, bins], from the most negative frequency up. A row adds up to its samples' power."""
    window = np.hanning(bins + 1)[:-1]
    rows = samples[: len(samples) // bins * bins].reshape(-1, bins)
    return np.fft.fftshift(np.abs(np.fft.fft(rows * window)) ** 2, axes=1) / (bins * np.sum(window**2))


def occupied_band(spectrum: np.ndarray, rate_hz: float) -> Band | None:
    """The strongest stretch above the noise, between its half-power edges. None if the spectrum is flat."""
    reach = len(spectrum) // 128
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(spectrum, 2 * reach, "edge"), 4 * reach + 1)
    smooth = np.median(windows, axis=1)  # a median is blind to the DC spike and to tones
    floor = np.percentile(smooth, 10)
    if smooth.max() <= 1.6 * floor:
        return None
    level = np.median(smooth[smooth > floor + 0.1 * (smooth.max() - floor)])
    inside = np.pad(smooth > floor + 0.35 * (level - floor), 1)
    stretches = np.flatnonzero(np.diff(inside)).reshape(-1, 2)
    low, high = max(stretches, key=lambda edges: smooth[edges[0] : edges[1]].sum())
    bin_hz = rate_hz / len(spectrum)
    return Band(float((low + high - 1 - len(spectrum)) / 2 * bin_hz), float((high - low) * bin_hz))
