"""The paper's chain for one frame of any cells, with no sync word: Demodulator.grid(Modulator.burst(x)) = H_eff x."""

import numpy as np
from numpy.typing import ArrayLike

from modem.arguments import as_grid, as_samples, as_waveform
from modem.filters import ShapingFilter, matched_filter
from modem.framing.slots import body_start, frame_bins
from modem.settings import Waveform

from .layout import Layout
from .transform import inverse_zak, zak


class Modulator:
    """Turns any delay-Doppler cells into samples, with the pulse and grid of `waveform`. It adds no pilot."""

    def __init__(self, waveform: Waveform) -> None:
        self._layout = Layout(as_waveform(waveform))

    def burst(self, cells: ArrayLike) -> np.ndarray:
        """The complex64 samples of the `cells` x[k, l], given as (M, N) or flat with cell [k, l] at kN + l.

        They are at `waveform.sample_rate_hz`, and time t = 0 is at sample `lead_samples + centre_sample`.
        """
        layout, waveform = self._layout, self._layout.waveform
        body = layout.body_of(inverse_zak(as_grid(cells, (layout.m, layout.n), "cells")))
        shaper = ShapingFilter(waveform.delay_pulse)
        return np.concatenate([shaper.process(frame_bins(waveform, body[None])), shaper.flush()])


class Demodulator:
    """The matched filter and Zak transform of `waveform`, at ideal timing."""

    def __init__(self, waveform: Waveform) -> None:
        self._layout = Layout(as_waveform(waveform))

    def grid(self, samples: ArrayLike) -> np.ndarray:
        """The (M, N) cells y[k, l] of the first frame in a stream of `samples`.

        White noise of variance σ² a sample gives the paper's N0 = σ².
        """
        waveform = self._layout.waveform
        match = matched_filter(waveform.delay_pulse, False)
        body = match(as_samples(samples), body_start(waveform), waveform.body_bins)
        return zak(self._layout.fold(body), self._layout.m)
