"""The LMMSE basis estimate. Each frame teaches it its own Doppler spread and delay profile, so it keeps no state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.banded import varying_taps

from ..equalizer import Blocks
from ..layout import Layout
from ..soundings import Sounder, Sounding
from ..taps import Basis, Estimate
from .learning import learn_frames, mix

# Late data spills into the rows before the pilot. A path that far ahead of the first arrival needs more evidence.
_EARLY_BINS, _EARLY_TRUST = -1.5, 0.25


class _DopplerShapes:
    """The eigenfunctions in time of a flat Doppler spectrum within ±`width_bins`, orthonormal over a sounding."""

    def __init__(self, layout: Layout, blocks: Blocks, width_bins: float) -> None:
        self._layout, self._blocks = layout, blocks
        count = 8 + math.ceil(4 * width_bins)
        self._turns = 2 * np.pi * width_bins / layout.cells * (np.arange(count) + 0.5) / count
        left, values, right = np.linalg.svd((self._tones(layout.pilot_times) * layout.pilot_window).T, False)
        kept = values**2 > 1e-7 * layout.n
        self.sampled = left[:, kept].T.astype(np.float32)
        self.powers = values[kept] ** 2
        self._mixing = right[kept] / values[kept, None]

    def _tones(self, times: np.ndarray) -> np.ndarray:
        angles = np.outer(self._turns, times)
        return np.concatenate([np.cos(angles), np.sin(angles)]) / math.sqrt(self._turns.size)

    @cached_property
    def unfolded(self) -> np.ndarray:
        return np.ascontiguousarray(self._mixing @ self._tones(self._layout.times), np.float32)

    @cached_property
    def basis(self) -> Basis:
        return Basis(self._layout.fold(self.unfolded * self._layout.window), self._blocks)


@dataclass
class WienerEstimate(Estimate):
    shapes: _DopplerShapes | None = None


class Wiener:
    def __init__(self, layout: Layout, match: MatchedFilter, blocks: Blocks, taps: np.ndarray) -> None:
        self.sounder = Sounder(layout, match)
        self._match, self._taps = match, taps
        widths = [0.05, 0.3, 0.7]
        while widths[-1] < (widest := layout.waveform.max_doppler_bins):
            widths.append(min(widest, 1.2 * widths[-1] + 0.35))
        self._family = [_DopplerShapes(layout, blocks, width) for width in widths]
        self._sampled = np.ascontiguousarray(np.concatenate([shapes.sampled for shapes in self._family]).T)
        self._powers = np.concatenate([shapes.powers for shapes in self._family])
        self._edges = np.cumsum([0] + [shapes.powers.size for shapes in self._family])
        self._trust = np.where(self.sounder.delays < _EARLY_BINS, _EARLY_TRUST, 1.0)
        self._responses: dict[tuple[MatchedFilter, int, int], np.ndarray] = {}

    def estimate(self, soundings: Sequence[Sounding]) -> list[WienerEstimate]:
        """One estimate for each of soundings that were made in the same way."""
        samples, noises = np.array([each.samples for each in soundings]), np.array([each.noise for each in soundings])
        prior = (soundings[0].atoms, soundings[0].leaks, self._trust, self._sampled, self._powers, self._edges)
        widths, counts, gains = learn_frames(samples, noises, prior)
        estimates = []
        for width, count, own in zip(widths.tolist(), counts.tolist(), gains, strict=True):
            shapes, reweigh = self._family[width], partial(self._weights, own[:, :count])
            weights = reweigh(self._match, self._taps)
            estimates.append(WienerEstimate(int(self._taps[0]), weights, shapes.basis, reweigh, None, shapes))
        return estimates

    def resound(self, body: np.ndarray, earlier: WienerEstimate, mean: np.ndarray) -> Sounding:
        """A better sounding, now that the symbols are expected to be `mean`."""
        assert earlier.shapes
        rows, weights = self.sounder.rows, earlier.weights
        predicted = weights[rows - earlier.first_tap] @ earlier.shapes.sampled[: weights.shape[1]]
        taps = varying_taps(weights, weights.shape[1], earlier.shapes.unfolded)
        return self.sounder.from_symbols(body, mean, taps, earlier.first_tap, predicted)

    def _weights(self, gains: np.ndarray, match: MatchedFilter, taps: np.ndarray) -> np.ndarray:
        key = (match, int(taps[0]), taps.size)
        if key not in self._responses:
            self._responses[key] = match.response(taps[:, None] - self.sounder.delays).astype(np.float32)
        return mix(self._responses[key], gains.view(np.float32)).view(np.complex64)
