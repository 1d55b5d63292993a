"""Why an input gives no good frame: the advice that has decoded one, or else what was measured."""

from collections.abc import Sequence

from modem import ReceivedFrame, Waveform

from ..endpoints.recordings import open_source
from ..endpoints.recordings.formats import CF32
from .advice import FormatOrigin, Origins, advise, advise_others, format_name
from .capture import Capture
from .causes import Cause, Finding, explain_stretch
from .description import describe
from .excerpts import Excerpt, Excerpter, keeps_bytes
from .finder import Attempt, SignalFinder
from .identify import Stretch
from .tuning import Tuning


class Inquiry:
    """Follows one input that is received as `taken`. It is for one thread at a time."""

    def __init__(self, taken: Tuning, origins: Origins, finder: SignalFinder | None = None) -> None:
        self.taken, self._origins = taken, origins
        self.finder = finder or SignalFinder(taken, Waveform.model_fields)
        self.finding: Finding | None = None  # the one that says most, of all so far

    def examine(self, excerpt: Excerpt, failed: Sequence[ReceivedFrame] = (), insists: bool = False) -> Finding:
        """`failed` are the frames that the receiver found in it. `insists` is as for `SignalFinder.search`."""
        capture = self.finder.search(excerpt, insists or bool(failed))
        finding = self._explain(failed) or self._describe(excerpt, capture)
        if self.finding is None or finding.weight > self.finding.weight:
            self.finding = finding
        return finding

    def examine_file(self, path: str, format: str | None) -> Finding | None:
        """Read a recording until an excerpt gives a cause in this modem's signal."""
        carriers = [format]
        if not keeps_bytes(self.taken.format) and self._origins.format is FormatOrigin.FLAG:
            carriers.append(CF32.name)  # its samples keep the bytes that other formats are tried on
        for carrier in carriers:
            source = open_source(path, carrier, self.taken.rate_hz, self.taken.waveform.sample_rate_hz)
            for excerpt in Excerpter(source.recording.format).cut(block.samples for block in iter(source.read, None)):
                if self.examine(excerpt).is_final:
                    break
            source.close()
            if self.finder.signals:
                break
        return self.finding

    def _explain(self, failed: Sequence[ReceivedFrame]) -> Finding | None:
        taken, attempts = self.taken, self.finder.attempts
        here = next((each.stretch for each in attempts if _is_read_as(each.tuning, taken)), None)
        others = [signal for signal in self.finder.signals if not _is_read_as(signal, taken)]
        if others and not (here and here.framings and all(_is_beside(each, taken) for each in others)):
            return Finding(Cause.TUNING, advise(others, taken, self._origins), snr_is_good=True)
        if not self.finder.signals and (clearer := [each for each in attempts if self._is_clearer(each, here)]):
            return self._undecoded(max(clearer, key=lambda each: each.stretch.words.share))
        finding = explain_stretch(here, taken.waveform, taken.freq_offset_hz, failed)
        return finding and finding._replace(text=finding.text + advise_others(others, taken, self._origins))

    def _is_clearer(self, attempt: Attempt, here: Stretch | None) -> bool:
        """Whether the sync words that show with the taken tuning are only a trace of the attempt's, if any show."""
        if here is None:
            return True
        if attempt.is_guess or (here.framings and _is_beside(attempt.tuning, self.taken)):
            return False
        words = attempt.stretch.words
        if _is_sampled_as(attempt.tuning, self.taken):
            return words.is_clearer_than(here.words)
        return words.share > here.words.share

    def _undecoded(self, attempt: Attempt) -> Finding:
        taken, tuning = self.taken, attempt.tuning
        places = [f"at {tuning.freq_offset_hz / 1e3:+.6g} kHz"] if tuning.freq_offset_hz != taken.freq_offset_hz else []
        if tuning.format != taken.format:
            places.append(f"with the bytes read as {format_name(tuning.format)}")
        if tuning.rate_hz != taken.rate_hz:
            places.append(
                f"as if at {tuning.rate_hz / 1e6:.3g} MS/s rather than {self._origins.rate_text(taken.rate_hz)}"
            )
        text = f"this modem's sync words show {', '.join(places)}, but no frame decodes there"
        finding = None if attempt.is_guess else explain_stretch(attempt.stretch, tuning.waveform, tuning.freq_offset_hz)
        return Finding(Cause.UNDECODED, f"{text}: {finding.text}" if finding else text)

    def _describe(self, excerpt: Excerpt, capture: Capture) -> Finding:
        taken = self.taken
        if capture.format == excerpt.format and excerpt.is_wild:
            return Finding(
                Cause.FOREIGN, "many samples are NaN or absurdly large, as when other bytes are read as floats"
            )
        finding = describe(capture, taken, self._origins.rate_text(taken.rate_hz))
        if capture.format == taken.format:
            return finding
        looks = f"the bytes look more like {format_name(capture.format)} than {format_name(taken.format)}"
        return finding._replace(text=f"{looks}, but no frame decodes either way; read so, {finding.text}")


def _is_read_as(tuning: Tuning, taken: Tuning) -> bool:
    return _is_sampled_as(tuning, taken) and tuning.freq_offset_hz == taken.freq_offset_hz


def _is_sampled_as(tuning: Tuning, taken: Tuning) -> bool:
    return (tuning.format, tuning.rate_hz) == (taken.format, taken.rate_hz)


def _is_beside(tuning: Tuning, taken: Tuning) -> bool:
    return _is_sampled_as(tuning, taken) and not tuning.covers(taken.centre)
