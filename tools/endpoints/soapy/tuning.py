"""Opens a radio, sets it from the flags, and reads back what it has made of them."""

import math
from typing import NamedTuple

from tools.endpoints.base import RadioRequest, RadioTuning, Warn
from tools.errors import UsageError

from .device import Device, Span
from .library import Direction, DriverError

# In bandwidths of the signal. The DC spike lies a quarter of one outside the band's edge, or at the least a twentieth.
_ASIDE, _LEAST_ASIDE = 0.75, 0.55
_REACH = 0.75  # from the signal's centre, with room for the pulse's skirts and a tuning error
# As shares of the sample rate.
_FLAT_REACH, _USABLE_REACH = 0.375, 0.45  # from the radio's centre, before its filters droop, and before they cut
_MOST_ROUNDING = 0.05  # of a centre frequency; more means that the radio could not tune there
_ANY = Span(0, math.inf)


class TunedRadio(NamedTuple):
    device: Device
    tuning: RadioTuning
    centre_hz: float  # 0 for a radio that has no tuner
    gain_db: float
    gains: Span | None
    hardware: str
    converter_steps: float
    transfer_samples: int  # the most that the driver moves in one piece


def open_radio(address: str, direction: Direction, request: RadioRequest | None, say: Warn) -> TunedRadio:
    """A radio with its stream set up, and not yet active."""
    if request is None:
        raise UsageError(f"{address} is a radio, which only --in and --out can name")
    if direction is Direction.TRANSMIT and request.settings.frequency_hz is None:
        raise UsageError(f"transmitting on {address} needs --frequency; choose one on which you may transmit")
    device = Device(address, direction)
    try:
        radio = _set_up(device, request, say)
    except (DriverError, UsageError) as error:
        device.close()
        raise UsageError(f"{address}: {error}") from None
    rate_hz, offset_hz = radio.tuning
    place = f" with the signal at {offset_hz:+.10g} Hz" if offset_hz else ""
    say(
        f"{radio.hardware} runs at {rate_hz:.10g} S/s and {radio.gain_db:g} dB of gain, "
        f"tuned to {_megahertz(radio.centre_hz)}{place}"
    )
    return radio


def _set_up(device: Device, request: RadioRequest, say: Warn) -> TunedRadio:
    if device.has_only_the_other_direction():
        raise UsageError(f"this radio cannot {device.direction.name.lower()}; name another")
    settings, bandwidth_hz = request.settings, request.waveform.bandwidth_hz
    if settings.antenna:
        _choose_antenna(device, settings.antenna)
    rate_hz = _set_rate(device, request, say)
    offset_hz = _aside_hz(rate_hz, bandwidth_hz, say) if request.freq_offset_hz is None else request.freq_offset_hz
    if offset_hz and abs(offset_hz) + bandwidth_hz / 2 > rate_hz / 2:
        raise UsageError(
            f"at --freq-offset {offset_hz:.10g} the signal does not fit in {rate_hz:.10g} S/s; "
            "raise --sample-rate, or leave the offset out"
        )
    centre_hz, offset_hz = _tune(device, request, rate_hz, offset_hz, say)
    _widen_filter(device, min(rate_hz, 2 * (abs(offset_hz) + _REACH * bandwidth_hz)))
    gains = next(iter(device.offered("Gain")), None)
    if settings.gain_db is not None:
        _set_gain(device, settings.gain_db, gains)
    tuning, gain_db = RadioTuning(rate_hz, offset_hz), device.get("Gain")
    return TunedRadio(
        device, tuning, centre_hz, gain_db, gains, device.hardware(), device.converter_steps(), device.set_up_stream()
    )


def _choose_antenna(device: Device, name: str) -> None:
    ports = device.antennas()
    port = next((port for port in ports if port.lower() == name.lower()), None)
    if ports and not port:
        raise UsageError(f"there is no --antenna {name}; choose among {', '.join(ports)}")
    device.set_antenna(port or name)


def _set_rate(device: Device, request: RadioRequest, say: Warn) -> float:
    """A rate that the radio does not offer becomes the next higher one that it does."""
    bandwidth_hz, offset_hz = request.waveform.bandwidth_hz, request.freq_offset_hz
    reach_hz = (_ASIDE * bandwidth_hz if offset_hz is None else abs(offset_hz)) + _REACH * bandwidth_hz
    wanted_hz = request.sample_rate_hz or reach_hz / _FLAT_REACH
    rate_hz = device.set("SampleRate", at_least(wanted_hz, device.offered("SampleRate")))
    if request.sample_rate_hz and rate_hz != wanted_hz:
        say(f"the radio gives {rate_hz:.10g} S/s in place of {wanted_hz:.10g}, and that rate is used")
    return rate_hz


def at_least(wanted: float, offered: list[Span]) -> float:
    """The lowest offered value that is not under the wanted one, or else the highest. With no offer, the wanted."""

    def lowest_in(span: Span) -> float:
        above = max(0.0, wanted - span.lowest)
        return min(span.highest, span.lowest + (math.ceil(above / span.step) * span.step if span.step > 0 else above))

    highest = max((span.highest for span in offered), default=wanted)
    return min((lowest_in(span) for span in offered if span.highest >= wanted), default=highest)


def _aside_hz(rate_hz: float, bandwidth_hz: float, say: Warn) -> float:
    """How far from the radio's centre to put the signal."""
    room_hz = _USABLE_REACH * rate_hz - bandwidth_hz / 2
    if room_hz >= _LEAST_ASIDE * bandwidth_hz:
        return round(min(room_hz, _ASIDE * bandwidth_hz))
    needed_hz = math.ceil((_LEAST_ASIDE + 0.5) * bandwidth_hz / _USABLE_REACH)
    say(f"the radio's DC spike lies in the signal's band; a --sample-rate over {needed_hz} leaves room to tune aside")
    return 0.0


def _tune(device: Device, request: RadioRequest, rate_hz: float, offset_hz: float, say: Warn) -> tuple[float, float]:
    """Gives the radio's true centre, and the signal's offset from that."""
    signal_hz = request.settings.frequency_hz
    if signal_hz is None:
        signal_hz = device.get("Frequency")
        say(f"no --frequency is given, so the signal is expected where the radio was tuned, at {_megahertz(signal_hz)}")
        if not signal_hz:
            return 0.0, request.freq_offset_hz or 0.0
    offered = device.offered("Frequency") or [_ANY]
    centres_hz = [signal_hz - offset_hz] + [signal_hz + offset_hz] * (request.freq_offset_hz is None)
    reached = [hz for hz in centres_hz if any(span.lowest <= hz <= span.highest for span in offered)]
    remedy = "check --frequency, which is in Hz (433.9e6)"
    if not reached:
        spans = " and ".join(f"{_megahertz(span.lowest)} to {_megahertz(span.highest)}" for span in offered)
        raise UsageError(f"the radio tunes from {spans}, not to {_megahertz(centres_hz[0])}; {remedy}")
    centre_hz = device.set("Frequency", reached[0])
    if not abs(centre_hz - reached[0]) <= _MOST_ROUNDING * rate_hz:
        raise UsageError(f"the radio went to {_megahertz(centre_hz)} in place of {_megahertz(reached[0])}; {remedy}")
    return centre_hz, round(signal_hz - centre_hz, 3)


def _widen_filter(device: Device, needed_hz: float) -> None:
    """Most drivers fit their analogue filter to the rate. One that is left too narrow would cut the signal."""
    if 0 < device.get("Bandwidth") < needed_hz:
        device.set("Bandwidth", at_least(needed_hz, device.offered("Bandwidth")))


def _set_gain(device: Device, gain_db: float, gains: Span | None) -> None:
    if gains and not gains.lowest <= gain_db <= gains.highest:
        raise UsageError(f"--gain {gain_db:g} is out of range; choose from {gains.lowest:g} to {gains.highest:g} dB")
    device.stop_automatic_gain()
    device.set("Gain", gain_db)


def _megahertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.10g} MHz"
