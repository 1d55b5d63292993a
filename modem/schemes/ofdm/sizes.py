"""The sizes of an OFDM body: N symbols of M subcarriers, with a comb of pilots in some of them."""

import math
from typing import Any

from ..sizes import DOPPLER_SHARE, MAX_DOPPLER_BINS, NOISE_LIKE_PEAK, PEAK_POWER, SAMPLES_PER_BIN, BodySizes


def prefix_samples(waveform: Any) -> int:
    return round(waveform.prefix_s * waveform.sample_rate_hz)


def comb(count: int, step: int) -> range:
    """Every `step`-th of `count` places, as many as fit, in the middle."""
    return range((count - 1) % step // 2, count, step)


def check(waveform: Any) -> None:
    """Raises ValueError if prefix or pilots do not fit the `Waveform`."""
    subcarriers, symbols, prefix = waveform.delay_bins, waveform.doppler_bins, prefix_samples(waveform)
    if prefix > SAMPLES_PER_BIN * subcarriers:
        raise ValueError(
            f"a prefix of {waveform.prefix_s:g} s is longer than the symbol, {1 / waveform.doppler_period_hz:g} s; "
            "shorten it (it is in seconds)"
        )
    widest_spacing = int(subcarriers / max(2, waveform.max_delay_s * waveform.bandwidth_hz + 1))
    if waveform.pilot_spacing > widest_spacing:
        raise ValueError(
            f"pilots {waveform.pilot_spacing} subcarriers apart cannot tell delays up to {waveform.max_delay_s:g} s "
            f"apart; lower the pilot spacing to {widest_spacing}, or the max delay"
        )
    if waveform.pilot_period >= symbols:
        raise ValueError(f"a frame of {symbols} symbols needs pilots in two; lower the pilot period to {symbols - 1}")
    if waveform.pilot_spacing == waveform.pilot_period == 1:
        raise ValueError("no room for data: every cell holds a pilot; raise the pilot spacing or the pilot period")


def body_sizes(waveform: Any) -> BodySizes:
    subcarriers, symbols, prefix = waveform.delay_bins, waveform.doppler_bins, prefix_samples(waveform)
    pilots = len(comb(subcarriers, waveform.pilot_spacing)) * len(comb(symbols, waveform.pilot_period))
    data_cells, stretch = waveform.cells - pilots, 1 + prefix / (SAMPLES_PER_BIN * subcarriers)
    ratio = pilots / data_cells if waveform.pdr_db is None else 10 ** (waveform.pdr_db / 10)
    pilot_rate_hz = waveform.doppler_period_hz / (stretch * waveform.pilot_period)
    return BodySizes(
        bins=math.ceil(symbols * (subcarriers + prefix / SAMPLES_PER_BIN)),
        data_cells=data_cells,
        energy=stretch * data_cells * (1 + ratio),
        pilot_to_data_ratio=ratio,
        data_power=PEAK_POWER / (NOISE_LIKE_PEAK * max(1, ratio * data_cells / pilots)),
        max_doppler_bins=min(MAX_DOPPLER_BINS, DOPPLER_SHARE * symbols * pilot_rate_hz / waveform.doppler_period_hz),
        doppler_period_hz=pilot_rate_hz,
    )
