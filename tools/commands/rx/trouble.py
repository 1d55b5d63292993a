"""Tells rx's user why nothing decodes: while the input runs, and at its end."""

import threading
from typing import TYPE_CHECKING

import numpy as np

from tools.endpoints.base import Block, Endpoint, RateOrigin
from tools.errors import JobError
from tools.report import Reporter

if TYPE_CHECKING:
    from tools.diagnosis import Evidence, FailureWatch

    from .reception import Found, Tuned

_OPENING_SAMPLES = 1 << 18


class Trouble:
    def __init__(self, reporter: Reporter, source: Endpoint, format: str | None) -> None:
        self.likely_cause: str | None = None  # None again once a frame decodes
        self._reporter, self._source, self._format = reporter, source, format
        self._rate_origin = RateOrigin.ASSUMED
        self._tuned: Tuned | None = None
        self._watch: FailureWatch | None = None
        self._opening: list[np.ndarray] = []  # a live input cannot be read again
        self._samples = self._found = self._good = 0
        self._is_mendable = False  # the SNR is not what stands in the way

    def watch(self, tuned: "Tuned", rate_origin: RateOrigin) -> None:
        """The blocks that follow are received with these settings. It is called before the first, and for each run."""
        from tools.diagnosis import FailureWatch

        self._rate_origin = rate_origin
        self._tuned, self._watch = tuned, FailureWatch(tuned.waveform, tuned.rate_hz, tuned.freq_offset_hz)

    def see(self, block: Block | None, frames: list["Found"]) -> None:
        """Take a block as it came in, or None in a lull, and the frames that came out meanwhile."""
        assert self._watch
        samples = block.samples if block else np.zeros(0, np.complex64)
        if not self._found and self._samples < _OPENING_SAMPLES:
            self._opening.append(samples)
        good = sum(found.frame.ok for found in frames)
        self._samples, self._found, self._good = (
            self._samples + len(samples),
            self._found + len(frames),
            self._good + good,
        )
        if good:
            self.likely_cause = None
        if evidence := self._watch.see(samples, [found.frame for found in frames]):
            threading.Thread(target=self._explain, args=[evidence, self._good], daemon=True).start()

    def conclude(self) -> None:
        """At the end of an input that gave no good frame, find the cause."""
        from tools.diagnosis.no_frame import misread_format

        assert self._watch
        if self._good or not self._samples:
            return
        if not self._found:
            self.likely_cause = self._why_no_frame()
        elif cause := misread_format(self._source.address, self._format):
            self.likely_cause, self._is_mendable = cause, True
        elif finding := self._watch.conclude():
            self.likely_cause, self._is_mendable = finding.text, finding.snr_is_good
            if not finding.snr_is_good:  # measuring a BER at a low SNR is a job well done
                self._say(finding.text)

    def judge(self) -> None:
        """Raise JobError if there was no frame, or if none passed where the SNR would have let it."""
        if not self._found:
            cause = self.likely_cause or "check the waveform flags, --format and --sample-rate"
            raise JobError(f"no frame found: {cause if self._samples else 'no usable samples came'}")
        if self._is_mendable:
            raise JobError(f"every frame failed: {self.likely_cause}")

    def _explain(self, evidence: "Evidence", good_before: int) -> None:
        if finding := evidence.explain():
            self._say(finding.text)
            if self._good == good_before:
                self.likely_cause = finding.text

    def _say(self, cause: str) -> None:
        self._reporter.warn(f"no frame decodes: {cause}")

    def _why_no_frame(self) -> str:
        from tools.diagnosis.no_frame import diagnose, diagnose_samples

        assert self._tuned and self._watch
        address, tuned = self._source.address, self._tuned
        if self._source.can_be_read_again:
            return diagnose(address, self._format, tuned.rate_hz, tuned.waveform, tuned.freq_offset_hz)
        if self._samples > _OPENING_SAMPLES and (finding := self._watch.conclude()) and finding.cause != "unclear":
            return finding.text
        samples = np.concatenate(self._opening)[:_OPENING_SAMPLES]
        return diagnose_samples(samples, tuned.rate_hz, tuned.waveform, tuned.freq_offset_hz)
