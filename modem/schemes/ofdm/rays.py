"""What sync gets from an OFDM body: its cells, and the rays that their pilots show."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from modem.filters import PolyphaseFilter
from modem.framing.sync.rays import Rays
from modem.settings import SAMPLES_PER_BIN

from ..ray_finder import RayFinder
from ..sounding import Sounding
from .layout import OfdmLayout
from .soundings import PilotSounder

_REACH_SAMPLES = 8
_BEATING_RAYS = 5
_LARGEST_COST = 40.0  # in evidence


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

    def sample_frames(
        self, samples: np.ndarray, starts: Sequence[float], step: float, carriers: Sequence[float], swapped: bool
    ) -> np.ndarray:
        """Each frame's flat (N · M,) cells."""
        layout, frames = self._layout, len(starts)
        bodies = self._resample.frames(
            samples, starts, layout.n * layout.symbol_samples, step / SAMPLES_PER_BIN, carriers, swapped
        )
        windows = bodies.reshape(frames, layout.n, -1)[..., layout.prefix - layout.early_samples :][
            ..., : layout.fft_size
        ]
        cells = scipy.fft.fft(windows, norm="ortho").take(layout.subcarriers, axis=-1)
        return (cells * self._rotation).reshape(frames, -1)

    def sound(self, body: np.ndarray) -> Sounding:
        return self._sounder.from_pilots(body)

    def find(self, body: np.ndarray, noise_variance: float) -> Rays | None:
        rays = super().find(body, noise_variance)
        if rays is None or rays.powers.size == 1:
            return rays
        return rays._replace(lowest_costs=self._lowest_costs(body * np.float32(noise_variance**-0.5), rays))

    def _lowest_costs(self, body: np.ndarray, rays: Rays) -> np.ndarray:
        """Pilots are too rare to tell a Doppler from its alias. But two rays beat in the power of all cells.

        So each choice of the lowest ray is scored by the beats that it predicts, at the rays' differences in delay and
        Doppler.
        """
        layout = self._layout
        powers = (body.real**2 + body.imag**2).reshape(layout.n, layout.m)
        powers -= powers.flat[layout.data_cells].mean()
        powers.flat[layout.pilot_cells] = 0
        first, second = np.nonzero(np.tri(min(_BEATING_RAYS, rays.powers.size), k=-1))
        lags = np.outer(layout.subcarriers / layout.m, rays.delays[first] - rays.delays[second])
        by_symbol = powers @ np.exp(2j * np.pi * lags)  # (N, pairs)
        gaps = rays.dopplers[first] - rays.dopplers[second]
        is_wrapped = (rays.dopplers < rays.dopplers[:, None]).astype(int)  # [lowest, ray]
        turns = (gaps + np.array([[-1], [0], [1]]) * rays.ambiguity)[:, None] * layout.symbol_times[:, None]
        beats = np.abs((by_symbol * np.exp(-2j * np.pi * turns)).sum(axis=1))  # (alias, pairs)
        chosen = beats[1 + is_wrapped[:, first] - is_wrapped[:, second], np.arange(first.size)]
        evidence = 2 * chosen @ np.sqrt(rays.powers[first] * rays.powers[second]) / (powers.var() + 1e-30)
        return np.minimum(evidence.max() - evidence, _LARGEST_COST)
