"""Theorem 1's h_eff on the whole grid. Unlike the closed form, a sum over the window costs little for each path."""

import numpy as np
from scipy.fft import fft

from modem.paths import Paths
from modem.schemes.zak.layout import Layout
from modem.theory.ambiguity import ambiguity

_ROWS_AT_ONCE = 32
_NEGLIGIBLE = 1e-9


def effective_grid(layout: Layout, paths: Paths) -> np.ndarray:
    """The (M, N) array with h_eff[k, l] at [M // 2 + k, N // 2 + l].

    h_eff[k, l] = Σ_n P[n] P[n + k] exp(−j2πln/MN) Σ_paths gain · A(k − τ, ν) exp(jπν(2n + k − τ)) / MN, where P is the
    window, A the delay pulse's ambiguity function, τ in bins and ν in cycles a bin.
    """
    waveform, delays = layout.waveform, np.arange(layout.m) - layout.m // 2
    lags, rates = delays[:, None] - paths.delays_s * waveform.bandwidth_hz, paths.dopplers_hz / waveform.bandwidth_hz
    weights = paths.gains * ambiguity(waveform.delay_pulse, lags, rates) * np.exp(1j * np.pi * rates * lags)
    tones = np.exp(2j * np.pi * np.outer(rates, layout.times)).astype(np.complex64)
    later = np.lib.stride_tricks.sliding_window_view(np.pad(layout.window, layout.m // 2), layout.window.size)
    reached = np.flatnonzero(np.abs(weights).max(axis=1) > _NEGLIGIBLE * np.abs(weights).max())
    h_eff = np.zeros((layout.m, layout.n), np.complex64)
    for first in range(0, reached.size, _ROWS_AT_ONCE):
        rows = reached[first : first + _ROWS_AT_ONCE]
        taps = layout.fold(weights[rows].astype(np.complex64) @ tones * later[rows])
        h_eff[rows] = fft(taps, norm="forward")[:, np.arange(layout.n) - layout.n // 2]
    return h_eff
