"""Where pilots and data sit among a frame's cells, which are (N symbols, M subcarriers) here."""

import math

import numpy as np

from modem.keystream import keystream
from modem.settings import SAMPLES_PER_BIN, Waveform

from .sizes import comb, prefix_samples


class OfdmLayout:
    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.m, self.n = waveform.delay_bins, waveform.doppler_bins
        self.fft_size, self.prefix = SAMPLES_PER_BIN * self.m, prefix_samples(waveform)
        self.symbol_samples = self.fft_size + self.prefix
        self.subcarriers = np.arange(self.m) - self.m // 2  # in units of their spacing, from the carrier
        self.transmit_gain = math.sqrt(2 * waveform.data_power)

        self.pilot_symbols = np.array(comb(self.n, waveform.pilot_period))
        self.pilot_subcarriers = np.array(comb(self.m, waveform.pilot_spacing))
        self.pilot_cells = (self.m * self.pilot_symbols[:, None] + self.pilot_subcarriers).ravel()
        self.data_cells = np.setdiff1d(np.arange(waveform.cells), self.pilot_cells)
        self.pilot_power = waveform.pilot_to_data_ratio * self.data_cells.size / self.pilot_cells.size
        quadrants = np.frombuffer(keystream("ofdm pilot", 0, self.pilot_cells.size), np.uint8) % 4
        self.pilots = (math.sqrt(self.pilot_power) * np.exp(0.5j * np.pi * (quadrants + 0.5))).astype(np.complex64)

        # The receiver's FFT starts early by half of the prefix that the longest delay leaves, for timing errors.
        self.early_samples = max(0, round((self.prefix - waveform.max_delay_s * waveform.sample_rate_hz) / 2))
        starts = self.symbol_samples * np.arange(self.n) + self.prefix
        self.symbol_times = (starts - waveform.body_bins) / SAMPLES_PER_BIN  # in bins from the middle of the body
        self.fft_times = (np.arange(self.fft_size) - self.early_samples) / SAMPLES_PER_BIN  # from a symbol's time

    def cells_of(self, data: np.ndarray, pilots: np.ndarray | float) -> np.ndarray:
        """(..., N, M) from the values of the (..., data cells) and of the pilots."""
        cells = np.empty((*data.shape[:-1], self.n * self.m), data.dtype)
        cells[..., self.data_cells], cells[..., self.pilot_cells] = data, pilots
        return cells.reshape(*data.shape[:-1], self.n, self.m)
