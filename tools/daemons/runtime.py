"""A daemon's life. It starts, works and finishes on the main thread; status.py and signals.py each add one thread."""

import gc
import os
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn

from modem.plugins import is_from_part

from ..compiling import announce_compiling
from ..errors import CommandError, JobError, UsageError
from ..fileplan import FilePlan
from ..report import Reporter
from .activity import Activity, Phase, Stopped
from .heap import keep_freed_memory
from .job import Job
from .signals import StopSignals
from .status import Status
from .wording import say_as_it_is

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # Python's 700 slows the imports


class Daemon(Activity):
    """Runs one job, and ends the process. `config` is the --config file; `telemetry` and `control` are addresses."""

    def __init__(
        self, reporter: Reporter, config: str | None, telemetry: str | None = None, control: str | None = None
    ) -> None:
        super().__init__()
        self.reporter = reporter
        self.closers: list[Callable[[], None]] = []  # of files; they run however the daemon ends
        self.is_complete = False  # the job ran to its end, and was not stopped
        self._config, self._telemetry, self._control = config, telemetry, control

    @property
    def watched(self) -> bool:
        """Whether a viewer takes the telemetry."""
        return self._status.watched

    def run(self, job: Job) -> NoReturn:
        self._job, self._status = job, Status(job, self, self.reporter)
        sys.stdout = self.reporter.results  # a print() in a user's estimator must not land among the data
        StopSignals(self, self._finish, {sys.stdout.fileno(), sys.stderr.fileno()}).listen()
        try:
            self._start()
            job.work()
            self.is_complete = not self.stopped
        except (Stopped, BrokenPipeError):
            self.stopped = True
        except BaseException as error:
            self._finish(error)
        self._finish()

    def _start(self) -> None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        plan = FilePlan(self._config)
        plan.binds("--telemetry", self._telemetry)
        plan.binds("--control", self._control)
        self._job.declare_files(plan)
        plan.check()
        self._status.start(self._telemetry, self._control)
        self._job.open()
        announce_compiling(self.reporter.say)
        keep_freed_memory()
        self._job.load()
        gc.freeze()  # a collection over TensorFlow's objects would stall the stream
        self.phase, self.holds_nothing = Phase.RUNNING, False

    def _finish(self, failure: BaseException | None = None) -> NoReturn:
        """Close the files, say how it went and exit, without waiting for sockets or for other threads."""
        has_failed_to_start = failure is not None and self.phase is Phase.STARTING
        self.phase = Phase.CLOSING_FILES
        for step in (*self.closers, *(fork.close for fork in self.forks), self._job.judge):
            try:
                step()
            except Exception as error:
                failure = failure or error
        self.phase = Phase.SUMMING_UP
        status = _exit_status(failure)
        try:
            self._status.fall_silent()
            if failure:
                self._explain(failure)
            if status != UsageError.exit_status and (self.reporter.as_json or not has_failed_to_start):
                self._status.print("summary", {"signalled": self.signalled})
        except Exception:
            status = JobError.exit_status
            traceback.print_exc()
        finally:
            os._exit(status)

    def _explain(self, failure: BaseException) -> None:
        if is_from_part(failure) or not isinstance(failure, CommandError | OSError):
            say_as_it_is(self.reporter, "".join(traceback.format_exception(failure)), "error")
        elif isinstance(failure, OSError) and failure.strerror:
            self.reporter.say(f"{failure.filename or 'input or output failed'}: {failure.strerror}", "error")
        else:
            self.reporter.say(str(failure), "error")


def _exit_status(failure: BaseException | None) -> int:
    if failure is None:
        return 0
    return failure.exit_status if isinstance(failure, CommandError) else JobError.exit_status
