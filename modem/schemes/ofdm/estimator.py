"""The 2-D LMMSE estimate over time and frequency, from the pilots and then from decoded symbols too."""

from functools import partial

import numpy as np

from modem.paths import Paths

from ..sounding import DopplerShapes, Sounding, SoundingFitter
from .channel import CellGains, by_offset, tone_variations
from .layout import OfdmLayout
from .soundings import CombSounder, PilotSounder

_NEGLIGIBLE_LEAK = 0.3  # of the noise


class OfdmEstimator:
    def __init__(self, layout: OfdmLayout) -> None:
        self._layout, widest = layout, layout.waveform.max_doppler_bins
        self._pilots = PilotSounder(layout)
        self._cells = CombSounder(layout, np.arange(layout.n), np.arange(layout.m))
        self._pilot_fitter = SoundingFitter(self._pilots.when, self._pilots.delays, widest)
        self._cell_fitter = SoundingFitter(self._cells.when, self._cells.delays, widest)
        self._variations: dict[DopplerShapes, np.ndarray] = {}

    def from_pilots(self, cells: np.ndarray) -> CellGains:
        """For flat cells of unit noise. If the estimate shows leakage, it is made again with that as more noise."""
        estimate = self._fit(self._pilot_fitter, self._pilots, self._pilots.from_pilots(cells))
        if (leak := float(estimate.leaked_power().mean())) > _NEGLIGIBLE_LEAK:
            return self._fit(self._pilot_fitter, self._pilots, self._pilots.from_pilots(cells, 1 + leak))
        return estimate

    def from_cells(self, gains: np.ndarray, noise_variance: float) -> CellGains:
        """From a noisy (N, M) measurement of every cell's own gain."""
        return self._fit(self._cell_fitter, self._cells, self._cells.sound(gains, noise_variance))

    def _fit(self, fitter: SoundingFitter, sounder: CombSounder, sounding: Sounding) -> CellGains:
        fit = fitter.fit_with_paths(sounding.as_frames()).frame(0)
        if fit.shapes not in self._variations:
            self._variations[fit.shapes] = by_offset(fit.shapes.through(partial(tone_variations, self._layout)))
        return CellGains(self._variations[fit.shapes], fit.gains.T @ sounder.spectra, fit.error)


def gains_of_paths(layout: OfdmLayout, paths: Paths) -> CellGains:
    """Exact while the delays lie within the prefix."""
    waveform = layout.waveform
    frequencies_hz = paths.dopplers_hz[:, None] + layout.subcarriers * waveform.doppler_period_hz
    spectra = paths.gains[:, None] * np.exp(-2j * np.pi * frequencies_hz * paths.delays_s[:, None])
    variations = by_offset(tone_variations(layout, paths.dopplers_hz / waveform.bandwidth_hz))
    return CellGains(variations, spectra.astype(np.complex64), 0.0)
