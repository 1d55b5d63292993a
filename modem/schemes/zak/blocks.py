"""Cuts the equalizer's MN unknowns into blocks of one shape, so that sixteen at a time share the lanes of a vector.

Between embedded pilots a block is one run of data rows. Without a guard, blocks overlap and only their middles
are kept.
"""

import numpy as np

from modem.kernels.banded import LANES, BlockShape

from .layout import Layout

_BLOCK_BINS = 192
_OVERLAP_BINS = 20


class Blocks:
    """Block b observes the times starts[b] + rows, and models the symbols at starts[b] + columns.

    The first `unknowns` columns are consecutive and solved for; `kept` of them are this block's to report.
    """

    def __init__(self, layout: Layout, reach: int, skip_pilot_region: bool = False) -> None:
        waveform = layout.waveform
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
        starts = np.resize(starts, (-(-count // LANES), 1, LANES))
        self.row_times = (starts + np.array(self.rows)[:, None]) % layout.cells
        self.column_times = (starts + self.columns[:, None]) % layout.cells
        self.shape = BlockShape(
            self.column_times, self.column_times % layout.m, self.unknowns, self.kept.start, self.kept.stop
        )
        self._noise_scale = (layout.folded_noise**-0.5).astype(np.float32)

    def arrange(self, basis: np.ndarray) -> np.ndarray:
        """A real (J, MN) basis of time variation in the order of the columns, scaled like the observations."""
        times = np.resize(self.column_times, max(self.column_times.size, 32))  # no less than one long vector
        return (basis * self._noise_scale).take(times, axis=1).astype(np.float32)

    def observe(self, period: np.ndarray) -> np.ndarray:
        """(..., groups, rows, lanes) of u, scaled so that the folded noise has one variance throughout."""
        return (period * self._noise_scale).take(self.row_times, axis=-1)

    def first_rows(self, first_tap: int) -> np.ndarray:
        """The observed row that each column's first tap falls on."""
        return self.columns + (first_tap - self.rows.start)
