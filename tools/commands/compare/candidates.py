"""The settings among which each scheme may choose. docs/comparison.md states this list."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from modem.codes.rates import CODES
from modem.settings import SAMPLES_PER_BIN, Waveform
from tools.guard import changed

BANDWIDTH_HZ = 480e3
LEAST_BITS_PER_SECOND = 345e3
LONGEST_FRAME_BINS = 1994  # the paper's
_DOPPLER_MARGIN = 1.15  # over what the estimator follows; paths further out alias between the pilots

Changes = dict[str, Any]  # to a preset


def _zak(delay_s: float) -> Iterator[tuple[int, Changes]]:
    for delay_bins, pdr_db, code in itertools.product((32, 16), (-10, -7, -13, -4), CODES):
        yield delay_bins, {"pdr_db": pdr_db, "code": code}


def _ofdm(delay_s: float) -> Iterator[tuple[int, Changes]]:
    """A prefix covers all of the delay or half, and half a sample more for the timing. A pattern is (spacing, period).

    The pilots' share of the energy is the preset's, times the square root of how much denser they are.
    """
    base = Waveform(preset="ofdm")
    prefixes = [math.ceil(SAMPLES_PER_BIN * share * delay_s * BANDWIDTH_HZ + 0.5) for share in (1, 0.5)]  # in samples
    patterns = [(base.pilot_spacing, base.pilot_period), *itertools.product((5, 2), (7, 4, 2, 1))]
    widths = (base.delay_bins, 24, 16, 64)
    for subcarriers, prefix, (spacing, period) in itertools.product(widths, prefixes, patterns):
        prefix_s = float(f"{prefix / (SAMPLES_PER_BIN * BANDWIDTH_HZ):.3g}")
        density = base.pilot_spacing * base.pilot_period / (spacing * period)
        pdr_db = round(10 * math.log10(base.pilot_to_data_ratio * math.sqrt(density)), 1)
        yield subcarriers, {"prefix_s": prefix_s, "pilot_spacing": spacing, "pilot_period": period, "pdr_db": pdr_db}


LISTS = {"efficient": _zak, "ofdm": _ofdm}  # by the preset that each starts from


def candidates(preset: str, delay_s: float, doppler_hz: float) -> list[Waveform]:
    """For a channel with this longest significant delay and largest Doppler. Among equals, the earlier is chosen."""
    fitted = (_fitted(preset, m, changes | {"max_delay_s": delay_s}) for m, changes in LISTS[preset](delay_s))
    return [each for each in dict.fromkeys(fitted) if each and doppler_hz <= _DOPPLER_MARGIN * each.max_doppler_hz]


def _fitted(preset: str, m: int, changes: Changes) -> Waveform | None:
    """With M rows, the longest frame and then the lowest code rate within the limits; 16-QAM only if none will do."""
    base = Waveform(preset=preset)
    rates = CODES[changes.get("code", base.code)].rates
    changes = changes | {"doppler_period_hz": BANDWIDTH_HZ / m, "code_rate": rates[0]}
    grids = (changed(base, **changes, grid=f"{m}x{n}") for n in range(LONGEST_FRAME_BINS // m, 0, -1))
    longest = next(
        (each for each in grids if each and each.frame_samples <= SAMPLES_PER_BIN * LONGEST_FRAME_BINS), None
    )
    modes = itertools.product((base.modulation, "16qam"), rates) if longest else ()
    coded = (longest and changed(longest, modulation=modulation, code_rate=rate) for modulation, rate in modes)
    return next((each for each in coded if each and each.payload_bits_per_second >= LEAST_BITS_PER_SECOND), None)
