"""The LMMSE basis estimate, as taps for the equalizer."""

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.correlation import Earlier
from modem.kernels.learning import mix
from modem.schemes.sounding import DopplerShapes, Sounding, SoundingFitter, SoundingTimes

from ..soundings import Sounder
from ..tap_space import TapSpace
from ..taps import Basis, Taps, by_basis
from .base import Observation
from .sounding_estimator import SoundingEstimator

_MOST_BASIS_BYTES = 32 << 20  # every Doppler width of a grid up to 128x48 fits; a larger one keeps the latest


class _ShapeBasis(Basis):
    """One width's Doppler shapes."""

    def __init__(self, shapes: DopplerShapes, space: TapSpace) -> None:
        self.shapes, self._times, layout = shapes, space.layout.times, space.layout
        super().__init__(lambda: layout.fold(shapes.at(layout.times), layout.window**2), space.blocks)

    @cached_property
    def over_body(self) -> np.ndarray:
        """The (shapes, bins) values before the window and the fold."""
        return np.ascontiguousarray(self.shapes.at(self._times))


class _Tables:
    """The fit, and what its Doppler shapes and delays are to the equalizer."""

    def __init__(self, space: TapSpace) -> None:
        self._space, layout = space, space.layout
        self.sounder = Sounder(layout, space.match)
        when = SoundingTimes(layout.pilot_times, layout.pilot_window, layout.cells)
        self._fitter = SoundingFitter(when, self.sounder.delays, layout.waveform.max_doppler_bins)
        self._bases: dict[DopplerShapes, _ShapeBasis] = {}  # the latest in use comes last
        self._bases_lock = threading.Lock()
        self._responses: dict[tuple[MatchedFilter, int, int], np.ndarray] = {}  # for the equalizer, NMSE and display

    def fit(self, soundings: Sounding) -> list[Taps]:
        estimates, match, lags = [], self._space.match, self._space.lags
        is_weak = self._space.layout.waveform.pilot_kind.is_spread  # the data is noise to it
        fits = self._fitter.fit_with_paths(soundings) if is_weak else self._fitter.fit(soundings)
        bases = {shapes: self._basis(shapes) for shapes in {fit.shapes for fit in fits}}
        for fit in fits:
            reweigh = partial(self._weights, fit.gains)
            weights, error = reweigh(match, lags), fit.error * is_weak
            estimates.append(Taps(int(lags[0]), weights, bases[fit.shapes], reweigh, None, error))
        return estimates

    def _basis(self, shapes: DopplerShapes) -> _ShapeBasis:
        with self._bases_lock:
            bases = self._bases
            if not (basis := bases.pop(shapes, None)):
                while sum(each.arranged.nbytes for each in bases.values()) > _MOST_BASIS_BYTES:
                    del bases[next(iter(bases))]
                basis = _ShapeBasis(shapes, self._space)
            bases[shapes] = basis
            return basis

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
        return tables.fit(tables.sounder.from_pilots([observation._bins for observation in observations]))


class Turbo(Wiener):
    """`Wiener`, with the decoder's soft symbols as further pilots."""

    def refine(self, observation: Observation, earlier: Taps) -> Taps:
        return self._refine_frames([observation], [earlier])[0]

    def _refine_frames(self, observations: Sequence[Observation], earlier: Sequence[Taps]) -> Sequence[Taps]:
        tables = observations[0]._space.tables(_Tables)
        bodies = np.array([each._bins for each in observations])
        periods = np.array([each._sent_period for each in observations])
        variances = np.array([each._sent_variance for each in observations])
        return tables.fit(tables.sounder.from_symbols(bodies, periods, variances, _grouped(earlier)))


def _grouped(estimates: Sequence[Taps]) -> Iterator[tuple[Earlier, np.ndarray]]:
    for first, frames, weights, counts in by_basis(estimates):
        basis = first.basis
        assert isinstance(basis, _ShapeBasis)
        yield Earlier(weights, counts, first.first_tap, basis.power, basis.over_body, basis.shapes.sampled), frames
