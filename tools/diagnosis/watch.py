"""Notices that a receiver has stopped decoding, and keeps what is needed to say why."""

import threading
from collections import deque
from collections.abc import Sequence

import numpy as np

from modem import ReceivedFrame

from .advice import Origins
from .causes import Finding
from .excerpts import Excerpt
from .identify import stretch_samples
from .inquiry import Inquiry
from .tuning import Tuning

_PATIENCE_S = 0.5  # of signal with only failed frames, and a whole stretch at least
_SEARCH_INTERVAL_S = 4.0  # between looks at an input that shows no sync word
_FIRST_QUIET_S = 10.0  # after a finding. It doubles with each, so a link that comes and goes is not reported each time
_FEWEST_FAILURES, _KEPT_FRAMES = 4, 64
KEPT_SAMPLES = 1 << 19  # at least, since the true rate may be higher: six default frames at 20 MS/s


class Evidence:
    """A snapshot of failing input. The watch never changes it, so any thread may explain it."""

    def __init__(
        self, inquiry: Inquiry, blocks: Sequence[np.ndarray], first: int, frames: Sequence[ReceivedFrame]
    ) -> None:
        self.inquiry, self._blocks, self._first, self._frames = inquiry, tuple(blocks), first, tuple(frames)
        self._lock = threading.Lock()
        self.finding: Finding | None = None
        self.explained = False

    @property
    def is_final(self) -> bool:
        return bool(self.finding and self.finding.is_final)

    def explain(self, insists: bool = False) -> Finding | None:
        """Takes a second or two the first time, unless the input is noise or as it was before."""
        with self._lock:
            if not self.explained:
                try:
                    excerpt = Excerpt(np.concatenate(self._blocks), self.inquiry.taken.format, self._first)
                    self.finding = self.inquiry.examine(excerpt, self._frames, insists)
                finally:
                    self._blocks, self._frames, self.explained = (), (), True
        return self.finding


class FailureWatch:
    """Follows one receiver. It keeps the blocks that it is given, so they must not be written to afterwards."""

    def __init__(self, taken: Tuning, origins: Origins) -> None:
        self._taken, self._origins = taken, origins
        self._stretch = stretch_samples(taken.waveform, taken.rate_hz)
        self._patience = max(self._stretch, _PATIENCE_S * taken.rate_hz)
        self._now = self._ticked_at = self._looked_at = 0  # all times are counts of input samples
        self._quiet_until, self._quiet = 0.0, _FIRST_QUIET_S * taken.rate_hz
        self.has_decoded = False
        self._start_over()

    def _start_over(self) -> None:
        self.inquiry = Inquiry(self._taken, self._origins)
        self._blocks: deque[np.ndarray] = deque()
        self._first, self._held = self._now, 0
        self._failed: list[ReceivedFrame] = []
        self._first_failure = 0
        self._due = self._now + self._patience
        self._evidence: Evidence | None = None
        self._unconfirmed: Evidence | None = None

    def see(self, samples: np.ndarray, frames: Sequence[ReceivedFrame]) -> Evidence | None:
        """Take a block as it came in, and the frames that it completed. Returns evidence when it is time to explain."""
        self._now += len(samples)
        if any(frame.ok for frame in frames):
            if self._is_busy:
                self._quiet_until, self._quiet = self._now + self._quiet, 2 * self._quiet
            self.has_decoded = True
            self._start_over()
            return None
        if self._evidence and self._evidence.is_final:
            return None
        self._keep(samples, frames)
        if self._now < max(self._due, self._quiet_until) or self._is_busy:
            return None
        if self._failed and len(self._failed) < _FEWEST_FAILURES and self.has_decoded:
            self._start_over()  # a run's last frames failed, and then the sender stopped
            return None
        return self._look()

    def tick(self) -> Evidence | None:
        """As `see`, by the clock. An input that has stopped, or is slower than was said, may never make a look due."""
        has_paused, self._ticked_at = self._now == self._ticked_at, self._now
        if self.has_decoded or self._is_busy or not (self._unconfirmed or self._now > self._looked_at):
            return None
        return self._look() if has_paused or self._held >= min(self._stretch, KEPT_SAMPLES) else None

    def conclude(self) -> Finding | None:
        """At the end of a run, however short: why it ends without decoding. It may repeat the latest finding."""
        if self._evidence and (finding := self._evidence.explain()) and finding.is_final:
            return finding
        if self.has_decoded:
            return None
        if self._held:
            self._snapshot().explain(insists=True)
        return self.inquiry.finding

    @property
    def _is_busy(self) -> bool:
        """Whether evidence is being explained, or has said all that there is to say."""
        return bool(self._evidence and (self._evidence.is_final or not self._evidence.explained))

    def _snapshot(self) -> Evidence:
        self._looked_at = self._now
        return Evidence(self.inquiry, self._blocks, self._first, self._failed)

    def _look(self) -> Evidence | None:
        if self._unconfirmed is None and not self._failed:
            # A sender may only just have started, with its first frames still in work, so they get time to come out.
            self._unconfirmed, self._due = self._snapshot(), self._now + self._patience
            return None
        self._evidence, self._unconfirmed = self._snapshot() if self._failed else self._unconfirmed, None
        self._failed, self._due = [], self._now + max(self._patience, _SEARCH_INTERVAL_S * self._taken.rate_hz)
        return self._evidence

    def _keep(self, samples: np.ndarray, frames: Sequence[ReceivedFrame]) -> None:
        """Hold the latest input until a frame fails, and then one stretch more."""
        start = self._now - len(samples)
        if not self._failed and frames:
            self._first_failure, self._due = self._now, self._now + self._patience
        if len(samples) and not (self._failed and start > self._first_failure + self._stretch):
            if start != self._first + self._held:
                self._blocks, self._first, self._held = deque(), start, 0
            while (
                not self._failed
                and self._blocks
                and self._held - len(self._blocks[0]) >= max(self._stretch, KEPT_SAMPLES)
            ):
                dropped = len(self._blocks.popleft())
                self._first, self._held = self._first + dropped, self._held - dropped
            self._blocks.append(samples)
            self._held += len(samples)
        self._failed += frames[: _KEPT_FRAMES - len(self._failed)]
