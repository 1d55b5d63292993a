"""From a survey of a recording to the flags that decode it, or to the reason why none do."""

import argparse
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from modem import Waveform
from tools.diagnosis import Excerpt, FormatOrigin, Inquiry, Origins, SignalFinder, Tuning
from tools.diagnosis.advice import advise, flags_for, format_name, input_format
from tools.diagnosis.causes import explain_stretch
from tools.diagnosis.excerpts import EXCERPT_SAMPLES, Excerpter, keeps_bytes
from tools.diagnosis.identify import stretch_samples
from tools.endpoints.base import Block, RateOrigin
from tools.endpoints.recordings import RecordingSource, open_source
from tools.endpoints.recordings.names import rate_from_name
from tools.endpoints.table import endpoint_at
from tools.errors import UsageError
from tools.frontend import check_rate
from tools.options import given, load
from tools.report import Reporter

from .settings import Inspection
from .survey import Survey

_LONGEST_EXCERPT = 1 << 23


def examine(
    path: str, flags: Inspection, args: argparse.Namespace, reporter: Reporter
) -> tuple[Survey, dict[str, Any]]:
    """The survey and its facts, with `likely_cause`, `rx_flags` and `signals`."""
    examination = _Examination(path, flags, args, reporter)
    survey = examination.survey()
    signals = [
        {"sample_rate": each.rate_hz, "freq_offset_hz": each.freq_offset_hz, "rx_flags": examination.rx_flags(each)}
        for each in examination.receivable_signals
    ]
    return survey, survey.facts() | {
        "likely_cause": examination.likely_cause(survey),
        "rx_flags": signals[0]["rx_flags"] if signals else None,
        "signals": signals,
    }


class _Examination:
    """Every excerpt is searched for signals while the first that decodes is surveyed."""

    def __init__(self, path: str, flags: Inspection, args: argparse.Namespace, reporter: Reporter) -> None:
        self._path, self._flags, self._warn = path, flags, reporter.warn
        flagged = load(args, Waveform)
        self._source = open_source(
            path, flags.format, flags.sample_rate_hz, flagged.sample_rate_hz, self._warn, flagged
        )
        self._stored, rate_hz = self._source.info.waveform, self._source.info.sample_rate_hz
        waveform, endpoint = load(args, Waveform, self._stored), endpoint_at(path)
        if flags.freq_offset_hz is not None:
            check_rate(rate_hz, waveform.bandwidth_hz, flags.freq_offset_hz)
        stored_format, format_origin = input_format(endpoint, flags.format)
        self._can_reopen = endpoint.can_be_read_again
        self._taken = Tuning(waveform, rate_hz, flags.freq_offset_hz or 0.0, stored_format)
        self._origins = Origins(self._rate_origin(), format_origin)
        stated = Waveform.model_fields if self._stored else given(args, Waveform)
        self._finder = SignalFinder(self._taken, stated, recentres=flags.freq_offset_hz is None)
        self._inquiry = Inquiry(self._taken, self._origins, self._finder)

    @property
    def receivable_signals(self) -> list[Tuning]:
        """Those that flags alone can reach."""
        takes_format = self._origins.format is FormatOrigin.FLAG
        return [each for each in self._finder.signals if takes_format or each.format == self._taken.format]

    def survey(self) -> Survey:
        """A file is read a second time only if the first excerpt did not show how to receive it."""
        excerpts = self._searched(iter(self._source.read, None))
        opening = next(excerpts, None)
        if opening is None:
            raise UsageError("the input is empty: it holds no samples")
        tuning = self._best if self._best.format == self._taken.format else self._taken
        survey = _survey(self._source, tuning, chain(opening, chain.from_iterable(excerpts)))
        if not self._can_reopen or (survey.tally and survey.tally.ok and tuning in self._finder.signals):
            return survey
        if not self._finder.signals and not keeps_bytes(self._taken.format):
            self._inquiry.examine_file(self._path, self._flags.format)
        if not self.receivable_signals or self._best == tuning:
            return survey
        source = self._reopen(self._best)
        return _survey(source, self._best, iter(source.read, None))

    def likely_cause(self, survey: Survey) -> str | None:
        """Why the recording does not decode as it was described. An offset or waveform left open is no fault."""
        taken, tally, finding = self._taken, survey.tally, self._inquiry.finding
        if signals := self._finder.signals:
            offset_hz = signals[0].freq_offset_hz if self._flags.freq_offset_hz is None else taken.freq_offset_hz
            is_as_described = signals[0] == taken._replace(waveform=signals[0].waveform, freq_offset_hz=offset_hz)
            if not (is_as_described and tally and tally.ok) and signals[0] != taken:
                return advise(signals, taken, self._origins)
        if tally and tally.ok:
            return None
        if tally and tally.failed and not (finding and finding.is_final) and survey.tuning == taken:
            finding = explain_stretch(None, taken.waveform, taken.freq_offset_hz, tally.failed)
        return survey.refusal or (finding.text if finding else None)

    def rx_flags(self, signal: Tuning) -> list[str]:
        """Everything that rx would not take from the recording or its own defaults."""
        path, flags, taken = self._path, self._flags, self._taken
        words = [f"--in={path}"] if path.startswith("-") and path != "-" else ["--in", path]
        if flags.format and signal.format == taken.format:
            words += ["--format", flags.format]
        waveform = self._stored or Waveform()
        is_assumed = self._origins.rate is RateOrigin.ASSUMED and not self._stored
        rate_hz = signal.waveform.sample_rate_hz if is_assumed else taken.rate_hz
        unflagged = Tuning(waveform, 0.0 if flags.sample_rate_hz else rate_hz, 0.0, taken.format)
        return words + flags_for(signal, unflagged, self._origins)

    @property
    def _best(self) -> Tuning:
        """The first signal, or else where sync words show, so that failed frames are counted too."""
        taken = self._taken
        clearest_first = sorted(self._finder.attempts, key=lambda each: -each.stretch.words.share)
        sighted = (each.tuning for each in clearest_first if each.stretch.framings and not each.is_guess)
        at_the_taken_rate = (each for each in sighted if each._replace(freq_offset_hz=taken.freq_offset_hz) == taken)
        return next(chain(self.receivable_signals, at_the_taken_rate), taken)

    def _searched(self, blocks: Iterable[Block]) -> Iterator[list[Block]]:
        """The blocks of each excerpt, once it has been searched."""
        taken, held = self._taken, []
        least = min(_LONGEST_EXCERPT, max(EXCERPT_SAMPLES, stretch_samples(taken.waveform, taken.rate_hz)))
        excerpter = Excerpter(taken.format, least)
        for block in blocks:
            held.append(block)
            if excerpt := excerpter.add(block.samples):
                self._search(excerpt)
                yield held
                held = []
        if excerpt := excerpter.flush():
            self._search(excerpt)
            yield held

    def _search(self, excerpt: Excerpt) -> None:
        if self._finder.signals:
            self._finder.search(excerpt)
        else:
            self._inquiry.examine(excerpt, insists=not excerpt.first)

    def _reopen(self, signal: Tuning) -> RecordingSource:
        """Opening it once has said how it is described. What shows in reading it is still said."""
        is_open = False
        stored = self._flags.format if signal.format == self._taken.format else format_name(signal.format)
        source = open_source(
            self._path,
            stored,
            signal.rate_hz,
            signal.waveform.sample_rate_hz,
            lambda message: self._warn(message) if is_open else None,
            signal.waveform,
        )
        is_open = True
        return source

    def _rate_origin(self) -> RateOrigin:
        if self._flags.sample_rate_hz:
            return RateOrigin.FLAG
        is_stated = self._source.recording.sample_rate_hz or rate_from_name(Path(self._path).name)
        return RateOrigin.STATED if is_stated else RateOrigin.ASSUMED


def _survey(source: RecordingSource, tuning: Tuning, blocks: Iterable[Block]) -> Survey:
    survey = Survey(source.recording, tuning)
    for block in blocks:
        survey.add(block)
    survey.flush()
    return survey
