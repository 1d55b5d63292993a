"""The line that tells a user how to receive the signals that have decoded."""

from collections.abc import Sequence
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from tools.endpoints.base import Endpoint, RateOrigin
from tools.errors import UsageError

from ..endpoints.recordings import open_source
from ..endpoints.recordings.formats import CF32, SampleFormat, parse_format
from ..endpoints.recordings.names import format_from_name
from .framings import waveform_flags
from .tuning import Tuning

_RATE_ORIGINS = {
    RateOrigin.FLAG: "the {} S/s that was given",
    RateOrigin.STATED: "the {} S/s that the input states",
    RateOrigin.TAG: "the {} S/s of the rx_rate tag (which a resampler leaves stale)",
    RateOrigin.ASSUMED: "the {} S/s that was assumed",
}


class FormatOrigin(Enum):
    """What fixes an input's sample format, and so what can change it."""

    FLAG = auto()  # or a name or guess, which the flag overrides
    HEADER = auto()
    SOCKET = auto()


_FORMAT_REMEDIES = {
    FormatOrigin.HEADER: "once the recording's header or metadata says so",
    FormatOrigin.SOCKET: "once the sender converts them to complex float",
}


class Origins(NamedTuple):
    rate: RateOrigin = RateOrigin.ASSUMED
    format: FormatOrigin = FormatOrigin.FLAG
    is_radio: bool = False  # its --freq-offset moves the radio too, so only --frequency can follow a signal

    def rate_text(self, rate_hz: float) -> str:
        return _RATE_ORIGINS[self.rate].format(f"{rate_hz:.10g}")


def input_format(source: Endpoint, flag: str | None) -> tuple[SampleFormat, FormatOrigin]:
    """The format that an input is read in, given --format, and what fixes it."""
    if source.fixed_format:
        return CF32, FormatOrigin.SOCKET
    if not source.can_be_read_again:
        return parse_format(flag) if flag else format_from_name(Path(source.address).name) or CF32, FormatOrigin.FLAG
    stored = open_source(source.address, flag).recording.format
    try:
        obeys = open_source(source.address, "ci8" if stored == CF32 else "cf32").recording.format != stored
    except UsageError:
        obeys = False
    return stored, FormatOrigin.FLAG if obeys else FormatOrigin.HEADER


def format_name(stored: SampleFormat) -> str:
    return stored.name.removesuffix("_le")


def flags_for(signal: Tuning, taken: Tuning, origins: Origins) -> list[str]:
    """The command-line words that turn the taken tuning into the signal's."""
    words = []
    if signal.format != taken.format and origins.format not in _FORMAT_REMEDIES:
        words += ["--format", format_name(signal.format)]
    if signal.rate_hz != taken.rate_hz:
        words += ["--sample-rate", f"{signal.rate_hz:.10g}"]
    if signal.freq_offset_hz != taken.freq_offset_hz and not origins.is_radio:
        words += ["--freq-offset", f"{signal.freq_offset_hz:.10g}"]
    return words + waveform_flags(taken.waveform, signal.waveform)


def advise(signals: Sequence[Tuning], taken: Tuning, origins: Origins) -> str:
    """What is wrong with the taken tuning, and the flags that put it right."""
    signal, faults = signals[0], []
    remedies: list[str] = []
    if signal.format != taken.format:
        faults.append(f"the samples are {format_name(signal.format)}, not {format_name(taken.format)}")
        remedies += filter(None, [_FORMAT_REMEDIES.get(origins.format)])
    if signal.rate_hz != taken.rate_hz:
        faults.append(f"the signal does not fit {origins.rate_text(taken.rate_hz)}")
        if origins.rate in (RateOrigin.FLAG, RateOrigin.STATED):  # samples alone cannot tell the two apart
            period_hz = signal.waveform.doppler_period_hz * taken.rate_hz / signal.rate_hz
            faults[-1] += f", unless the sender's Doppler period is {period_hz / 1e3:.4g} kHz"
    if signal.freq_offset_hz != taken.freq_offset_hz:
        faults.append(f"the signal is at {signal.freq_offset_hz / 1e3:+.6g} kHz")
        if origins.is_radio:
            remedies.append(f"once --frequency is moved by {signal.freq_offset_hz - taken.freq_offset_hz:+.10g} Hz")
    if signal.waveform != taken.waveform:
        faults.append("the sender's waveform differs")
    if flags := flags_for(signal, taken, origins):
        remedies.append(f"with {' '.join(flags)}")
    return "; ".join([*faults, f"frames decode {', '.join(remedies)}"]) + advise_others(signals[1:], taken, origins)


def advise_others(signals: Sequence[Tuning], taken: Tuning, origins: Origins) -> str:
    """A clause for each further signal."""
    return "".join(f"; another signal decodes with {' '.join(flags_for(each, taken, origins))}" for each in signals)
