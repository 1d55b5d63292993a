"""The discrete Zak transform between cells x[k, l] and one period v[k + qM] of the time signal."""

import numpy as np
import scipy.fft


def inverse_zak(cells: np.ndarray) -> np.ndarray:
    """v[k + qM] = Σ_l x[k, l] exp(+j2πql/N) / √N, from (..., M, N) to (..., MN)."""
    return scipy.fft.ifft(cells, norm="ortho").swapaxes(-1, -2).reshape(*cells.shape[:-2], -1)


def zak(period: np.ndarray, delay_bins: int) -> np.ndarray:
    """y[k, l] = Σ_q u[k + qM] exp(−j2πql/N) / √N, from (..., MN) to (..., M, N)."""
    return scipy.fft.fft(period.reshape(*period.shape[:-1], -1, delay_bins).swapaxes(-1, -2), norm="ortho")
