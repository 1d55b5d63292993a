"""The LMMSE basis estimate, as taps for the equalizer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.banded import varying_taps
from modem.kernels.learning import mix
from modem.schemes.sounding import DopplerShapes, Sounding, SoundingFitter, SoundingTimes

from ..soundings import Sounder
from ..tap_space import TapSpace
from ..taps import Basis, Taps
from .base import Observation
from .sounding_estimator import SoundingEstimator


@dataclass
class _WienerTaps(Taps):
    shapes: DopplerShapes | None = None


class _Tables:
    """The fit, and what its Doppler shapes and delays are to the equalizer."""

    def __init__(self, space: TapSpace) -> None:
        self._space, layout = space, space.layout
        self.sounder = Sounder(layout, space.match)
        when = SoundingTimes(layout.pilot_times, layout.pilot_window, layout.cells)
        self._fitter = SoundingFitter(when, self.sounder.delays, layout.waveform.max_doppler_bins)
        self._bases: dict[DopplerShapes, tuple[np.ndarray, Basis]] = {}
        self._responses: dict[tuple[MatchedFilter, int, int], np.ndarray] = {}  # for the equalizer, NMSE and display

    def fit(self, soundings: Sequence[Sounding]) -> list[_WienerTaps]:
        estimates, match, lags = [], self._space.match, self._space.lags
        is_weak = self._space.layout.waveform.pilot_kind.is_spread  # the data is noise to it
        for fit in map(self._fitter.fit_with_paths, soundings) if is_weak else self._fitter.fit(soundings):
            reweigh, basis = partial(self._weights, fit.gains), self.over_body(fit.shapes)[1]
            estimates.append(
                _WienerTaps(int(lags[0]), reweigh(match, lags), basis, reweigh, None, fit.error * is_weak, fit.shapes)
            )
        return estimates

    def over_body(self, shapes: DopplerShapes) -> tuple[np.ndarray, Basis]:
        """The shapes at each bin of the body, and folded into one period."""
        if shapes not in self._bases:
            layout = self._space.layout
            unfolded = shapes.at(layout.times)
            self._bases[shapes] = unfolded, Basis(layout.fold(unfolded * layout.window), self._space.blocks)
        return self._bases[shapes]

    def _weights(self, gains: np.ndarray, match: MatchedFilter, lags: np.ndarray) -> np.ndarray:
        key = (match, int(lags[0]), lags.size)
        if key not in self._responses:
            self._responses[key] = match.response(lags[:, None] - self.sounder.delays).astype(np.float32)
        return mix(self._responses[key], gains)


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
        taps = varying_taps(weights, weights.shape[1], tables.over_body(earlier.shapes)[0])
        sounding = tables.sounder.from_symbols(observation._bins, observation._sent_period, taps, earlier.first_tap)
        if observation.waveform.pilot_kind.is_spread:
            # Soft symbols lean towards the noise that they were decoded in, which adds gain · variance here.
            sent = observation._sent_period
            predicted *= 1 - observation._sent_variance * sent.size / float(np.vdot(sent, sent).real)
        return tables.fit([sounding._replace(samples=sounding.samples + predicted)])[0]
