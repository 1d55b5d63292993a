"""Cuts the equalizer's MN unknowns into blocks of one shape, so that sixteen at a time share the lanes of a vector.

Between embedded pilots a block is one run of data rows. Without a guard, blocks overlap and only their middles
are kept.
"""

import numpy as np

from modem.kernels.banded import BlockShape
from modem.kernels.expansion import LANES
from modem.kernels.memory import aligned_zeros
from modem.kernels.vectors import batch_kernel

from .layout import Layout

_BLOCK_BINS = 192
_OVERLAP_BINS = 20


class Blocks:
    """Block b observes the times starts[b] + rows, and models the symbols at starts[b] + columns.

    The first `unknowns` columns are consecutive and solved for; `kept` of them are this block's to report.
    v is held as by `Layout.rows_of`.
    """

    def __init__(self, layout: Layout, reach: int, skip_pilot_region: bool = False) -> None:
        waveform, self.data_rows = layout.waveform, layout.data_rows.size
        if guard := waveform.guard_rows:
            count, starts = layout.n, layout.pilot_row + layout.m * np.arange(layout.n)
            middle = (guard.start + guard.stop) // 2
            self.rows = range(middle, middle + layout.m)
            if skip_pilot_region:
                self.rows = range(waveform.pilot_rows.stop, layout.m + waveform.pilot_rows.start)
            self.columns = np.array([*range(guard.stop, layout.m + guard.start), 0, layout.m])
            self.unknowns = self.columns.size - 2
            self.kept = range(self.unknowns)
        else:
            count = LANES * -(-layout.cells // (LANES * _BLOCK_BINS))
            length, overlap = -(-layout.cells // count), _OVERLAP_BINS + waveform.max_delay_bins
            starts = length * np.arange(count)
            self.rows = range(-overlap, length + overlap)
            self.columns = np.arange(-overlap - reach, length + overlap + reach)
            self.unknowns = self.columns.size
            self.kept = range(overlap + reach, overlap + reach + length)
        by_lane = np.resize(starts, (LANES, 1, -(-count // LANES))).T
        row_times = (by_lane + np.array(self.rows)[:, None]) % layout.cells
        self._column_times = times = (by_lane + self.columns[:, None]) % layout.cells
        self.shape = BlockShape.of(
            row_times, layout.places[times], layout.n, self.unknowns, self.kept, bool(guard), layout.data_amplitude
        )
        self._layout, self._noise_scale = layout, (layout.folded_noise**-0.5).astype(np.float32)
        self._window = (layout.window * layout.unfold(self._noise_scale)).repeat(2)  # for I and Q

    def room_for_basis(self, count: int) -> np.ndarray:
        """(groups, columns, J, lanes)."""
        return aligned_zeros((*self._column_times.shape[:2], count, LANES), np.float32)

    def arrange(self, basis: np.ndarray, room: np.ndarray) -> None:
        """Put a real (J, MN) basis of time variation into such a `room`, scaled like the observations."""
        scale = self._noise_scale[self._column_times]
        for j, function in enumerate(basis):
            room[:, :, j] = function[self._column_times] * scale

    def observe(self, bodies: np.ndarray) -> np.ndarray:
        """The (frames, MN) u, scaled so that the folded noise has one variance throughout."""
        layout = self._layout
        observed = np.zeros((len(bodies), layout.cells), np.complex64)
        _fold(
            bodies.view(np.float32), self._window, 2 * (int(layout.times[0]) % layout.cells), observed.view(np.float32)
        )
        return observed

    def first_rows(self, first_tap: int) -> np.ndarray:
        """The observed row that each column's first tap falls on."""
        return self.columns + (first_tap - self.rows.start)


@batch_kernel
def _fold(bodies: np.ndarray, window: np.ndarray, first: int, periods: np.ndarray) -> None:
    """periods[:, (first + n) mod their length] += window[n] · bodies[:, n]."""
    for frame in range(len(bodies)):
        for start in range(-first, window.size, periods.shape[1]):
            skipped = max(0, -start)
            for n in range(min(periods.shape[1], window.size - start) - skipped):
                at = np.uint64(start + skipped + n)
                periods[frame, np.uint64(skipped + n)] += window[at] * bodies[frame, at]
