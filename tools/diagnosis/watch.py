"""Notices that a receiver has stopped decoding, and keeps what is needed to say why."""

import threading
from collections import deque
from collections.abc import Sequence

import numpy as np

from modem import ReceivedFrame, Waveform

from .causes import Finding, explain
from .identify import stretch_samples

_PATIENCE_S = 0.5  # of signal with only failed frames, and a whole stretch at least
_SEARCH_INTERVAL_S = 4.0  # between looks at an input that shows no sync word
_FIRST_QUIET_S = 10.0  # after a finding. It doubles with each, so a link that comes and goes is not reported each time
_FEWEST_FAILURES, _KEPT_FRAMES = 4, 64


class Evidence:
    """A snapshot of failing input. The watch never changes it, so any thread may explain it."""

    def __init__(
        self, blocks: Sequence[np.ndarray], frames: Sequence[ReceivedFrame], tuning: tuple[float, Waveform, float]
    ) -> None:
        self._blocks, self._frames, self._tuning = tuple(blocks), tuple(frames), tuning
        self._lock = threading.Lock()
        self.finding: Finding | None = None
        self.explained = False

    def explain(self) -> Finding | None:
        """Takes a second or two, the first time. None if the input holds nothing of this modem's."""
        with self._lock:
            if not self.explained:
                try:
                    self.finding = explain(np.concatenate(self._blocks), *self._tuning, self._frames)
                finally:
                    self._blocks, self._frames, self.explained = (), (), True
        return self.finding


class FailureWatch:
    """Follows one receiver, whose input is at `rate_hz` with the signal at `freq_offset_hz`.

    It keeps the blocks that it is given, so they must not be written to afterwards.
    """

    def __init__(self, waveform: Waveform, rate_hz: float, freq_offset_hz: float = 0.0) -> None:
        self._tuning, self._rate_hz = (rate_hz, waveform, freq_offset_hz), rate_hz
        self._stretch = stretch_samples(waveform, rate_hz)
        self._patience = max(self._stretch, _PATIENCE_S * rate_hz)
        self._now = 0  # all times are counts of input samples
        self._quiet_until, self._quiet = 0.0, _FIRST_QUIET_S * rate_hz
        self._has_decoded = False
        self._start_over()

    def _start_over(self) -> None:
        self._blocks: deque[np.ndarray] = deque()
        self._held = 0
        self._failed: list[ReceivedFrame] = []
        self._first_failure = 0
        self._due = self._now + self._patience
        self._evidence: Evidence | None = None
        self._unconfirmed: Evidence | None = None

    def see(self, samples: np.ndarray, frames: Sequence[ReceivedFrame]) -> Evidence | None:
        """Take a block as it came in, and the frames that it completed. Returns evidence when it is time to explain."""
        self._now += len(samples)
        if any(frame.ok for frame in frames):
            if self._evidence and (self._evidence.finding or not self._evidence.explained):
                self._quiet_until, self._quiet = self._now + self._quiet, 2 * self._quiet
            self._has_decoded = True
            self._start_over()
            return None
        if self._evidence and self._evidence.finding:
            return None
        self._keep(samples, frames)
        if self._now < max(self._due, self._quiet_until) or (self._evidence and not self._evidence.explained):
            return None
        if self._failed and len(self._failed) < _FEWEST_FAILURES and self._has_decoded:
            self._start_over()  # a run's last frames failed, and then the sender stopped
            return None
        evidence = Evidence(self._blocks, self._failed, self._tuning)
        if not self._failed:
            # A sender may only just have started, with its first frames still in work, so they get time to come out.
            if self._unconfirmed is None:
                self._unconfirmed, self._due = evidence, self._now + self._patience
                return None
            evidence = self._unconfirmed
        self._evidence, self._unconfirmed = evidence, None
        self._failed, self._due = [], self._now + max(self._patience, _SEARCH_INTERVAL_S * self._rate_hz)
        return self._evidence

    def conclude(self) -> Finding | None:
        """At the end of a run, however short: why it ends without decoding. It may repeat the latest finding."""
        if self._evidence and (finding := self._evidence.explain()):
            return finding
        if self._has_decoded or not self._held:
            return None
        return Evidence(self._blocks, self._failed, self._tuning).explain()

    def _keep(self, samples: np.ndarray, frames: Sequence[ReceivedFrame]) -> None:
        """Hold the latest stretch of input until a frame fails, and then one stretch more."""
        if self._failed and self._now - len(samples) > self._first_failure + self._stretch:
            samples = samples[:0]
        elif not self._failed:
            while self._blocks and self._held - len(self._blocks[0]) >= self._stretch:
                self._held -= len(self._blocks.popleft())
            if frames:
                self._first_failure, self._due = self._now, self._now + self._patience
        if len(samples):
            self._blocks.append(samples)
            self._held += len(samples)
        self._failed += frames[: _KEPT_FRAMES - len(self._failed)]
