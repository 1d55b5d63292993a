"""Whether a channel spreads further than the waveform was laid out for, and the settings that would hold it."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from modem.schemes.ofdm.sizes import prefix_samples
from modem.schemes.sizes import MAX_DOPPLER_BINS, SAMPLES_PER_BIN
from modem.schemes.table import SCHEMES
from modem.settings import Waveform

from .options import flag_name

_LEAST_DATA_SHARE = 1 / 3  # of the cells: a guard that leaves fewer is not worth advising
_MOST_DOPPLER_SHARE = 0.2  # of OFDM's subcarrier spacing, at which a subcarrier leaks 6 % of its power
_MOST_PREFIX_SHARE = 0.5  # of OFDM's symbol
_WIDEST_ADVISED_STEP = 12  # between OFDM's pilots


def guard_warning(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> str | None:
    """One line that names the settings to change, or None if the channel fits."""
    problems, has_prefix = [], _has_prefix(waveform)
    if max_delay_s > guard_s(waveform) * (1 + 1e-6):
        limit = "guard" if not has_prefix else "prefix" if guard_s(waveform) == _prefix_s(waveform) else "max delay"
        problems.append(
            f"the channel's longest delay, {max_delay_s * 1e6:.3g} µs, outruns the {limit} of "
            f"{guard_s(waveform) * 1e6:.3g} µs"
        )
    if max_doppler_hz > waveform.max_doppler_hz:
        problems.append(
            f"the channel's Doppler spread, ±{max_doppler_hz:g} Hz, outruns the ±{waveform.max_doppler_hz:.0f} Hz "
            f"that this {'pilot period and subcarrier spacing' if has_prefix else 'grid and Doppler period'} hold"
        )
    return f"{'; '.join(problems)}: {remedy(waveform, max_delay_s, max_doppler_hz)}" if problems else None


def guard_s(waveform: Waveform) -> float:
    """The longest delay that the waveform holds."""
    estimated_s = waveform.max_delay_bins / waveform.bandwidth_hz
    return min(estimated_s, _prefix_s(waveform)) if _has_prefix(waveform) else estimated_s


def _has_prefix(waveform: Waveform) -> bool:
    return "prefix_s" in SCHEMES[waveform.scheme].own_settings


def _prefix_s(waveform: Waveform) -> float:
    return prefix_samples(waveform) / waveform.sample_rate_hz


def remedy(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> str:
    if better := holding(waveform, max_delay_s, max_doppler_hz):
        return f"set {' '.join(flags_between(waveform, better))} at both ends"
    return "no --grid, --doppler-period and --max-delay near these hold both its delay and its Doppler"


def holding(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> Waveform | None:
    """The nearest waveform that holds the channel."""
    delay_s = max(waveform.max_delay_s, float(f"{max_delay_s:.6g}"))
    least_data = min(_LEAST_DATA_SHARE, waveform.data_cells / waveform.cells)
    for settings in (_ofdm_remedies if _has_prefix(waveform) else _zak_remedies)(waveform, max_delay_s, max_doppler_hz):
        other = changed(waveform, **settings, max_delay_s=delay_s)
        if other and other.max_doppler_hz >= max_doppler_hz and other.data_cells >= least_data * other.cells:
            return other
    return None


def _zak_remedies(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> Iterator[dict[str, Any]]:
    """They keep the pilot if they can, and then the bandwidth."""
    for pilot in dict.fromkeys([waveform.pilot, "superimposed"]):
        for m, period_hz in _delay_grids(waveform):
            yield _grid(waveform, m, period_hz, max_doppler_hz) | {"pilot": pilot}


def _ofdm_remedies(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> Iterator[dict[str, Any]]:
    """They keep the subcarriers if they can, and then as few pilots as will do."""
    for m, spacing_hz in _delay_grids(waveform):
        if max_doppler_hz > _MOST_DOPPLER_SHARE * spacing_hz or max_delay_s * spacing_hz > _MOST_PREFIX_SHARE:
            continue
        rate_hz, prefix_s = SAMPLES_PER_BIN * m * spacing_hz, waveform.prefix_s
        if round(prefix_s * rate_hz) < (samples := math.ceil(max_delay_s * rate_hz - 1e-6)):
            prefix_s = float(f"{samples / rate_hz:.4g}")
        grid = _grid(waveform, m, spacing_hz, max_doppler_hz) | {"prefix_s": prefix_s}
        for period, spacing in itertools.product(*map(_down_from, (waveform.pilot_period, waveform.pilot_spacing))):
            yield grid | {"pilot_period": period, "pilot_spacing": spacing}


def _down_from(step: int) -> list[int]:
    return [step, *range(min(step - 1, _WIDEST_ADVISED_STEP), 0, -1)]


def _grid(waveform: Waveform, m: int, period_hz: float, max_doppler_hz: float) -> dict[str, Any]:
    """With M rows and about as many cells, in a frame short enough for the estimator."""
    n = waveform.doppler_bins if m == waveform.delay_bins else min(512, max(4, round(waveform.cells / m)))
    n = min(n, math.floor(MAX_DOPPLER_BINS * period_hz / max(max_doppler_hz, 1e-9)))
    return {"grid": f"{m}x{n}", "doppler_period_hz": period_hz}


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
        "preamble_db": round(10 * math.log10(wanted.preamble_power), 6),
        "delay_shape": wanted.delay_pulse.shape,
        "doppler_shape": wanted.doppler_pulse.shape,
    }
    words = []
    for name, value in wanted:
        if value != getattr(given, name):
            value = defaults[name] if value is None else value
            words += [f"--{flag_name(name)}", f"{value:.10g}" if isinstance(value, float) else str(value)]
    return words
