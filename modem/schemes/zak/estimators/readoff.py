"""The paper's model-free estimate, ĥ[k, l] = y[k + k_p, l + l_p] exp(−j2π k_p l / MN) / (the pilot's amplitude)."""

import numpy as np

from modem.settings import Waveform

from ..tap_space import TapSpace
from ..taps import Taps, complex_weights
from .base import Estimator, Observation


class ReadOff(Estimator):
    uses_paper_detector = True

    def check(self, waveform: Waveform) -> None:
        if waveform.pilot_kind.is_spread:
            raise ValueError("a superimposed pilot has no pilot region to read off; use the turbo receiver")

    def estimate(self, observation: Observation) -> Taps:
        """As taps, since the pilot region may reach past the grid's edge, where an (M, N) h_eff has no rows."""
        space = observation._space
        rows, factors = space.tables(_pilot_region)
        h_eff = space.cells(observation._bins)[rows] * factors
        return Taps(space.pilot_rows.start, complex_weights(h_eff), space.doppler_basis)


def _pilot_region(space: TapSpace) -> tuple[np.ndarray, np.ndarray]:
    """The grid's rows that are read, and what each of their cells is multiplied by. Rows past the edge wrap round."""
    layout, waveform = space.layout, space.layout.waveform
    energy = layout.cells * (1 if waveform.pilot_kind.has_own_frame else waveform.pilot_to_data_ratio)
    wraps, rows = np.divmod(np.array(space.pilot_rows) + layout.pilot_row, layout.m)
    dopplers = np.arange(layout.n) - layout.n // 2
    turns = np.outer(wraps, np.arange(layout.n)) / layout.n - layout.pilot_row * dopplers / layout.cells
    return rows, np.exp(2j * np.pi * turns) / np.sqrt(energy)
