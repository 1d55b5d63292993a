"""What sync gets from a Zak-OTFS body."""

from collections.abc import Sequence

import numpy as np

from modem.filters import MatchedFilter

from ..ray_finder import RayFinder
from ..sounding import Sounding
from .layout import Layout
from .soundings import Sounder

_LEAST_SHARE = 0.35  # of the body's power, in the rays of a pilot that has a guard
_FAINT_ENERGY = 1e-3  # of the window's


class ZakRays(RayFinder):
    def __init__(self, layout: Layout, match: MatchedFilter) -> None:
        self._match, self._body_bins = match, layout.times.size
        self.reach_samples = match.reach_samples
        energy_left = np.cumsum(layout.window[::-1] ** 2)
        self.faint_bins = int(np.searchsorted(energy_left, _FAINT_ENERGY * energy_left[-1]))
        # Under wrong settings, data in the guard passes for rays. The search for a spread pilot allows for data.
        sent_power = (layout.cells + layout.pilot_energy) / layout.times.size
        self.least_share = _LEAST_SHARE / sent_power if layout.waveform.guard_rows else 0.0
        is_spread = layout.waveform.pilot_kind.is_spread
        # A spread pilot can sound the taps more often, which keeps fast paths strong and apart from their aliases.
        stride = layout.m // 2 if is_spread else layout.m
        self._sounder = Sounder(layout, match, stride if is_spread else None)
        times = layout.times[::stride] + (stride - 1) / 2 if is_spread else layout.pilot_times
        window = np.interp(times, layout.times, layout.window, 0, 0)
        taper = window * np.cos(np.pi * times / layout.times.size)
        super().__init__(self._sounder.delays, stride, layout.cells, window, taper)

    def sample_frames(
        self, samples: np.ndarray, starts: Sequence[float], step: float, carriers: Sequence[float], swapped: bool
    ) -> np.ndarray:
        return self._match.frames(samples, starts, self._body_bins, step, carriers, swapped)

    def sound(self, body: np.ndarray) -> Sounding:
        return self._sounder.from_pilot(body)
