"""The LMMSE basis estimate. Each frame teaches it its own Doppler spread and delay profile, so it keeps no state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.banded import varying_taps
from modem.kernels.learning import SoundingModel, learn_frames, mix

from ..blocks import Blocks
from ..layout import Layout
from ..soundings import Sounder, Sounding
from ..tap_space import TapSpace
from ..taps import Basis, Taps
from .base import Observation
from .sounding_estimator import SoundingEstimator

# Late data spills into the rows before the pilot. A path that far ahead of the first arrival needs more evidence.
_EARLY_BINS, _EARLY_WEIGHT = -1.5, 0.25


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
class _WienerTaps(Taps):
    shapes: _DopplerShapes | None = None


class _Tables:
    """The Doppler shapes of every width that a frame may choose, and what a path's delay does to each tap."""

    def __init__(self, space: TapSpace) -> None:
        self.sounder = Sounder(space.layout, space.match)
        self._match, self._lags = space.match, space.lags
        widths = [0.05, 0.3, 0.7]  # in Doppler bins; later steps of a fifth cost under 0.8 dB of estimation noise
        while widths[-1] < (widest := space.layout.waveform.max_doppler_bins):
            widths.append(min(widest, 1.2 * widths[-1] + 0.35))
        self._family = [_DopplerShapes(space.layout, space.blocks, width) for width in widths]
        self._sampled = np.ascontiguousarray(np.concatenate([shapes.sampled for shapes in self._family]).T)
        self._powers = np.concatenate([shapes.powers for shapes in self._family])
        self._edges = np.cumsum([0] + [shapes.powers.size for shapes in self._family])
        self._delay_weights = np.where(self.sounder.delays < _EARLY_BINS, _EARLY_WEIGHT, 1.0)
        self._responses: dict[tuple[MatchedFilter, int, int], np.ndarray] = {}  # for the equalizer, NMSE and display

    def fit(self, soundings: Sequence[Sounding]) -> list[_WienerTaps]:
        """One estimate for each of soundings that were made in the same way."""
        samples, noises = np.array([each.samples for each in soundings]), np.array([each.noise for each in soundings])
        atoms, interference = soundings[0].atoms, soundings[0].interference
        model = SoundingModel(atoms, interference, self._delay_weights, self._sampled, self._powers, self._edges)
        widths, counts, gains = learn_frames(samples, noises, model)
        estimates = []
        for width, count, own in zip(widths.tolist(), counts.tolist(), gains, strict=True):
            shapes, reweigh = self._family[width], partial(self._weights, own[:, :count])
            weights = reweigh(self._match, self._lags)
            estimates.append(_WienerTaps(int(self._lags[0]), weights, shapes.basis, reweigh, None, shapes))
        return estimates

    def _weights(self, gains: np.ndarray, match: MatchedFilter, lags: np.ndarray) -> np.ndarray:
        key = (match, int(lags[0]), lags.size)
        if key not in self._responses:
            self._responses[key] = match.response(lags[:, None] - self.sounder.delays).astype(np.float32)
        return mix(self._responses[key], gains.view(np.float32)).view(np.complex64)


class Wiener(SoundingEstimator):
    def estimate(self, observation: Observation) -> Taps:
        return self.estimate_frames([observation])[0]

    def estimate_frames(self, observations: Sequence[Observation]) -> Sequence[Taps]:
        tables = observations[0]._space.tables(_Tables)
        return tables.fit(tables.sounder.from_pilot([observation._bins for observation in observations]))


class Turbo(Wiener):
    """`Wiener`, with the decoder's soft symbols as further pilots."""

    def refine(self, observation: Observation, earlier: _WienerTaps) -> Taps:
        assert earlier.shapes
        tables, weights = observation._space.tables(_Tables), earlier.weights
        predicted = weights[tables.sounder.rows - earlier.first_tap] @ earlier.shapes.sampled[: weights.shape[1]]
        taps = varying_taps(weights, weights.shape[1], earlier.shapes.unfolded)
        sounding = tables.sounder.from_symbols(observation._bins, observation._sent_period, taps, earlier.first_tap)
        return tables.fit([sounding._replace(samples=sounding.samples + predicted)])[0]
