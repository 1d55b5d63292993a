"""`zak inspect`, and its report."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from modem.schemes.table import SCHEMES
from modem.settings import Waveform
from tools.endpoints.table import endpoint_at
from tools.errors import UsageError
from tools.fileplan import FilePlan
from tools.options import add_settings, load
from tools.report import Reporter, one_line

from .settings import Inspection

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_GUARD_WIDTHS = ", and {waveform[guard_before]} more rows before the pilot and {waveform[guard_after]} after"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", nargs="?", metavar="RECORDING", help="a file, or - for standard input")
    add_settings(parser, Inspection)
    add_settings(parser, Waveform)


def run(args: argparse.Namespace) -> int:
    from .examination import examine

    flags, reporter = load(args, Inspection), Reporter("zak inspect", args.json)
    if not (path := args.recording or flags.in_):
        raise UsageError("name the recording to inspect: zak inspect capture.sigmf-meta")
    if flags.plot and Path(flags.plot).suffix.lower() not in _PICTURE_SUFFIXES:
        raise UsageError(f"--plot {flags.plot}: end the name in {', '.join(_PICTURE_SUFFIXES)}")
    plan = FilePlan(args.config)
    endpoint_at(path).declare_input(plan, "RECORDING")
    plan.writes("--plot", flags.plot, overwrite=flags.overwrite)
    plan.check()
    found, facts = examine(path, flags, args, reporter)
    if flags.plot:
        from .picture import draw

        draw(found, Path(path).name, Path(flags.plot))
    reporter.event("summary", {"path": path, **facts, "plot": flags.plot}, _as_text(path, facts))
    return 0 if facts["frames_found"] else 1


def _as_text(path: str, facts: dict[str, Any]) -> str:
    waveform = Waveform(**facts["waveform"] or {})
    own_settings = SCHEMES[waveform.scheme].own_settings
    has_guard = "guard_before" in own_settings and waveform.pilot_kind.has_guard
    rows = {
        "format": "{container}, {format}",
        "sample rate": "{sample_rate:.10g} S/s",
        "length": "{samples} samples, {duration_s:.4g} s; gaps: {gaps}, NaN or infinite: {invalid_samples}",
        "power": "{power_dbfs:.1f} dBFS, peak {peak_dbfs:.1f} dBFS",
        "clipping": "{clipped_samples} samples",
        "DC offset": "{dc_dbfs:.1f} dBFS",
        "IQ image": "{image_db:.1f} dB",
        "occupied band": "{occupied_bandwidth_hz:.0f} Hz wide, centred at {occupied_centre_hz:+.0f} Hz",
        "all bands": "{all_bands}",
        "frames": "{frames_found} found, {frames_ok} with a good CRC",
        "waveform": "{modulation}, code rate {code_rate}",
        "scheme": SCHEMES[waveform.scheme].title + ", {waveform[code]} code",
        "pulse": "{waveform[pulse]}, grid {waveform[grid]}, Doppler period {waveform[doppler_period_hz]:.10g} Hz",
        "pilot": ("{waveform[pilot]}, " if "pilot" in own_settings else "") + "PDR {waveform[pdr_db]:g} dB",
        "guard": "max delay {waveform[max_delay_s]:g} s" + (_GUARD_WIDTHS if has_guard else ""),
        "SNR": "{snr_db:.1f} dB",
        "carrier offset": "{cfo_hz:+.0f} Hz from the centre; clock {clock_ppm:+.1f} ppm",
        "I and Q": "swapped" if facts["swapped_iq"] else "{unknown}",
        "to decode": "{rx_command}",
        "likely cause": "{likely_cause}",
    }
    known = {key: value for key, value in facts.items() if value is not None}
    if facts["rx_flags"]:
        commands = (one_line(shlex.join(["rx", *signal["rx_flags"]])) for signal in facts["signals"])
        known["rx_command"] = f"\n  {'another signal':16}".join(commands)
    if len(facts["bands"]) > 1:
        known["all_bands"] = ", ".join(
            f"{band['width_hz'] / 1e3:.0f} kHz at {band['centre_hz'] / 1e3:+.0f} kHz" for band in facts["bands"]
        )
    lines = [one_line(path)]
    for label, template in rows.items():
        try:
            lines.append(f"  {label:16}{template.format(**known)}")
        except KeyError:  # a row is shown only when all its figures are known
            continue
    return "\n".join(lines)
