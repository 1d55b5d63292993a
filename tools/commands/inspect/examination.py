"""From a survey of a recording to the flags that decode it, or to the reason why none do."""

import argparse
from typing import TYPE_CHECKING, Any

from modem import Waveform
from tools.diagnosis import explain
from tools.diagnosis.no_frame import diagnose_samples, misread_format, strongest_stretch
from tools.endpoints.recordings import RecordingSource, open_source
from tools.guard import flags_between
from tools.options import given, load
from tools.report import Reporter

from .survey import Survey, survey

if TYPE_CHECKING:
    from .command import Inspection


def examine(
    path: str, flags: "Inspection", args: argparse.Namespace, reporter: Reporter
) -> tuple[Survey, dict[str, Any]]:
    """The survey and its facts, with `likely_cause` and `rx_flags`."""

    def reopen() -> RecordingSource:
        flagged = load(args, Waveform)
        return open_source(path, flags.format, flags.sample_rate_hz, flagged.sample_rate_hz, reporter.warn, flagged)

    source = reopen()
    stored, rate_hz = source.info.waveform, source.info.sample_rate_hz
    waveform = load(args, Waveform, stored)
    stated = Waveform.model_fields if stored else given(args, Waveform)
    found = survey(source, waveform, flags.freq_offset_hz, stated)
    cause = found.why_no_search
    if found.search and not found.search.ok and not (cause := misread_format(path, flags.format)):
        is_pipe = source.recording.container == "pipe"
        samples = found.opening if is_pipe else strongest_stretch(reopen())
        failed = found.search.failed
        finding = explain(samples, rate_hz, waveform, found.freq_offset_hz, failed)
        if finding and finding.waveform and not is_pipe:  # the signal starts after the opening
            found = survey(reopen(), finding.waveform, found.freq_offset_hz, Waveform.model_fields)
        elif finding and (failed or finding.cause != "unclear"):
            cause = finding.text
        else:
            cause = diagnose_samples(samples, rate_hz, waveform, found.freq_offset_hz)
    facts = found.facts() | {"likely_cause": cause}
    return found, facts | {"rx_flags": _rx_flags(path, flags, found, stored) if facts["frames_ok"] else None}


def _rx_flags(path: str, flags: "Inspection", found: Survey, stored: Waveform | None) -> list[str]:
    """Everything that rx would not take from the recording or its own defaults."""
    words = [f"--in={path}"] if path.startswith("-") and path != "-" else ["--in", path]
    if flags.format:
        words += ["--format", flags.format]
    if flags.sample_rate_hz:
        words += ["--sample-rate", f"{flags.sample_rate_hz:.10g}"]
    if found.freq_offset_hz:
        words += ["--freq-offset", f"{found.freq_offset_hz:.10g}"]
    return words + flags_between(stored or Waveform(), found.waveform)
