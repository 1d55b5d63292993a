"""What sync gets from an OFDM body: its cells, and the rays that their pilots show."""

import numpy as np
import scipy.fft

from modem.filters import PolyphaseFilter
from modem.settings import SAMPLES_PER_BIN

from ..ray_finder import RayFinder
from ..sounding import Sounding
from .layout import OfdmLayout
from .soundings import PilotSounder

_REACH_SAMPLES = 8


def _interpolator(offsets: np.ndarray) -> np.ndarray:
    """A sinc under a Hann window: it changes nothing at whole offsets, and is flat across the band at any."""
    return np.sinc(offsets) * np.cos(np.pi / 2 * np.clip(offsets / _REACH_SAMPLES, -1, 1)) ** 2


class OfdmRays(RayFinder):
    reach_samples, faint_bins, least_share = _REACH_SAMPLES, 0, 0.0

    def __init__(self, layout: OfdmLayout) -> None:
        self._layout, self._sounder = layout, PilotSounder(layout)
        self._resample = PolyphaseFilter(_interpolator, _REACH_SAMPLES)
        early_turns = layout.subcarriers * layout.early_samples / layout.fft_size
        self._rotation = np.exp(2j * np.pi * early_turns).astype(np.complex64)
        count = layout.pilot_symbols.size
        taper = np.sin(np.pi * np.arange(1, count + 1) / (count + 1))
        stride = layout.waveform.pilot_period * layout.symbol_samples / SAMPLES_PER_BIN
        super().__init__(self._sounder.delays, stride, layout.waveform.body_bins, np.ones(count), taper)

    def sample(self, samples: np.ndarray, start: float, step: float, carrier: float, swapped: bool) -> np.ndarray:
        """The flat (N · M,) cells."""
        layout = self._layout
        body = self._resample(
            samples, start, layout.n * layout.symbol_samples, step / SAMPLES_PER_BIN, carrier, swapped
        )
        windows = body.reshape(layout.n, -1)[:, layout.prefix - layout.early_samples :][:, : layout.fft_size]
        return (scipy.fft.fft(windows, norm="ortho").take(layout.subcarriers, axis=1) * self._rotation).ravel()

    def sound(self, body: np.ndarray) -> Sounding:
        return self._sounder.from_pilots(body)
