"""The sizes of a Zak-OTFS body."""

import math
from typing import Any

from ..sizes import DOPPLER_SHARE, MAX_DOPPLER_BINS, NOISE_LIKE_PEAK, PEAK_POWER, BodySizes


def check(waveform: Any) -> None:
    """Raises ValueError if pilot and guard do not fit the `Waveform`."""
    guard_rows = len(waveform.guard_rows)
    if guard_rows and (
        waveform.pilot_before > waveform.max_delay_bins + waveform.guard_before
        or waveform.pilot_after > waveform.guard_after
    ):
        raise ValueError("the pilot region reaches into the data; narrow it, or widen the guard before and after")
    if guard_rows >= waveform.delay_bins:
        raise ValueError(
            f"no room for data: pilot and guard take {guard_rows} of the {waveform.delay_bins} delay rows; "
            "use a larger grid, a shorter max delay or the superimposed pilot"
        )


def body_sizes(waveform: Any) -> BodySizes:
    pilot, cells = waveform.pilot_kind, waveform.cells
    data_cells = (waveform.delay_bins - len(waveform.guard_rows)) * waveform.doppler_bins
    ratio = 10 ** ((pilot.default_pdr_db if waveform.pdr_db is None else waveform.pdr_db) / 10)
    pilot_peak = ratio * (1 if pilot.is_spread else waveform.delay_bins)
    data_peak = NOISE_LIKE_PEAK * cells / max(1, data_cells)
    return BodySizes(
        bins=2 * math.ceil(waveform.doppler_pulse.span * cells / 2 - 1e-6),  # the window over MN bins, with its tails
        data_cells=data_cells,
        energy=cells * (1 + ratio),
        pilot_to_data_ratio=ratio,
        data_power=PEAK_POWER / (max(pilot_peak, data_peak) if pilot.has_guard else pilot_peak + data_peak),
        max_doppler_bins=min(MAX_DOPPLER_BINS, DOPPLER_SHARE * waveform.doppler_bins),
        doppler_period_hz=waveform.doppler_period_hz,
        bandwidth_expansion=waveform.delay_pulse.expansion,
        time_expansion=waveform.doppler_pulse.expansion,
    )
