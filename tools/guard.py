"""Whether a channel spreads further than the waveform was laid out for, and the settings that would hold it."""

import math
from collections.abc import Iterator
from typing import Any

from modem.schemes.sizes import MAX_DOPPLER_BINS
from modem.settings import Waveform

from .options import flag_name

_LEAST_DATA_SHARE = 1 / 3  # of the cells: a guard that leaves fewer is not worth advising


def guard_warning(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> str | None:
    """One line that names the settings to change, or None if the channel fits."""
    problems = []
    if max_delay_s > guard_s(waveform) * (1 + 1e-6):
        problems.append(
            f"the channel's longest delay, {max_delay_s * 1e6:.3g} µs, outruns the guard of "
            f"{guard_s(waveform) * 1e6:.3g} µs"
        )
    if max_doppler_hz > waveform.max_doppler_hz:
        problems.append(
            f"the channel's Doppler spread, ±{max_doppler_hz:g} Hz, outruns the ±{waveform.max_doppler_hz:.0f} Hz "
            "that this grid and Doppler period hold"
        )
    return f"{'; '.join(problems)}: {remedy(waveform, max_delay_s, max_doppler_hz)}" if problems else None


def guard_s(waveform: Waveform) -> float:
    return waveform.max_delay_bins / waveform.bandwidth_hz


def remedy(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> str:
    if better := holding(waveform, max_delay_s, max_doppler_hz):
        return f"set {' '.join(flags_between(waveform, better))} at both ends"
    return "no --grid, --doppler-period and --max-delay near these hold both its delay and its Doppler"


def holding(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> Waveform | None:
    """The nearest waveform that holds the channel. It keeps the pilot if it can, and then the bandwidth."""
    delay_s = max(waveform.max_delay_s, float(f"{max_delay_s:.6g}"))
    for pilot in dict.fromkeys([waveform.pilot, "superimposed"]):
        for m, period_hz in _delay_grids(waveform):
            n = waveform.doppler_bins if m == waveform.delay_bins else min(512, max(4, round(waveform.cells / m)))
            n = min(n, math.floor(MAX_DOPPLER_BINS * period_hz / max(max_doppler_hz, 1e-9)))
            other = changed(waveform, pilot=pilot, grid=f"{m}x{n}", doppler_period_hz=period_hz, max_delay_s=delay_s)
            least_data = min(_LEAST_DATA_SHARE, waveform.data_cells / waveform.cells)
            if other and other.max_doppler_hz >= max_doppler_hz and other.data_cells >= least_data * other.cells:
                return other
    return None


def _delay_grids(waveform: Waveform) -> Iterator[tuple[int, float]]:
    """M and the Doppler period: as they are, then for the same bandwidth in whole hertz, then for others."""
    m, bandwidth_hz = waveform.delay_bins, waveform.bandwidth_hz
    yield m, waveform.doppler_period_hz
    for other in sorted(range(max(4, m // 16), 8 * m + 1), key=lambda other: abs(math.log(other / m))):
        if bandwidth_hz % other == 0:
            yield other, bandwidth_hz / other
    for factor in (1.5, 2, 1 / 2, 3, 4, 1 / 4, 6, 8, 1 / 8):
        yield m, factor * waveform.doppler_period_hz


def changed(waveform: Waveform, **settings: Any) -> Waveform | None:
    """The waveform with these settings, or None if there is no such waveform."""
    try:
        return Waveform(**waveform.model_dump() | settings)
    except ValueError:
        return None


def max_delay_for(waveform: Waveform, bins: int) -> float:
    """A max delay that gives this k_max: the waveform's own, the default, or one that is short to write."""
    for delay_s in (waveform.max_delay_s, Waveform().max_delay_s):
        if waveform.model_copy(update={"max_delay_s": delay_s}).max_delay_bins == bins:
            return delay_s
    longest_s = bins / waveform.bandwidth_hz
    return float(f"{0.994 * longest_s:.3g}")  # rounding to three digits adds 0.5 % at most, and a bin is over 1.5 %


def flags_between(given: Waveform, wanted: Waveform) -> list[str]:
    """The command-line words that turn one waveform into another. A setting left to its default is spelt out."""
    defaults = {
        "pdr_db": round(10 * math.log10(wanted.pilot_to_data_ratio), 6),
        "delay_shape": wanted.delay_pulse.shape,
        "doppler_shape": wanted.doppler_pulse.shape,
    }
    words = []
    for name, value in wanted:
        if value != getattr(given, name):
            value = defaults[name] if value is None else value
            words += [f"--{flag_name(name)}", f"{value:.10g}" if isinstance(value, float) else str(value)]
    return words
