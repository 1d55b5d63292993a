"""Effective channel, channel matrix, noise covariance and the dense detector."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve, toeplitz

from ..arguments import as_paths
from ..paths import Paths
from ..settings import Waveform
from .ambiguity import ambiguity

_MAX_DENSE_CELLS = 6144


def effective_channel(waveform: Waveform, paths: Paths, k: ArrayLike, l: ArrayLike) -> np.ndarray:  # noqa: E741
    """Theorem 1: h_eff(k/B, l/T) of `paths` under the pulses of `waveform`.

    The delay `k` and Doppler `l` are in bins, may be fractional, and broadcast to the shape of the complex result.
    """
    delay, doppler, cells = np.asarray(k, float), np.asarray(l, float), waveform.cells
    response = np.zeros(np.broadcast(delay, doppler).shape, complex)
    for gain, delay_s, doppler_hz in zip(*as_paths(paths), strict=True):
        path_delay, path_doppler = delay_s * waveform.bandwidth_hz, doppler_hz * cells / waveform.bandwidth_hz
        response += (
            gain
            * np.exp(1j * np.pi * (delay * doppler - path_delay * path_doppler) / cells)
            * ambiguity(waveform.delay_pulse, delay - path_delay, np.asarray(path_doppler / cells))
            * ambiguity(waveform.doppler_pulse, doppler - path_doppler, delay / cells)
        )
    return response


def channel_matrix(waveform: Waveform, paths: Paths, replicas: int = 1) -> np.ndarray:
    """The (MN, MN) H_eff of `paths` on the grid of `waveform`.

    It sums the quasi-periodic copies from −`replicas` to `replicas`; the paper takes 1.
    """
    m, n = _dense_grid(waveform)
    rows, columns = np.arange(m), np.arange(n)
    copies = np.arange(-replicas, replicas + 1)
    doppler = np.arange(1 - n, n) - n * copies[:, None]  # [copy, l′ − l]
    matrix = np.zeros((m, m, n, n), complex)  # [k′, k, l′, l]
    for copy in copies:
        response = effective_channel(waveform, paths, np.arange(1 - m, m)[:, None, None] - copy * m, doppler)
        twist = np.exp(2j * np.pi * doppler * (rows[:, None, None] + copy * m) / (m * n))
        summed = (response[rows[:, None] - rows + m - 1] * twist).sum(axis=2)
        matrix += summed[:, :, columns[:, None] - columns + n - 1] * np.exp(2j * np.pi * copy * columns / n)
    return matrix.transpose(0, 2, 1, 3).reshape(m * n, m * n)


def noise_covariance(waveform: Waveform) -> np.ndarray:
    """Theorem 2: E[n nᴴ] of shape (MN, MN) under the pulses of `waveform`, for N0 = 1."""
    m, n = _dense_grid(waveform)
    cells = m * n
    index = np.arange(cells)
    windows = {period: waveform.doppler_pulse.spectrum(index / cells + period) for period in range(-2, 2)}
    correlation = ambiguity(waveform.delay_pulse, np.arange(4.0 * cells), np.zeros(()))
    folded = np.zeros((cells, cells))
    for (first, left), (second, right) in itertools.product(windows.items(), repeat=2):
        if left.any() and right.any():
            lag = (first - second) * cells
            folded += left[:, None] * toeplitz(correlation[abs(lag + index)], correlation[abs(lag - index)]) * right
    spectrum = np.fft.ifft(np.fft.fft(folded.reshape(n, m, n, m), axis=0), axis=2)
    return spectrum.transpose(1, 0, 3, 2).reshape(cells, cells)


def mmse_detect(channel: np.ndarray, covariance: np.ndarray, received: np.ndarray) -> np.ndarray:
    """Hᴴ (H Hᴴ + C)⁻¹ y: the linear MMSE estimate of unit-energy symbols x from y = H x + noise of covariance C.

    H is the (rows, symbols) `channel`, C the (rows, rows) `covariance`, and y the (rows,) `received` cells.
    With an embedded pilot, pass the columns of the data cells and the rows outside the pilot region.
    """
    adjoint = channel.conj().T
    return adjoint @ solve(channel @ adjoint + covariance, received, assume_a="pos")


def _dense_grid(waveform: Waveform) -> tuple[int, int]:
    if waveform.cells > _MAX_DENSE_CELLS:
        raise ValueError(
            f"a {waveform.grid} grid is too large for dense matrices; use {_MAX_DENSE_CELLS} cells at most"
        )
    return waveform.delay_bins, waveform.doppler_bins
