"""From cells whose content is known to samples of the channel's taps, one set for each symbol."""

import numpy as np

from ..sounding import DELAY_STEP, Sounding, SoundingTimes
from .layout import OfdmLayout

_TAP_MARGIN = 3  # bins past the modelled delays, for their side lobes


class CombSounder:
    """Sounds with evenly spaced `subcarriers` of evenly spaced `symbols`, both given by their index.

    An inverse DFT across the comb gives the taps. Counted from the comb's middle, a path's response in them is real.
    """

    def __init__(self, layout: OfdmLayout, symbols: np.ndarray, subcarriers: np.ndarray) -> None:
        waveform, count = layout.waveform, subcarriers.size
        # Both sides of the first arrival, since sync may have locked to a late path, but none that the pilots confuse
        longest, period = waveform.max_delay_s * waveform.bandwidth_hz, layout.m / waveform.pilot_spacing
        spread, half = waveform.max_delay_bins + 1.5, period / 2 - DELAY_STEP
        steps = np.arange(-spread, spread + DELAY_STEP / 2, DELAY_STEP)
        self.delays = steps[np.abs(steps - longest / 2) <= half]
        times = layout.symbol_times[symbols] + layout.fft_times.mean()
        self.when = SoundingTimes(times, np.ones(times.size), waveform.cells, layout.m)

        step = layout.m / (count * (subcarriers[1] - subcarriers[0]))  # between taps, in bins: about 1
        rows = np.arange(count) - count // 2 + round(longest / 2 / step)
        self._rows = rows[
            (self.delays[0] - _TAP_MARGIN <= rows * step) & (rows * step <= self.delays[-1] + _TAP_MARGIN)
        ]
        frequencies = (np.arange(layout.m) - subcarriers.mean()) / layout.m  # cycles a bin
        self.spectra = np.exp(-2j * np.pi * np.outer(self.delays, frequencies)).astype(np.complex64)  # (delays, M)
        self._to_taps = (np.exp(2j * np.pi * np.outer(self._rows * step, frequencies[subcarriers])) / count).astype(
            np.complex64
        )
        self._atoms = np.ascontiguousarray((self.spectra[:, subcarriers] @ self._to_taps.T).real, float)
        self._no_interference = np.zeros_like(self._atoms)

    def sound(self, gains: np.ndarray, noise_variance: float) -> Sounding:
        """From noisy (symbols, subcarriers) `gains`."""
        noise = np.full(self._rows.size, noise_variance / gains.shape[1])
        return Sounding(self._to_taps @ gains.T, noise, self._rows, self._atoms, self._no_interference)


class PilotSounder(CombSounder):
    def __init__(self, layout: OfdmLayout) -> None:
        super().__init__(layout, layout.pilot_symbols, layout.pilot_subcarriers)
        self._layout = layout

    def from_pilots(self, cells: np.ndarray, noise_variance: float = 1.0) -> Sounding:
        """From a body's flat cells."""
        layout = self._layout
        gains = (cells.take(layout.pilot_cells) / layout.pilots).reshape(layout.pilot_symbols.size, -1)
        return self.sound(gains, noise_variance / layout.pilot_power)
