"""The filter, taps and equalizer that one receiver works with, and the way there from the paper's terms."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from modem.filters import MatchedFilter, matched_filter
from modem.paths import Paths
from modem.settings import Waveform

from ..base import Body
from .blocks import Blocks
from .equalizer import ColouredEqualizer, Equalizer
from .layout import Layout
from .path_model import PathModel
from .taps import Basis, Taps, complex_weights
from .transform import zak

Tables = TypeVar("Tables")


class TapSpace:
    """The paper's detector works behind the plain matched filter, without the pilot region. Any other whitens."""

    def __init__(self, waveform: Waveform, paper_detector: bool, readoff_rows: int | None) -> None:
        self.layout = layout = Layout(waveform)
        self.plain = matched_filter(waveform.delay_pulse, False)
        self.match = matched_filter(waveform.delay_pulse, not paper_detector)
        reach = waveform.max_delay_bins + min(24, max(10, waveform.delay_pulse.reach_bins))
        self.lags = np.arange(-reach, reach + 1)  # how far around the first arrival a response is followed, in bins
        self.blocks = Blocks(layout, reach, skip_pilot_region=paper_detector)
        self.equalizer = ColouredEqualizer(self.blocks, self.plain) if paper_detector else Equalizer(self.blocks)
        count = min(readoff_rows or layout.m, layout.m)
        self.pilot_rows = waveform.pilot_rows if waveform.guard_rows else range(-(count // 2), count - count // 2)
        self._tables: dict[Any, Any] = {}

    def tables(self, build: Callable[["TapSpace"], Tables]) -> Tables:
        """What an estimator computes once for this space."""
        if build not in self._tables:
            self._tables[build] = build(self)
        return self._tables[build]

    def scale(self, body: Body) -> float:
        """What turns a gain over unit noise into the paper's, which is 1 for a path that changes nothing."""
        return body.noise_amplitude / self.layout.transmit_gain

    def cells(self, bins: np.ndarray) -> np.ndarray:
        """The paper's (M, N) y[k, l] from a body's bins."""
        return zak(self.layout.fold(self.match.unwhiten(bins)), self.layout.m)

    @cached_property
    def doppler_basis(self) -> Basis:
        """exp(j2π l m / MN) for each whole Doppler bin l, from −N/2 up."""
        layout = self.layout
        dopplers = np.arange(layout.n) - layout.n // 2
        return Basis.of_complex(
            np.exp(2j * np.pi / layout.cells * np.outer(dopplers, np.arange(layout.cells))), self.blocks
        )

    def taps_of_paths(self, paths: Paths) -> Taps:
        model = PathModel(self.layout, paths if paths.gains.size else Paths(*np.zeros((3, 1))))

        def reweigh(match: MatchedFilter, lags: np.ndarray) -> np.ndarray:
            return complex_weights(model.weights(match, lags))

        basis = Basis.of_complex(model.tones(), self.blocks)
        return Taps(int(self.lags[0]), reweigh(self.match, self.lags), basis, reweigh)

    def taps_of_effective_channel(self, h_eff: np.ndarray) -> Taps:
        """By the twisted convolution, a symbol sent at time m reaches m + k with the gain Σ_l h[k, l] exp(j2πlm/MN).

        `h_eff` is (M, N), with k = l = 0 at [M // 2, N // 2].
        """
        delays = np.arange(self.layout.m) - self.layout.m // 2

        def reweigh(match: MatchedFilter, lags: np.ndarray) -> np.ndarray:
            return complex_weights(match.whitening(lags[:, None] - delays) @ h_eff)

        return Taps(int(self.lags[0]), reweigh(self.match, self.lags), self.doppler_basis, reweigh)
