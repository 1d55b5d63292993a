"""What a daemon's main thread is doing. Status lines report it, and it decides how a signal may stop the daemon."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .forks import Fork

_NOTICEABLE_WAIT_S = 1.0


class Stopped(BaseException):
    """Raised out of a wait when the daemon has been told to stop."""


class Phase(Enum):
    STARTING = auto()  # checking, opening and loading; no file has been written
    RUNNING = auto()
    CLOSING_FILES = auto()
    SUMMING_UP = auto()


class Wait(NamedTuple):
    remark: str
    since: float  # on the monotonic clock


class Activity:
    """The main thread writes all of this but `stopped` and `signalled`; other threads only read it."""

    def __init__(self) -> None:
        self.phase = Phase.STARTING
        self.stopped = False  # by a signal, or because an output pipe has closed
        self.signalled = False
        self.wait: Wait | None = None
        self.holds_nothing = True  # so that the daemon could end at once, and lose no sample or frame
        self.worked_until = 0.0  # when the latest work ended; infinite during it
        self.signal_s = 0.0  # the duration of the samples handled so far, which the job keeps up to date
        self.forks: list[Fork] = []  # the processes that work for it
        self._work_s = 0.0

    @property
    def state(self) -> str:
        """As a status line names it."""
        wait = self.wait
        if wait and (not self.signal_s or time.monotonic() - wait.since > _NOTICEABLE_WAIT_S):
            return "waiting"
        return "starting" if self.phase is Phase.STARTING else "running"

    @property
    def realtime_factor(self) -> float | None:
        """Seconds of signal for each second of work."""
        return self.signal_s / self._work_s if self.signal_s and self._work_s else None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Work that a signal lets finish. Any worker's computing counts, but not what the scheduler gave to others."""
        wall, cpu = time.perf_counter(), self._cpu_s()
        self.worked_until = math.inf
        try:
            yield
        finally:
            self.worked_until = time.monotonic()
            self._work_s += min(time.perf_counter() - wall, self._cpu_s() - cpu)

    @contextmanager
    def waiting(self, remark: str) -> Iterator[None]:
        """A wait that a signal ends at once, by raising Stopped. If it lasts, the user is told the `remark`."""
        cpu = time.thread_time()
        try:
            self.wait = Wait(remark, time.monotonic())
            if self.stopped:
                raise Stopped
            yield
        finally:
            self.wait = None
            self._work_s += time.thread_time() - cpu

    def _cpu_s(self) -> float:
        return time.process_time() + sum(fork.cpu_s for fork in self.forks)
