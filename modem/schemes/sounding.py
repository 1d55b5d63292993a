"""Noisy samples of a channel's taps over time, and the LMMSE fit to them that both schemes use.

Each frame teaches the fit its own Doppler spread and delay profile, so it keeps no state.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from modem.kernels.learning import SoundingModel, learn_frames

DELAY_STEP = 0.25  # bins, between the paths that are modelled
# Late data spills into the rows before the pilot. A path that far ahead of the first arrival needs more evidence.
_EARLY_BINS, _EARLY_WEIGHT = -1.5, 0.25


class Sounding(NamedTuple):
    samples: np.ndarray  # (rows, times): the tap's gain at that time, times the window, plus noise
    noise: np.ndarray  # (rows,) variance
    rows: np.ndarray  # which taps
    atoms: np.ndarray  # (delays, rows): a path's response
    interference: np.ndarray  # (delays, rows): the variance that unknown data adds through a path of unit power


class SoundingTimes(NamedTuple):
    """When a sounding samples the channel."""

    times: np.ndarray  # in bins from the middle of the body, evenly spaced
    window: np.ndarray  # the amplitude at each
    duration: int  # a Doppler bin is one turn in this many bins
    averaged_bins: float = 0.0  # each sample is the channel's mean over this long


class DopplerShapes:
    """The eigenfunctions in time of a flat Doppler spectrum within ±`width_bins`, orthonormal over a sounding."""

    def __init__(self, when: SoundingTimes, width_bins: float) -> None:
        count = 8 + math.ceil(4 * width_bins)
        self._dopplers = width_bins / when.duration * (np.arange(count) + 0.5) / count  # cycles a bin
        averaging = np.tile(np.sinc(self._dopplers * when.averaged_bins), 2)[:, None]
        left, values, right = np.linalg.svd((self._tones(when.times) * averaging * when.window).T, False)
        kept = values**2 > 1e-7 * (when.window @ when.window)
        self.sampled = left[:, kept].T.astype(np.float32)  # (shapes, times)
        self.powers = values[kept] ** 2
        self._mixing = right[kept] / values[kept, None]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The (shapes, times) values, without the window."""
        return np.ascontiguousarray(self._mixing @ self._tones(times), np.float32)

    def through(self, respond: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What a linear operation makes of each shape. `respond` gives that of exp(j2πνt), for each ν in turn."""
        up, down = respond(self._dopplers), respond(-self._dopplers)
        tones = np.concatenate([up + down, -1j * (up - down)]) / (2 * math.sqrt(self._dopplers.size))
        return np.tensordot(self._mixing, tones, 1).astype(np.complex64)

    def _tones(self, times: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(self._dopplers, times)
        return np.concatenate([np.cos(angles), np.sin(angles)]) / math.sqrt(self._dopplers.size)


class Fit(NamedTuple):
    """The path at delay τ has the gain Σ_j gains[τ, j] · shape_j(t)."""

    shapes: DopplerShapes
    gains: np.ndarray  # (delays, the first few shapes)
    error: float  # the expected power of the difference from the true channel


class SoundingFitter:
    """For soundings made `when`, of paths at `delays` bins and within ±`widest_bins` of Doppler."""

    def __init__(self, when: SoundingTimes, delays: np.ndarray, widest_bins: float) -> None:
        widths = [0.05, 0.3, 0.7]  # in Doppler bins; later steps of a fifth cost under 0.8 dB of estimation noise
        while widths[-1] < widest_bins:
            widths.append(min(widest_bins, 1.2 * widths[-1] + 0.35))
        self._family = [DopplerShapes(when, width) for width in widths]
        self._sampled = np.ascontiguousarray(np.concatenate([shapes.sampled for shapes in self._family]).T)
        self._powers = np.concatenate([shapes.powers for shapes in self._family])
        self._edges = np.cumsum([0] + [shapes.powers.size for shapes in self._family])
        self._delay_weights = np.where(delays < _EARLY_BINS, _EARLY_WEIGHT, 1.0)

    def fit(self, soundings: Sequence[Sounding]) -> list[Fit]:
        """One fit for each of soundings that were made in the same way."""
        samples, noises = np.array([each.samples for each in soundings]), np.array([each.noise for each in soundings])
        atoms, interference = soundings[0].atoms, soundings[0].interference
        model = SoundingModel(atoms, interference, self._delay_weights, self._sampled, self._powers, self._edges)
        widths, counts, gains, errors = learn_frames(samples, noises, model)
        return [
            Fit(self._family[width], own[:, :count], error)
            for width, count, own, error in zip(widths.tolist(), counts.tolist(), gains, errors.tolist(), strict=True)
        ]
