"""Where pilot and data sit in a frame, and its window in time. Data has unit power over the MN cells."""

import math

import numpy as np
import scipy.fft

from modem.keystream import keystream
from modem.settings import Waveform

from .transform import inverse_zak


class Layout:
    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.m, self.n, self.cells = waveform.delay_bins, waveform.doppler_bins, waveform.cells
        self.pilot_row = self.m // 2
        self.data_rows = np.setdiff1d(np.arange(self.m), (np.array(waveform.guard_rows, int) + self.pilot_row) % self.m)
        self.data_amplitude = math.sqrt(self.cells / waveform.data_cells)
        # Brings unit data power, through filters of unit energy, to the waveform's nominal power.
        self.transmit_gain = math.sqrt(2 * waveform.data_power * waveform.doppler_pulse.expansion)

        self.times = np.arange(waveform.body_bins) - waveform.body_bins // 2  # n, for each bin of the body
        self.window = waveform.doppler_pulse.spectrum(self.times / self.cells).astype(np.float32)
        self.folded_noise = self.fold(self.window)

        # The body on a grid of whole delay periods: `lead` zeros, the body, then zeros.
        self.lead = -(waveform.body_bins // 2) % self.m
        self.periods = -(-(self.lead + waveform.body_bins) // self.m)
        self.pilot_times = self.times[0] - self.lead + self.pilot_row + self.m * np.arange(self.periods)
        self.pilot_window = self.by_period(self.window)[:, self.pilot_row]

        impulse = np.zeros((self.m, self.n), np.complex64)
        impulse[self.pilot_row, self.n // 2] = math.sqrt(self.cells)
        self.impulse = inverse_zak(impulse)  # the paper's pilot, with E_p = E_d
        self.pilot = (math.sqrt(waveform.pilot_to_data_ratio) * self._pilot_shape()).astype(np.complex64)
        row_order = np.concatenate([self.data_rows, np.setdiff1d(np.arange(self.m), self.data_rows)])
        self.pilot_by_row = self.pilot.reshape(self.n, self.m).T[row_order].copy()
        self.places = (np.argsort(row_order) * self.n + np.arange(self.n)[:, None]).ravel()  # of v[m] in `rows_of`
        self.pilot_energy = float(np.vdot(self.pilot, self.pilot).real)

    def _pilot_shape(self) -> np.ndarray:
        if self.waveform.pilot_kind.is_spread:
            return np.exp(2j * np.pi / 256 * np.frombuffer(keystream("pilot", 0, self.cells), np.uint8))
        return self.impulse * self.waveform.pilot_kind.has_guard

    def period_of(self, symbols: np.ndarray) -> np.ndarray:
        """One period (..., MN) of the time signal v, for (..., data rows, N) symbols of unit energy and the pilot."""
        return self.rows_of(symbols).reshape(*symbols.shape[:-2], -1).take(self.places, axis=-1)

    def rows_of(self, symbols: np.ndarray) -> np.ndarray:
        """The same as (..., M, N): v[k + qM] is in column q, and the data's delay rows k come first."""
        rows, count = np.empty((*symbols.shape[:-2], self.m, self.n), np.complex64), self.data_rows.size
        data = scipy.fft.ifft(symbols, norm="ortho").astype(np.complex64, copy=False)
        np.multiply(data.view(np.float32), self.data_amplitude, out=rows.view(np.float32)[..., :count, :])
        rows[..., count:, :] = self.pilot_by_row[count:]
        if self.waveform.pilot_kind.is_spread:
            rows += self.pilot_by_row
        return rows

    def unfold(self, period: np.ndarray) -> np.ndarray:
        """v[n mod MN] over the body."""
        return period.take(self.times, axis=-1, mode="wrap")

    def body_of(self, period: np.ndarray) -> np.ndarray:
        """P(n/MN) v[n mod MN]."""
        return self.unfold(period) * self.window

    def fold(self, body: np.ndarray, window: np.ndarray | None = None) -> np.ndarray:
        """u[m] = Σ_{n ≡ m mod MN} P(n/MN) z[n], or the same under another `window`."""
        window, cells = self.window if window is None else window, self.cells
        period = np.zeros((*body.shape[:-1], cells), np.result_type(body, window))
        for start in range(-(int(self.times[0]) % cells), window.size, cells):
            part = slice(max(0, start), min(start + cells, window.size))
            period[..., part.start - start : part.stop - start] += body[..., part] * window[part]
        return period

    def by_period(self, body: np.ndarray) -> np.ndarray:
        """The body as (periods, M), so that column k is delay row k."""
        padded = np.zeros(self.periods * self.m, body.dtype)
        padded[self.lead : self.lead + body.size] = body
        return padded.reshape(self.periods, self.m)
