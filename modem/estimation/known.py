"""The exact taps of given paths."""

import numpy as np

from ..equalizer import Blocks
from ..filters import MatchedFilter
from ..layout import Layout
from ..paths import Paths
from .estimate import Basis, Estimate, complex_weights


class PathModel:
    """A path turns a symbol sent at n into gain · r(d − τ) · exp(jπν(2n + d − τ)) at n + d, all in bins."""

    def __init__(self, layout: Layout, paths: Paths) -> None:
        self._layout, self._paths = layout, paths
        self._delays = np.asarray(paths.delays_s, float) * layout.waveform.bandwidth_hz
        self._dopplers = np.asarray(paths.dopplers_hz, float) / layout.waveform.bandwidth_hz

    def weights(self, match: MatchedFilter, taps: np.ndarray) -> np.ndarray:
        lags = taps[:, None] - self._delays
        return self._paths.gains * match.response(lags) * np.exp(1j * np.pi * self._dopplers * lags)

    def tones(self, stride: int = 1) -> np.ndarray:
        """(paths, times): each path's rotation under both windows, folded, at every `stride`-th time."""
        layout = self._layout
        turns = -(-layout.times.size // (2 * layout.cells))
        times = np.arange(0, layout.cells, stride) + layout.cells * np.arange(-turns, turns)[:, None]
        window = np.concatenate([[0], layout.window, [0]], dtype=np.float32)
        sent = times - layout.times[0] + 1
        arrived = sent + np.rint(self._delays).astype(int)[:, None, None]
        envelope = window.take(sent, mode="clip") * window.take(arrived, mode="clip")
        phase = (2 * np.pi * self._dopplers[:, None, None] * times).astype(np.float32)
        return (envelope * np.cos(phase)).sum(axis=1) + 1j * (envelope * np.sin(phase)).sum(axis=1)

    def estimate(self, match: MatchedFilter, blocks: Blocks, taps: np.ndarray) -> Estimate:
        def reweigh(other: MatchedFilter, at: np.ndarray) -> np.ndarray:
            return complex_weights(self.weights(other, at))

        return Estimate(int(taps[0]), reweigh(match, taps), Basis.of_complex(self.tones(), blocks), reweigh)
