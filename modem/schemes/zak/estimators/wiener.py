"""The LMMSE basis estimate, as taps for the equalizer."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.correlation import Nodes
from modem.kernels.expansion import BlockBasis, Expansion
from modem.kernels.products import mix_frames
from modem.schemes.base import Bodies
from modem.schemes.sounding import DopplerShapes, Fits, Sounding, SoundingFitter, SoundingTimes

from ..soundings import Sounder
from ..tap_space import TapSpace
from ..taps import Basis, FrameTaps, Taps
from .base import Observation
from .sounding_estimator import SoundingEstimator

_MOST_BASIS_BYTES = 32 << 20  # every Doppler width of a grid up to 128x48 fits; a larger one keeps the latest


class _ShapeBasis(Basis):
    """One width's Doppler shapes."""

    def __init__(self, shapes: DopplerShapes, space: TapSpace, sounder: Sounder) -> None:
        self._shapes, self._sounder, layout = shapes, sounder, space.layout
        values = shapes.at(layout.times)
        super().__init__(lambda some: layout.fold(values(some), layout.window**2), len(shapes.powers), space.blocks)
        self.arranged = BlockBasis.factored(self.arranged.values, self.power)
        self.nbytes = sum(table.nbytes for table in self.arranged)

    @cached_property
    def folded(self) -> np.ndarray:
        self.nbytes += (folded := self._make(slice(None))).nbytes
        return folded

    @cached_property
    def nodes(self) -> Nodes:
        """The values before the window and the fold."""
        return self._sounder.nodes_of(self._shapes)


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
        self.first_tap = int(space.lags[0])
        self._is_weak = layout.waveform.pilot_kind.is_spread  # the data is noise to it

    def fit(self, soundings: Sounding) -> "_FittedTaps":
        fits = self._fitter.fit_with_paths(soundings) if self._is_weak else self._fitter.fit(soundings)
        (frames, _, shapes), responses = fits.gains.shape, self._responses_at(self._space.match, self._space.lags)
        weights = np.zeros((frames, len(responses), shapes), np.complex64)
        mix_frames(responses, fits.gains, fits.counts, weights)
        return _FittedTaps(self, fits, weights, np.arange(frames), fits.errors if self._is_weak else None)

    def basis(self, shapes: DopplerShapes) -> _ShapeBasis:
        with self._bases_lock:
            bases = self._bases
            basis = bases.pop(shapes, None)
            while sum([each.nbytes for each in bases.values()]) > _MOST_BASIS_BYTES:
                del bases[next(iter(bases))]
            basis = basis or _ShapeBasis(shapes, self._space, self.sounder)
            bases[shapes] = basis
            return basis

    def weights(self, gains: np.ndarray, match: MatchedFilter, lags: np.ndarray) -> np.ndarray:
        return (self._responses_at(match, lags) @ gains.copy().view(np.float32)).view(np.complex64)

    def _responses_at(self, match: MatchedFilter, lags: np.ndarray) -> np.ndarray:
        key = (match, int(lags[0]), lags.size)
        if key not in self._responses:
            self._responses[key] = match.response(lags[:, None] - self.sounder.delays).astype(np.float32)
        return self._responses[key]


@dataclass
class _FittedTaps(FrameTaps):
    tables: _Tables
    fits: Fits
    weights: np.ndarray
    members: np.ndarray  # each frame's row of those two
    errors: np.ndarray | None = None

    def __getitem__(self, frame: int) -> Taps:
        tables, member = self.tables, self.members[frame]
        shapes, gains, _ = self.fits.frame(member)
        weights = self.weights[member, :, : gains.shape[1]].copy()
        return Taps(tables.first_tap, weights, tables.basis(shapes), partial(tables.weights, gains))

    def of(self, frames: list[int]) -> Self:
        return replace(self, members=self.members[frames], errors=None if self.errors is None else self.errors[frames])

    def shapes(self, frame: int) -> int:
        return self.fits.counts[self.members[frame]]

    def by_basis(self) -> Iterator[tuple[_ShapeBasis, Expansion]]:
        fits, tables = self.fits, self.tables
        widths = fits.widths[self.members]
        for width in set(widths.tolist()):
            basis, (frames,) = tables.basis(fits.family[width]), (widths == width).nonzero()
            yield (
                basis,
                Expansion(frames, self.members[frames], self.weights, fits.counts, tables.first_tap, basis.power),
            )


class Wiener(SoundingEstimator):
    def estimate(self, observation: Observation) -> Taps:
        tables = observation._space.tables(_Tables)
        return tables.fit(tables.sounder.from_pilots(observation._bins[None]))[0]

    def _estimate_bodies(self, space: TapSpace, bodies: Bodies) -> FrameTaps:
        tables = space.tables(_Tables)
        return tables.fit(tables.sounder.from_pilots(bodies.bins))


class Turbo(Wiener):
    """`Wiener`, with the decoder's soft symbols as further pilots."""

    @property
    def can_refine(self) -> bool:
        return True

    def _refine_bodies(
        self, space: TapSpace, bodies: Bodies, earlier: FrameTaps, sent: np.ndarray, variances: np.ndarray
    ) -> FrameTaps:
        assert isinstance(earlier, _FittedTaps)
        groups = ((taps, basis.nodes) for basis, taps in earlier.by_basis())
        return earlier.tables.fit(earlier.tables.sounder.from_symbols(bodies.bins, sent, variances, groups))
