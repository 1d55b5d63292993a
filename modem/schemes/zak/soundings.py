"""Noisy samples of the channel, one for each tap and delay period, from what is known of the sent symbols."""

from typing import NamedTuple

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.vectors import kernel

from .layout import Layout

_DELAY_STEP = 0.25


class Sounding(NamedTuple):
    samples: np.ndarray  # (rows, periods): the tap's gain at the pilot's time, times the window, plus noise
    noise: np.ndarray  # (rows,) variance
    rows: np.ndarray  # which taps
    atoms: np.ndarray  # (delays, rows): a path's response
    leaks: np.ndarray  # (delays, rows): the variance that unknown data adds through a path of unit power


class Sounder:
    def __init__(self, layout: Layout, match: MatchedFilter) -> None:
        self._layout = layout
        waveform = layout.waveform
        # Both sides of the pilot, since sync may have locked to a late path.
        spread = min(waveform.max_delay_bins + 1.5, layout.m / 2 - 1)
        self.delays = np.arange(-spread, spread + _DELAY_STEP / 2, _DELAY_STEP)
        self.rows = np.arange(-waveform.max_delay_bins - 4, waveform.max_delay_bins + 5)
        self._atoms = match.response(self.rows - self.delays[:, None])
        self._no_leaks, self._pilot = np.zeros_like(self._atoms), layout.unfold(layout.pilot)
        if waveform.pilot == "embedded":
            rows = np.array(waveform.guard_rows)
            pilots = layout.pilot[layout.pilot_times % layout.cells]
            index = layout.pilot_times + rows[:, None] - layout.times[0]
            inside = (index >= 0) & (index < layout.times.size)
            self._index, self._scale = index * inside, (inside / pilots).astype(np.complex64)
            near = np.arange(2 * rows[0] - 32, 2 * rows[-1] + 33)
            data = near[np.isin((near + layout.pilot_row) % layout.m, layout.data_rows)]
            lags = rows[:, None] - data - self.delays[:, None, None]
            noise = np.full(rows.size, abs(pilots[0]) ** -2.0, float)
            leaks = (match.response(lags) ** 2).sum(axis=2) * layout.data_amplitude**2 * noise
            self._guard = (noise, rows, match.response(rows - self.delays[:, None]), leaks)

    def from_pilot(self, bodies: np.ndarray) -> list[Sounding]:
        if self._layout.waveform.pilot == "embedded":
            return [Sounding(samples, *self._guard) for samples in bodies.take(self._index, axis=1) * self._scale]
        return [self.from_spread_pilot(body, self._layout.lead, self._layout.m) for body in bodies]

    def from_spread_pilot(self, body: np.ndarray, lead: int, stride: int) -> Sounding:
        """Correlate with the superimposed pilot over each `stride` bins, starting `lead` bins before the body."""
        no_taps = np.zeros((0, 2, 0), np.float32)
        samples, noise = _correlate(body, self._pilot, self._layout.window, no_taps, 0, self.rows, lead, stride)
        return Sounding(samples, noise, self.rows, self._atoms, self._no_leaks)

    def from_symbols(
        self, body: np.ndarray, mean: np.ndarray, taps: np.ndarray, first_tap: int, predicted: np.ndarray
    ) -> Sounding:
        """Correlate what the (taps, 2, body) of an earlier estimate leave unexplained with the expected symbols."""
        layout = self._layout
        sent = layout.unfold(mean)
        samples, noise = _correlate(body, sent, layout.window, taps, first_tap, self.rows, layout.lead, layout.m)
        return Sounding(samples + predicted, noise, self.rows, self._atoms, self._no_leaks)


@kernel
def _correlate(
    body: np.ndarray,
    sent: np.ndarray,
    window: np.ndarray,
    taps: np.ndarray,
    first_tap: int,
    rows: np.ndarray,
    lead: int,
    m: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Σ_n w[n + d] e[n + d] conj(v[n]) / Σ w |v|² over each period, with 1/w the residual power of a delay row."""
    size, periods = body.size, -(-(lead + body.size) // m)
    margin = m * (1 + (abs(first_tap) + taps.shape[0] + rows.size) // m)
    er, ei = np.zeros(periods * m + 2 * margin, np.float32), np.zeros(periods * m + 2 * margin, np.float32)
    vr, vi = np.zeros(periods * m, np.float32), np.zeros(periods * m, np.float32)
    ar, ai = np.empty(size, np.float32), np.empty(size, np.float32)
    for n in range(size):
        er[margin + lead + n], ei[margin + lead + n] = body[n].real, body[n].imag
        vr[lead + n], vi[lead + n] = sent[n].real, sent[n].imag
        ar[n], ai[n] = sent[n].real * window[n], sent[n].imag * window[n]
    for t in range(taps.shape[0]):
        at = margin + lead + first_tap + t
        out_r, out_i, gr, gi = er[at:], ei[at:], taps[t, 0], taps[t, 1]
        for n in range(size):
            out_r[n] -= gr[n] * ar[n] - gi[n] * ai[n]
            out_i[n] -= gr[n] * ai[n] + gi[n] * ar[n]
    residual, energy, share = np.zeros(m), np.zeros(m), np.zeros(m)
    for n in range(size):
        k, at = (lead + n) % m, margin + lead + n
        share[k] += window[n] ** 2
        residual[k] += window[n] ** 2 * (er[at] ** 2 + ei[at] ** 2)
        energy[k] += ar[n] ** 2 + ai[n] ** 2
    weights = np.empty(m, np.float32)
    for k in range(m):
        weights[k] = 1 / max(1.0, residual[k] / share[k])
    for at in range(0, er.size, m):
        out_r, out_i = er[at:], ei[at:]
        for k in range(m):
            out_r[k] *= weights[k]
            out_i[k] *= weights[k]
    samples, noise = np.empty((rows.size, periods), np.complex64), np.empty(rows.size)
    for d in range(rows.size):
        total = 0.0
        for k in range(m):
            total += weights[(k + rows[d]) % m] * energy[k] / share[k]
        noise[d] = 1 / total
        for q in range(periods):
            xr, xi, yr, yi = er[margin + q * m + rows[d] :], ei[margin + q * m + rows[d] :], vr[q * m :], vi[q * m :]
            real, imaginary = np.float32(0), np.float32(0)
            for k in range(m):
                real += xr[k] * yr[k] + xi[k] * yi[k]
                imaginary += xi[k] * yr[k] - xr[k] * yi[k]
            samples[d, q] = complex(real, imaginary) / total
    return samples, noise
