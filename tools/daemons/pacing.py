"""Hold a sender to its sample rate."""

import time

from ..endpoints.base import Warn

_CATCH_UP_S = 0.5
_REMARK_INTERVAL_S = 10.0


class Pacer:
    """The clock starts once the first block is taken. A short delay is made up for, and a long one written off."""

    def __init__(self, say: Warn) -> None:
        self.behind_s = 0.0
        self._say = say
        self._due: float | None = None
        self._quiet_until = 0.0

    def wait(self) -> None:
        if self._due is not None:
            time.sleep(max(0.0, self._due - time.monotonic()))

    def sent(self, duration_s: float) -> None:
        now = time.monotonic()
        if self._due is None:
            self._due = now
        elif now - self._due > _CATCH_UP_S + duration_s:
            self.behind_s += now - self._due
            self._due = now
            if now >= self._quiet_until:
                self._quiet_until = now + _REMARK_INTERVAL_S
                self._say(f"fell behind real time by {self.behind_s:.1f} s in all, held up by the reader or the CPU")
        self._due += duration_s
