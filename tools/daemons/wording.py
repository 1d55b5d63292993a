"""What the daemons and the link both say: the receiver's figures in words, and two kinds of remark."""

import sys
from collections.abc import Mapping
from typing import Any

from modem.codes.rates import UNCODED
from modem.settings import Waveform

from ..options import flag_name
from ..report import Reporter, one_line

_SCHEME_NAMES = {"zak": "Zak-OTFS {pulse}", "ofdm": "OFDM"}


def waveform_text(waveform: Waveform) -> str:
    scheme = _SCHEME_NAMES[waveform.scheme].format(pulse=waveform.pulse)
    code = "uncoded" if waveform.code_rate == UNCODED else f"{waveform.code} {waveform.code_rate}"
    return f"{scheme} {waveform.grid}, {waveform.modulation}, {code}"


def rate_text(figures: Mapping[str, Any], key: str) -> str:
    """With no errors yet, the upper end of the interval."""
    if figures.get(key) is None:
        return "unknown"
    return f"{figures[key]:.2e}" if figures[key] else f"< {figures[f'{key}_interval'][1]:.1e}"


def frames_text(figures: Mapping[str, Any]) -> str:
    return f"{figures['frames_ok']} ok, {figures['frames_failed']} failed, {figures['frames_lost']} lost"


def datagrams_text(figures: Mapping[str, Any]) -> str | None:
    """None unless datagrams have been sent."""
    if not (figures.get("datagrams") or figures.get("datagrams_lost")):
        return None
    return f"{figures['datagrams']} whole, {figures['datagrams_lost']} lost"


def radio_faults(figures: Mapping[str, Any]) -> list[str]:
    return [f"{figures[key]} {key}" for key in ("overflows", "underflows") if figures.get(key)]


def tone_text(frequency_hz: float, level_db: float) -> str:
    return f"at {frequency_hz / 1e3:+.1f} kHz ({level_db:+.0f} dB)"


def reception_text(figures: Mapping[str, Any]) -> str:
    tones = [f"tone {tone_text(**tone)}" for tone in figures.get("tones", ())]
    if figures["fer"] is None:
        return ", ".join([f"no frame in {figures['samples']} samples", *radio_faults(figures), *tones])
    parts = [f"frames {frames_text(figures)}", f"FER {rate_text(figures, 'fer')}"]
    if figures["bits"]:
        parts += [f"coded BER {rate_text(figures, 'coded_ber')}", f"raw BER {rate_text(figures, 'raw_ber')}"]
    if figures.get("frames_repaired"):
        parts.append(f"{figures['frames_repaired']} repaired")
    if datagrams := datagrams_text(figures):
        parts.append(f"datagrams {datagrams}")
    if "payload_bytes" in figures:
        parts.append(f"{figures['payload_bytes']} bytes")
    if figures["snr_db"] is not None:
        parts.append(f"SNR {figures['snr_db']:.1f} dB")
    if figures["cfo_hz"] is not None:
        parts.append(f"CFO {figures['cfo_hz']:+.0f} Hz")
    return ", ".join(parts + radio_faults(figures) + tones)


def warn_of_idle_flags(reporter: Reporter, **reasons: str | bool | None) -> None:
    """By field name, the reason why a flag has no effect on these addresses, or something false if it has one."""
    for name, reason in reasons.items():
        if reason:
            reporter.warn(f"--{flag_name(name)} has no effect: {reason}")


def say_as_it_is(reporter: Reporter, text: str, event: str = "warning") -> None:
    """Pass on lines that are not ours, such as a traceback, with their breaks and indents."""
    if reporter.as_json and reporter.results is sys.stderr:
        reporter.say(text, event)
    else:
        print("\n".join(map(one_line, text.splitlines())), file=sys.stderr, flush=True)
