"""One tap for each cell, or MMSE over the subcarriers of each symbol. Cells have unit noise."""

import numpy as np

from modem.kernels import banded
from modem.kernels.banded import LANES

from .channel import WIDEST_LEAK, CellGains, heard, share_beyond
from .layout import OfdmLayout

_NEGLIGIBLE_LEAK = 0.05  # of the noise
_LEAST_POWER = 1e-6  # of a cell's gain


def one_tap(cells: np.ndarray, channel: CellGains) -> tuple[np.ndarray, np.ndarray]:
    """The (N, M) symbols y / H and their variances, with the leakage counted as noise."""
    gains = channel.gains()
    inverse_power = 1 / (gains.real**2 + gains.imag**2 + np.float32(_LEAST_POWER))
    return cells * gains.conj() * inverse_power, (1 + channel.error + channel.leaked_power()) * inverse_power


def leak_reach(channel: CellGains, subcarriers: int) -> tuple[int, float]:
    """How many neighbours on each side are worth modelling, and the mean power that leaks in from the rest."""
    leak, widest = float(channel.leaked_power().mean()), min(WIDEST_LEAK, subcarriers - 1)
    reach = next((reach for reach in range(widest) if leak * share_beyond(reach) < _NEGLIGIBLE_LEAK), widest)
    return reach, leak * share_beyond(reach)


class LeakageEqualizer:
    """Each symbol is one block of the banded solver."""

    def __init__(self, layout: OfdmLayout) -> None:
        self._m = layout.m
        symbols = np.resize(np.arange(layout.n), (-(-layout.n // LANES), 1, LANES))
        self._order = symbols * layout.m + np.arange(layout.m)[:, None]  # (groups, subcarriers, lanes) of cells
        self._shape = banded.BlockShape.of(self._order, self._order, 1, layout.m, range(layout.m))

    def solve(
        self, cells: np.ndarray, channel: CellGains, means: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased symbols and their variances, each under the prior of the others only. All are (N, M)."""
        reach, far_leak = leak_reach(channel, self._m)
        if not reach:
            return one_tap(cells, channel)
        scale = np.float32((1 + channel.error + far_leak) ** -0.5)
        band = channel.band(reach) * scale
        residual = (cells * scale - heard(band, means)).ravel()
        taps = banded.as_lanes(band.reshape(len(band), -1).take(self._order, axis=1).transpose(1, 2, 0, 3))
        corrections, errors = np.empty_like(residual), np.empty(residual.size, np.float32)
        first_rows, no_means = np.arange(self._m) - reach, np.zeros_like(residual)
        banded.solve(taps, first_rows, residual, no_means, variances.ravel(), self._shape, corrections, errors)
        return means + corrections.reshape(cells.shape), errors.reshape(cells.shape)
