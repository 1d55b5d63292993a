"""Tells rx's user why nothing decodes: while the input runs, and at its end."""

import threading
from typing import TYPE_CHECKING

import numpy as np

from tools.endpoints.base import Block, Endpoint, RateOrigin
from tools.errors import JobError
from tools.report import Reporter

if TYPE_CHECKING:
    from tools.diagnosis import Evidence, FailureWatch, Finding, Inquiry

    from .reception import Found, Tuned

_TICK_S = 1.0
_NO_SAMPLES = np.zeros(0, np.complex64)


class Trouble:
    """Evidence is explained in another thread, one piece at a time, so that reception goes on meanwhile."""

    def __init__(self, reporter: Reporter, source: Endpoint, format: str | None) -> None:
        self.likely_cause: str | None = None  # None again once a frame decodes
        self._reporter, self._source, self._format = reporter, source, format
        self._watch: FailureWatch | None = None
        self._lock = threading.Lock()  # for the watch
        self._needs_no_clock = threading.Event()
        self._samples = self._found = self._good = 0
        self._is_mendable = False  # the SNR is not what stands in the way

    def watch(self, tuned: "Tuned", rate_origin: RateOrigin) -> None:
        """The blocks that follow are received with these settings. It is called before the first, and for each run."""
        from tools.diagnosis import FailureWatch, Origins, Tuning
        from tools.diagnosis.advice import input_format

        stored, format_origin = input_format(self._source, self._format)
        taken = Tuning(tuned.waveform, tuned.rate_hz, tuned.freq_offset_hz, stored)
        origins = Origins(rate_origin, format_origin, self._source.is_radio)
        is_first, self._watch = self._watch is None, FailureWatch(taken, origins)
        if is_first and self._source.is_live:
            threading.Thread(target=self._keep_time, daemon=True).start()

    def see(self, block: Block | None, frames: list["Found"]) -> None:
        """Take a block as it came in, or None in a lull, and the frames that came out meanwhile."""
        assert self._watch
        samples = block.samples if block else _NO_SAMPLES
        good = sum(found.frame.ok for found in frames)
        with self._lock:
            self._samples += len(samples)
            self._found += len(frames)
            self._good += good
            if good:
                self.likely_cause = None
            self._start_explaining(self._watch.see(samples, [found.frame for found in frames]))

    def conclude(self) -> None:
        """At the end of an input that gave no good frame, find the cause."""
        assert self._watch
        with self._lock:
            self._needs_no_clock.set()
        if self._good or not self._samples:
            return
        finding = self._watch.conclude()
        if self._source.can_be_read_again and not (finding and finding.is_final):
            finding = self._watch.inquiry.examine_file(self._source.address, self._format)
        if finding:
            self.likely_cause, self._is_mendable = finding.text, finding.snr_is_good
            if self._found and not finding.snr_is_good:  # measuring a BER at a low SNR is a job well done
                self._say(finding)

    def judge(self) -> None:
        """Raise JobError if there was no frame, or if none passed where the SNR would have let it."""
        if not self._found:
            cause = self.likely_cause or "it stopped before the cause was known; run zak inspect on a recording"
            raise JobError(f"no frame found: {cause if self._samples else 'no usable samples came'}")
        if self._is_mendable and not self._good:
            raise JobError(f"every frame failed: {self.likely_cause}")

    def _keep_time(self) -> None:
        while not self._needs_no_clock.wait(_TICK_S):
            with self._lock:
                if self._watch and not self._needs_no_clock.is_set():
                    self._start_explaining(self._watch.tick())

    def _start_explaining(self, evidence: "Evidence | None") -> None:
        if evidence:
            threading.Thread(target=self._explain, args=[evidence, self._good], daemon=True).start()

    def _explain(self, evidence: "Evidence", good_before: int) -> None:
        finding = evidence.explain()
        if finding and self._is_news(finding, evidence.inquiry):
            self._say(finding)
            with self._lock:
                if self._good == good_before:
                    self.likely_cause = finding.text

    def _is_news(self, finding: "Finding", inquiry: "Inquiry") -> bool:
        """What comes in place of frames is told only while a live input waits for its first, and each kind once."""
        if finding.is_final:
            return bool(self._found) or inquiry.taken not in inquiry.finder.signals  # or they are still in work
        return self._source.is_live and not self._good and finding is inquiry.finding and finding.weight > 0

    def _say(self, finding: "Finding") -> None:
        self._reporter.warn(f"no frame decodes: {finding.text}")
