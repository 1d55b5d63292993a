"""Noisy samples of the channel, one for each tap and delay period, from what is known of the sent symbols."""

from collections.abc import Iterable

import numpy as np

from modem.filters import MatchedFilter
from modem.kernels.correlation import Nodes, Strides, correlate_frames
from modem.kernels.expansion import Expansion
from modem.kernels.memory import aligned_zeros
from modem.kernels.products import COLUMNS_AT_ONCE

from ..sounding import DELAY_STEP, DopplerShapes, Sounding
from .layout import Layout

_NO_TAPS = np.zeros((1, 0, 0), np.complex64), np.zeros(1, int), 0, np.zeros(0, np.float32)
_NO_NODES = Nodes(*np.zeros((2, 0, 0), np.float32))


class Sounder:
    """It correlates over each delay period, or over each `stride` bins from the body's start."""

    def __init__(self, layout: Layout, match: MatchedFilter, stride: int | None = None) -> None:
        self._layout = layout
        waveform = layout.waveform
        # Both sides of the pilot, since sync may have locked to a late path.
        spread = min(waveform.max_delay_bins + 1.5, layout.m / 2 - 1)
        self.delays = np.arange(-spread, spread + DELAY_STEP / 2, DELAY_STEP)
        self.rows = np.arange(-waveform.max_delay_bins - 4, waveform.max_delay_bins + 5)
        self._atoms = match.response(self.rows - self.delays[:, None])
        self._no_interference = np.zeros_like(self._atoms)
        lead, stride = (0, stride) if stride else (layout.lead, layout.m)
        self._stride_count = count = -(-(lead + layout.times.size) // stride)
        bins = np.arange(stride)[:, None] + stride * np.arange(count + -count % COLUMNS_AT_ONCE) - lead
        self._starts, inside = layout.times[0] + bins[0, :count], (bins >= 0) & (bins < layout.times.size)
        bins = (bins * inside).astype(np.uint32)
        symbols, window = layout.unfold(layout.places).astype(np.uint32)[bins], layout.window[bins] * inside
        self._strides = Strides(bins, symbols, window, inside.astype(np.float32), self.rows)
        self._has_guard = waveform.pilot_kind.has_guard
        if self._has_guard:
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
        samples, noise, *rest = self.from_pilots(body[None])
        return Sounding(samples[0], noise[0], *rest)

    def from_pilots(self, bodies: np.ndarray) -> Sounding:
        """The same for (frames, bins)."""
        layout, count = self._layout, len(bodies)
        if self._has_guard:
            noise, *rest = self._guard
            return Sounding(bodies.take(self._index, axis=1) * self._scale, noise[None].repeat(count, axis=0), *rest)
        nothing = Expansion(np.arange(count), np.zeros(count, int), *_NO_TAPS), _NO_NODES
        return self._correlate(bodies, layout.pilot_by_row.reshape(1, -1), np.ones(count, np.float32), [nothing])

    def from_symbols(
        self, bodies: np.ndarray, sent: np.ndarray, variances: np.ndarray, earlier: Iterable[tuple[Expansion, Nodes]]
    ) -> Sounding:
        """What `earlier` estimates predict, plus a sounding of what they leave of the (frames, bins) `bodies`.

        The symbols are expected to have `sent` these `Layout.rows_of`, with these (frames,) `variances`.
        """
        layout, trust, sent = self._layout, np.ones(len(bodies), np.float32), sent.reshape(len(sent), -1)
        if layout.waveform.pilot_kind.is_spread:
            # Soft symbols lean towards the noise that they were decoded in, which adds gain · variance here.
            trust -= variances * layout.cells / np.vecdot(sent, sent).real
        return self._correlate(bodies, sent, trust, earlier)

    def nodes_of(self, shapes: DopplerShapes) -> Nodes:
        stride, columns = self._strides.window.shape
        at_nodes, between = shapes.at_nodes(self._starts, stride)
        values = aligned_zeros((len(at_nodes), 1 + between.shape[1], columns), np.float32)
        values[:, 0, : self._stride_count], values[:, 1:, : self._stride_count] = (
            shapes.sampled,
            at_nodes.swapaxes(1, 2),
        )
        return Nodes(values.reshape(len(values), -1), between)

    def _correlate(
        self, bodies: np.ndarray, sent: np.ndarray, trust: np.ndarray, earlier: Iterable[tuple[Expansion, Nodes]]
    ) -> Sounding:
        samples = np.empty((len(bodies), self.rows.size, self._stride_count), np.complex64)
        noise = np.empty(samples.shape[:2])
        for taps, nodes in earlier:
            correlate_frames(self._strides, taps, nodes, bodies, sent, trust, samples, noise)
        return Sounding(samples, noise, self.rows, self._atoms, self._no_interference)
