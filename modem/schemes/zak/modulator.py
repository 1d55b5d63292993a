"""The paper's chain for one frame of any cells, with no sync word: Demodulator.grid(Modulator.burst(x)) = H_eff x."""

import numpy as np

from modem.filters import ShapingFilter, matched_filter
from modem.settings import SAMPLES_PER_BIN, Waveform

from .layout import Layout
from .transform import inverse_zak, zak


def body_start(waveform: Waveform) -> int:
    """The sample at which the body of a stream's first frame begins."""
    return waveform.lead_samples + waveform.frame_samples - SAMPLES_PER_BIN * waveform.body_bins


def slots(layout: Layout, periods: np.ndarray) -> np.ndarray:
    """(frames, bins of a frame): silence where the preamble goes, then P(n/MN) v[n mod MN]."""
    bins = np.zeros((len(periods), layout.waveform.frame_samples // SAMPLES_PER_BIN), np.complex64)
    np.multiply(layout.unfold(periods), layout.window, out=bins[:, -layout.times.size :])
    return bins


class Modulator:
    def __init__(self, waveform: Waveform) -> None:
        self._layout = Layout(waveform)

    def burst(self, cells: np.ndarray) -> np.ndarray:
        """The samples of (M, N) cells. Time t = 0 is at sample lead_samples + centre_sample."""
        shaper = ShapingFilter(self._layout.waveform.delay_pulse)
        period = inverse_zak(np.asarray(cells, np.complex64).reshape(1, self._layout.m, self._layout.n))
        return np.concatenate([shaper.process(slots(self._layout, period).ravel()), shaper.flush()])


class Demodulator:
    def __init__(self, waveform: Waveform) -> None:
        self._layout = Layout(waveform)

    def grid(self, samples: np.ndarray) -> np.ndarray:
        """y[k, l] of a stream's first frame. White noise of variance σ² a sample gives N0 = σ²."""
        waveform = self._layout.waveform
        match = matched_filter(waveform.delay_pulse, False)
        body = match(np.ascontiguousarray(samples, np.complex64), body_start(waveform), waveform.body_bins)
        return zak(self._layout.fold(body), self._layout.m)
