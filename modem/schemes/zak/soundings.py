"""Noisy samples of the channel, one for each tap and delay period, from what is known of the sent symbols."""

from collections.abc import Iterable, Sequence

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.correlation import Earlier, correlate, correlate_again

from ..sounding import DELAY_STEP, Sounding
from .layout import Layout

_NO_TAPS = np.zeros((0, 0), np.float32)


class Sounder:
    def __init__(self, layout: Layout, match: MatchedFilter) -> None:
        self._layout = layout
        waveform = layout.waveform
        # Both sides of the pilot, since sync may have locked to a late path.
        spread = min(waveform.max_delay_bins + 1.5, layout.m / 2 - 1)
        self.delays = np.arange(-spread, spread + DELAY_STEP / 2, DELAY_STEP)
        self.rows = np.arange(-waveform.max_delay_bins - 4, waveform.max_delay_bins + 5)
        self._atoms = match.response(self.rows - self.delays[:, None])
        self._no_interference, self._pilot = np.zeros_like(self._atoms), layout.unfold(layout.pilot)
        if waveform.pilot_kind.has_guard:
            rows = np.array(waveform.guard_rows)
            pilots = layout.pilot[layout.pilot_times % layout.cells]
            index = layout.pilot_times + rows[:, None] - layout.times[0]
            inside = (index >= 0) & (index < layout.times.size)
            self._index, self._scale = index * inside, (inside / pilots).astype(np.complex64)
            near = np.arange(2 * rows[0] - 32, 2 * rows[-1] + 33)
            data = near[np.isin((near + layout.pilot_row) % layout.m, layout.data_rows)]
            lags = rows[:, None] - data - self.delays[:, None, None]
            noise = np.full(rows.size, abs(pilots[0]) ** -2.0, float)
            interference = (match.response(lags) ** 2).sum(axis=2) * layout.data_amplitude**2 * noise
            self._guard = (noise, rows, match.response(rows - self.delays[:, None]), interference)

    def from_pilot(self, body: np.ndarray) -> Sounding:
        """For a body that has unit noise."""
        if self._layout.waveform.pilot_kind.has_guard:
            return Sounding(body.take(self._index) * self._scale, *self._guard)
        return self.from_spread_pilot(body, self._layout.lead, self._layout.m)

    def from_pilots(self, bodies: Sequence[np.ndarray]) -> Sounding:
        """The same for several frames."""
        return Sounding.of_frames([self.from_pilot(body) for body in bodies])

    def from_spread_pilot(self, body: np.ndarray, lead: int, stride: int) -> Sounding:
        """Correlate with the superimposed pilot over each `stride` bins, starting `lead` bins before the body."""
        strides, window = -(-(lead + body.size) // stride), self._layout.window
        samples, noise = np.empty((self.rows.size, strides), np.complex64), np.empty(self.rows.size)
        correlate(body, self._pilot, window, _NO_TAPS, _NO_TAPS, 0, self.rows, lead, stride, samples, noise)
        return Sounding(samples, noise, self.rows, self._atoms, self._no_interference)

    def from_symbols(
        self,
        bodies: np.ndarray,
        periods: np.ndarray,
        variances: np.ndarray,
        groups: Iterable[tuple[Earlier, np.ndarray]],
    ) -> Sounding:
        """What earlier estimates predict, plus a sounding of what they leave of the (frames, bins) `bodies`.

        The symbols are expected to give the (frames, MN) `periods`, with these (frames,) `variances`. Each of the
        `groups` has the estimates of some frames, and their indices.
        """
        layout, trust = self._layout, np.ones(len(bodies), np.float32)
        if layout.waveform.pilot_kind.is_spread:
            # Soft symbols lean towards the noise that they were decoded in, which adds gain · variance here.
            trust -= variances * layout.cells / np.vecdot(periods, periods).real
        samples = np.empty((len(bodies), self.rows.size, layout.periods), np.complex64)
        noise, signals = np.empty(samples.shape[:2]), (bodies, layout.unfold(periods), trust, layout.window)
        for earlier, frames in groups:
            correlate_again(earlier, frames, *signals, self.rows, layout.lead, layout.m, samples, noise)
        return Sounding(samples, noise, self.rows, self._atoms, self._no_interference)
