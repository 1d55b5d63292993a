"""Tells the user when a channel spreads further than the waveform was laid out for."""

from modem import Waveform


def guard_warning(waveform: Waveform, max_delay_s: float, max_doppler_hz: float) -> str | None:
    """One line that names the setting to change, or None if the channel fits."""
    problems = []
    guard_s = waveform.max_delay_bins / waveform.bandwidth_hz
    if max_delay_s > guard_s * (1 + 1e-6):
        problems.append(
            f"the channel's longest delay, {max_delay_s * 1e6:.3g} µs, outruns the guard of {guard_s * 1e6:.3g} µs: "
            f"set --max-delay {max_delay_s:.6g} at both ends"
        )
    if 2 * max_doppler_hz >= waveform.doppler_period_hz:
        problems.append(
            f"the channel's Doppler spread, ±{max_doppler_hz:g} Hz, outruns the Doppler period: "
            f"set --doppler-period above {2 * max_doppler_hz:g}"
        )
    return "; ".join(problems) or None
