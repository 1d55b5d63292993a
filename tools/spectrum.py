"""Power spectra of samples, and the bands that signals take in them."""

from typing import NamedTuple

import numpy as np
import scipy.fft

SPECTRUM_BINS = 1024
_LARGEST_SAMPLE = 1e12  # larger ones are misread bytes, and would overflow single precision
_SMOOTHED_BINS = 15  # a median over this many is blind to the DC spike, to tones and to a pilot's lines
_NOISE_RIPPLE = 3.5  # over √averages: how far smoothed noise can stand over its own tenth percentile
_LEAST_RISE = 0.2  # a radio's passband may ripple by this much
_EDGE_SHARE = 0.35  # of a band's height over the floor; the Gaussian-sinc pulse has a quarter at ±B/2, others a half
_DEEPEST_FLOOR = 1e-9  # of the peak, for samples without noise
_BODY_RANGE = 30.0  # a stretch whose median lies further than this under its peak is a band's skirt


class Band(NamedTuple):
    """In cycles a sample."""

    centre: float
    width: float
    power: float  # over the floor

    def distance_to(self, frequency: float) -> float:
        return abs((frequency - self.centre + 0.5) % 1 - 0.5)

    def is_like(self, other: "Band") -> bool:
        return self.distance_to(other.centre) < 0.06 * self.width and abs(other.width / self.width - 1) < 0.12


def is_usable(samples: np.ndarray) -> np.ndarray:
    """Which are neither NaN, infinite nor absurdly large."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(samples) < _LARGEST_SAMPLE


def usable(samples: np.ndarray) -> np.ndarray:
    """As complex64, with the others zeroed."""
    return np.where(is_usable(samples), samples, 0).astype(np.complex64, copy=False)


def periodograms(samples: np.ndarray, bins: int = SPECTRUM_BINS) -> np.ndarray:
    """[len // bins, bins], from the most negative frequency up. A row adds up to its samples' power."""
    window = np.hanning(bins + 1)[:-1]
    window = (window / np.sqrt(bins * np.sum(window**2))).astype(samples.real.dtype)
    spectra = scipy.fft.fft(samples[: len(samples) // bins * bins].reshape(-1, bins) * window)
    return np.fft.fftshift(spectra.real**2 + spectra.imag**2, axes=1)


def smoothed(spectrum: np.ndarray, bins: int = _SMOOTHED_BINS) -> np.ndarray:
    """The median of the odd number of `bins` around each, with the two ends joined."""
    return np.median(np.lib.stride_tricks.sliding_window_view(np.pad(spectrum, bins // 2, "wrap"), bins), axis=1)


def find_bands(spectrum: np.ndarray, averages: int) -> list[Band]:
    """What could each be one signal in a mean of `averages` periodograms, the strongest first. None if it is flat.

    The spectrum is cut at every 3 dB over its floor. So two neighbours appear both together and apart, and a signal
    that fading has notched appears both whole and in parts.
    """
    smooth = smoothed(spectrum.astype(float))
    quietest = int(smooth.argmin())
    smooth = np.roll(smooth, -quietest)  # so that no band lies across the ends
    floor = max(float(np.percentile(smooth, 10)), _DEEPEST_FLOOR * smooth.max())
    ripple = 1 + max(_LEAST_RISE, _NOISE_RIPPLE / max(averages, 1) ** 0.5)
    cut = lowest_cut = floor * ripple
    bands: list[Band] = []
    while 0 < cut < smooth.max():
        for start, stop in np.flatnonzero(np.diff(np.pad(smooth > cut, 1))).reshape(-1, 2):
            heights = smooth[start:stop] - floor
            low, high = start + np.flatnonzero(heights > _EDGE_SHARE * np.median(heights))[[0, -1]]
            centre, width = (quietest + (low + high) / 2) / len(smooth) % 1 - 0.5, (high + 1 - low) / len(smooth)
            band = Band(float(centre), float(width), float(heights.sum()))
            is_body = high - low >= _SMOOTHED_BINS and _BODY_RANGE * np.median(heights) > heights.max()
            is_ripple = cut > lowest_cut and np.median(heights) + floor < ripple * cut  # on what a lower cut has shown
            if is_body and not is_ripple and not any(known.is_like(band) for known in bands):
                bands.append(band)
        cut *= 2
    return sorted(bands, key=lambda band: -band.power)


def separate_bands(bands: list[Band]) -> list[Band]:
    """Those that are no part of a stronger one."""
    kept: list[Band] = []
    for band in bands:
        if all(stronger.distance_to(band.centre) > stronger.width / 2 for stronger in kept):
            kept.append(band)
    return kept
