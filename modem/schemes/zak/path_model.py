"""The exact taps of given paths."""

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.memory import zeros
from modem.kernels.vectors import kernel
from modem.paths import Paths

from .layout import Layout


class PathModel:
    """A path turns a symbol sent at n into gain · r(d − τ) · exp(jπν(2n + d − τ)) at n + d, all in bins."""

    def __init__(self, layout: Layout, paths: Paths) -> None:
        self._layout, self._paths = layout, paths
        bandwidth = layout.waveform.bandwidth_hz
        self._delays = np.asarray(paths.delays_s, float) * bandwidth
        self._dopplers = np.asarray(paths.dopplers_hz, float) / bandwidth

    def weights(self, match: MatchedFilter, taps: np.ndarray) -> np.ndarray:
        lags = taps[:, None] - self._delays
        return self._paths.gains * match.response(lags) * np.exp(1j * np.pi * self._dopplers * lags)

    def tones(self, stride: int = 1) -> np.ndarray:
        """(paths, times): each path's rotation under both windows, folded, at every `stride`-th time."""
        return _tones(self._layout.window, self._layout.cells, stride, self._delays, self._dopplers)


@kernel
def _tones(window: np.ndarray, cells: int, stride: int, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
    half = window.size // 2
    tones = zeros((delays.size, -(-cells // stride)), np.complex64)
    for path in range(delays.size):
        lag, turn = round(delays[path]), np.exp(2j * np.pi * dopplers[path] * stride)
        for start in range(-half // cells * cells, half, cells):
            phase = np.exp(2j * np.pi * dopplers[path] * start)
            for i in range(tones.shape[1]):
                sent = half + start + i * stride
                if min(sent, sent + lag) >= 0 and max(sent, sent + lag) < window.size:
                    tones[path, i] += window[sent] * window[sent + lag] * phase
                phase *= turn
    return tones
