"""A long run's progress: a bar on a terminal, status events with --json, and otherwise a line now and then."""

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Self

from rich import progress
from rich.console import Console

from ..report import Reporter

_STATUS_PERIOD_S = 1.0
_LINE_PERIOD_S = 10.0


class Progress:
    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._reported = time.monotonic()
        self._bar = progress.Progress(
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=reporter.as_json or not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("starting", total=1)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Take the bar off the screen while a result is printed."""
        self.__exit__()
        yield
        self._bar.start()

    def show(self, share_done: float, text: str, status: Mapping[str, int]) -> None:
        self._bar.update(self._task, completed=share_done, description=text)
        period_s = _STATUS_PERIOD_S if self._reporter.as_json else _LINE_PERIOD_S
        if self._bar.disable and time.monotonic() - self._reported >= period_s:
            self._reported = time.monotonic()
            if self._reporter.as_json:
                self._reporter.event("status", status)
            else:
                self._reporter.say(text)
