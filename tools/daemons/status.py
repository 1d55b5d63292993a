"""A daemon's second thread: it prints status lines, publishes telemetry and answers control requests."""

import os
import secrets
import signal
import threading
import time
from typing import Any

from ..report import Reporter
from ..telemetry import ControlServer, Message, Publisher
from .activity import Activity, Phase, Wait
from .job import Job

_TICK_S = 0.25  # between telemetry messages
_TICKS_PER_STATUS = 4
_FIRST_WAIT_PATIENCE_S = 0.5
_PATIENCE_S = 2.0


class Status:
    def __init__(self, job: Job, activity: Activity, reporter: Reporter) -> None:
        self._job, self._activity, self._reporter = job, activity, reporter
        self._publisher: Publisher | None = None
        self._control: ControlServer | None = None
        self._instance = secrets.token_hex(4)
        self._speaking = threading.Lock()
        self._remarked: Wait | None = None
        self._has_said_starting = False

    @property
    def watched(self) -> bool:
        """Whether a viewer takes the telemetry."""
        return self._publisher is not None and self._publisher.watched

    def start(self, telemetry: str | None, control: str | None) -> None:
        """Bind these addresses, if given, and begin to report."""
        self._publisher = Publisher(telemetry) if telemetry else None
        self._control = ControlServer(control) if control else None
        threading.Thread(target=self._run, daemon=True).start()

    def fall_silent(self) -> None:
        """Print no more status lines, so that the summary is the last."""
        self._speaking.acquire()

    def print(self, event: str, extra: dict[str, Any]) -> None:
        figures = self._figures()
        text = f"{self._reporter.name} {extra.get('state', event)}: {self._job.describe(figures)}"
        if factor := figures["realtime_factor"]:
            text += f", {factor:.1f}x real time"
        self._reporter.event(event, figures | extra, text)

    def _run(self) -> None:
        while True:
            for tick in range(1, _TICKS_PER_STATUS + 1):
                self._serve_until(time.monotonic() + _TICK_S)
                if self._publisher:
                    self._publisher.publish(self._telemetry)
                with self._speaking:
                    self._remark_on_wait()
                    if tick == _TICKS_PER_STATUS:
                        self._print_status()
                if self._reporter.reader_gone:  # this is also how the children of a killed `zak link` find out
                    os.kill(os.getpid(), signal.SIGTERM)

    def _serve_until(self, due: float) -> None:
        while (left_s := due - time.monotonic()) > 0:
            if self._control:
                self._control.serve(self._job.obey, left_s)
            else:
                time.sleep(left_s)

    def _remark_on_wait(self) -> None:
        wait = self._activity.wait
        patience_s = _PATIENCE_S if self._activity.signal_s else _FIRST_WAIT_PATIENCE_S
        if wait and wait is not self._remarked and time.monotonic() - wait.since > patience_s:
            self._remarked = wait
            self._reporter.say(wait.remark)

    def _print_status(self) -> None:
        """A script hears every second that the daemon is still starting; a person hears it once."""
        is_starting = self._activity.phase is Phase.STARTING
        if self._reporter.as_json or not (is_starting and self._has_said_starting):
            self.print("status", {"state": self._activity.state})
        self._has_said_starting = is_starting

    def _figures(self) -> dict[str, Any]:
        return self._job.figures() | {"realtime_factor": self._activity.realtime_factor}

    def _telemetry(self) -> Message:
        stamp = {"source": self._reporter.name, "instance": self._instance, "time": time.time()}
        return stamp | {"state": self._activity.state} | self._figures() | self._job.view()
