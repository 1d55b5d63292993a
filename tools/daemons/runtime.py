"""What the daemons share: status lines, telemetry, the share of real time, and an orderly end on any signal.

The main thread does the job. One thread reports, and another waits for a signal. That one first asks the job to stop,
lets it finish the samples that it has taken, and ends the process itself if the job cannot listen, as inside an import.
"""

import gc
import math
import os
import secrets
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from ..cli import STOP_SIGNALS
from ..errors import CommandError, JobError, UsageError
from ..report import Reporter
from ..telemetry import ControlServer, Message, Publisher

_OBJECTS_BETWEEN_SWEEPS = 20_000  # Python's 700 slows the imports
_TICK_S = 0.25
_TICKS_PER_STATUS = 4
_PATIENCE_S = 2.0
_STOP_GRACE_S = 0.5
_FINISH_GRACE_S = 1.0
_NUDGE_S = 0.05
LONGEST_STOP_S = 20.0  # for work in hand, which takes a fraction of a second unless the machine is overloaded


class Stopped(BaseException):
    """Raised out of a wait when the daemon has been told to stop."""


class Job:
    """What a daemon does. All but `run` may be called from another thread."""

    def run(self) -> None:
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def describe(self, figures: dict[str, Any]) -> str:
        raise NotImplementedError

    def view(self) -> dict[str, Any]:
        """What telemetry adds to the figures."""
        return {}

    def obey(self, request: Message) -> None:
        raise ValueError("this daemon takes no commands")

    def judge(self) -> None:
        """Raise JobError if the job, now over, has failed."""


class Daemon:
    def __init__(self, reporter: Reporter, telemetry: str | None = None, control: str | None = None) -> None:
        self.reporter = reporter
        self.stopped = False  # by a signal, or because an output pipe has closed
        self.refused = False  # it ends on bad flags or input
        self.signal_s = 0.0
        self.files = threading.RLock()  # held while a file is written, so that it is never closed halfway
        self.closers: list[Callable[[], None]] = []
        self._publisher = Publisher(telemetry) if telemetry else None
        self._control = ControlServer(control) if control else None
        self._instance = secrets.token_hex(4)
        self._work_s = 0.0
        self._wait: tuple[str, float] | None = None  # for what, and since when
        self._busy_until = 0.0  # when the latest work ended; infinite during it
        self._started = self._signalled = self._closing_files = False
        self._finishing, self._reporting = threading.Lock(), threading.Lock()

    @property
    def watched(self) -> bool:
        return self._publisher is not None and self._publisher.watched

    @contextmanager
    def working(self) -> Iterator[None]:
        """Time in which any thread computes. What the scheduler gave to others is left out."""
        self._note_start()
        wall, cpu = time.perf_counter(), time.process_time()
        self._busy_until = math.inf
        try:
            yield
        finally:
            self._busy_until = time.monotonic()
            self._work_s += min(time.perf_counter() - wall, time.process_time() - cpu)

    @contextmanager
    def waiting(self, what: str) -> Iterator[None]:
        """A wait that a signal ends at once, by raising Stopped. The CPU time in it counts as work."""
        cpu = time.thread_time()
        self._note_start()
        try:
            self._wait = what, time.monotonic()
            if self.stopped:
                raise Stopped
            yield
        finally:
            self._wait = None
            self._work_s += time.thread_time() - cpu

    def _note_start(self) -> None:
        if not self._started:
            self._started = True
            gc.freeze()  # a sweep over TensorFlow's objects would stall the stream

    def run(self, job: Job) -> NoReturn:
        self._job = job
        gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
        signal.signal(signal.SIGUSR1, self._interrupt_wait)
        threading.Thread(target=self._await_signal, daemon=True).start()
        threading.Thread(target=self._report, daemon=True).start()
        failure = None
        try:
            job.run()
        except (Stopped, BrokenPipeError):
            self.stopped = True
        except (CommandError, OSError) as error:
            failure = error
        self._finish(failure)

    def _interrupt_wait(self, *_: object) -> None:
        if self.stopped and self._wait:
            self._wait = None
            raise Stopped

    def _await_signal(self) -> None:
        signal.sigwait(STOP_SIGNALS)
        self.stopped = self._signalled = True
        if self._started:
            self._let_job_finish()
        threading.Thread(target=self._finish, daemon=True).start()
        time.sleep(_FINISH_GRACE_S)
        give_up_at = time.monotonic() + LONGEST_STOP_S
        while self._closing_files or (self._can_speak() and time.monotonic() < give_up_at):
            time.sleep(_TICK_S)
        os._exit(1)  # the summary is stuck in a pipe that nobody reads

    def _can_speak(self) -> bool:
        streams = {self.reporter.results.fileno(), sys.stderr.fileno()}
        return len(select.select([], streams, [], 0)[1]) == len(streams)

    def _let_job_finish(self) -> None:
        """Return only if the job neither works nor ends."""
        asked = time.monotonic()
        while time.monotonic() < min(max(asked, self._busy_until) + _STOP_GRACE_S, asked + LONGEST_STOP_S):
            if self._wait:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)
            time.sleep(_NUDGE_S)

    def _finish(self, failure: Exception | None = None) -> NoReturn:
        self._finishing.acquire()
        self.files.acquire(timeout=_STOP_GRACE_S)
        self._closing_files, self.refused = True, isinstance(failure, UsageError)
        for step in (*self.closers, self._job.judge):
            try:
                step()
            except (CommandError, OSError) as error:
                failure = failure or error
        self._closing_files = False
        self._reporting.acquire()
        if failure:
            self.reporter.say(_explain(failure), "error")
        if not self.refused:
            self._emit("summary", {"signalled": self._signalled})
        os._exit(getattr(failure, "exit_status", JobError.exit_status) if failure else 0)

    def _figures(self) -> dict[str, Any]:
        factor = self.signal_s / self._work_s if self.signal_s and self._work_s else None
        return self._job.figures() | {"realtime_factor": factor}

    def _emit(self, event: str, extra: dict[str, Any]) -> None:
        figures = self._figures()
        text = f"{self.reporter.name} {extra.get('state', event)}: {self._job.describe(figures)}"
        if factor := figures["realtime_factor"]:
            text += f", {factor:.1f}x real time"
        self.reporter.event(event, figures | extra, text)

    @property
    def state(self) -> str:
        wait = self._wait
        if wait and (not self.signal_s or time.monotonic() - wait[1] > 1):
            return "waiting"
        return "running" if self._started else "starting"

    def _telemetry(self) -> Message:
        stamp = {"source": self.reporter.name, "instance": self._instance, "time": time.time(), "state": self.state}
        return stamp | self._figures() | self._job.view()

    def _report(self) -> None:
        ticks, due, told = 0, time.monotonic() + _TICK_S, None
        while True:
            while (left := due - time.monotonic()) > 0:
                self._control.serve(self._job.obey, left) if self._control else time.sleep(left)
            ticks, due = ticks + 1, time.monotonic() + _TICK_S
            if self._publisher:
                self._publisher.publish(self._telemetry)
            with self._reporting:
                wait = self._wait
                if wait and wait is not told and time.monotonic() - wait[1] > (_PATIENCE_S if self.signal_s else 0.5):
                    told = wait
                    self.reporter.say(wait[0])
                if ticks % _TICKS_PER_STATUS == 0:
                    self._emit("status", {"state": self.state})
            if self.reporter.reader_gone:  # this is also how the children of a killed `zak link` find out
                os.kill(os.getpid(), signal.SIGTERM)


def _explain(failure: Exception) -> str:
    if isinstance(failure, OSError) and failure.strerror:
        return f"{failure.filename or 'input or output failed'}: {failure.strerror}"
    return str(failure)
