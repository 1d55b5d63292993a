"""A frame's channel as OFDM sees it: each subcarrier's own gain, and what Doppler leaks into its neighbours."""

from typing import NamedTuple

import numpy as np

from .layout import OfdmLayout

WIDEST_LEAK = 8  # subcarriers on each side; what goes further is a fourteenth of the leaked power


class CellGains(NamedTuple):
    """Cell [n, k] reaches cell [n, k + q] with the gain Σ_j variations[WIDEST_LEAK + q, n, j] · spectra[j, k].

    Gains are for unit noise.
    """

    variations: np.ndarray
    spectra: np.ndarray
    error: float  # the variance that the estimate's own error adds to a cell

    def gains(self, offset: int = 0) -> np.ndarray:
        """(N, M), for q = `offset`."""
        return self.variations[WIDEST_LEAK + offset, :, : len(self.spectra)] @ self.spectra

    def band(self, reach: int) -> np.ndarray:
        """(2 · reach + 1, N, M), for q from −reach up."""
        return self.variations[WIDEST_LEAK - reach : WIDEST_LEAK + reach + 1, :, : len(self.spectra)] @ self.spectra

    def leaked_power(self) -> np.ndarray:
        """(N, M): what each cell gives to all others, and so gets from them. It falls as 1/q², and Σ 1/q² = π²/6."""
        below, above = self.gains(-1), self.gains(1)
        return (below.real**2 + below.imag**2 + above.real**2 + above.imag**2) * np.float32(np.pi**2 / 6)


def share_beyond(reach: int) -> float:
    """Of the leaked power, the part that goes further than `reach` subcarriers."""
    return 1 - sum(q**-2 for q in range(1, reach + 1)) * 6 / np.pi**2


def tone_variations(layout: OfdmLayout, dopplers: np.ndarray) -> np.ndarray:
    """(tones, offsets q, N): the mean of exp(j2π (ν − q/M) t) over each symbol's FFT, for ν in cycles a bin."""
    offsets = np.arange(-WIDEST_LEAK, WIDEST_LEAK + 1) / layout.m
    within = np.exp(2j * np.pi * np.outer(dopplers, layout.fft_times))
    within = within @ np.exp(-2j * np.pi * np.outer(layout.fft_times, offsets)) / layout.fft_size
    return within[:, :, None] * np.exp(2j * np.pi * np.outer(dopplers, layout.symbol_times))[:, None]


def by_offset(variations: np.ndarray) -> np.ndarray:
    """From (functions, offsets, N) to the order of `CellGains`."""
    return np.ascontiguousarray(variations.transpose(1, 2, 0), np.complex64)


def heard(band: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """What the (2 · reach + 1, N, M) `band` makes of (N, M) `cells`."""
    reach, m = len(band) // 2, cells.shape[1]
    total = np.zeros((len(cells), m + 2 * reach), np.result_type(band, cells))
    for offset, gains in enumerate(band):
        total[:, offset : offset + m] += gains * cells
    return total[:, reach : reach + m]
