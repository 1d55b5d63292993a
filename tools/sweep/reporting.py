"""A sweep as a command runs it: with progress, a line for each point, Ctrl-C and a summary."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from ..compiling import interrupt
from ..report import Reporter
from .engine import Counted, Sweep
from .files import Row, storable
from .progress import Progress
from .settings import Execution, Point
from .signals import on_stop_signals
from .text import describe_point


class Watch:
    """While it is entered, it shows a sweep's progress, and a signal interrupts the sweep."""

    def __init__(self, sweep: Sweep, reporter: Reporter) -> None:
        self._sweep, self._reporter, self._stack = sweep, reporter, ExitStack()
        self.progress = Progress(reporter)
        self._started, self._seconds = time.monotonic(), 0.0
        self._frames = 0  # that this run has computed

    def __enter__(self) -> Self:
        self._stack.enter_context(on_stop_signals(interrupt))
        self._stack.enter_context(self.progress)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.close()
        self._seconds = time.monotonic() - self._started
        if kind is KeyboardInterrupt:
            hint = "run the same command to resume" if self._sweep.checkpoint else "with --out a sweep can be resumed"
            self._reporter.warn(f"interrupted after {self._sweep.frames} frames; {hint}")

    def counter(self, points: int, label: str = "") -> Counted:
        """For the run of so many points."""
        before: int | None = None

        def counted(more: int, done: float) -> None:
            nonlocal before
            self._frames += more
            if before is None:
                before = self._sweep.frames - self._frames
            frames = before + self._frames
            status = {"points_done": int(done), "points": points, "frames": frames}
            self.progress.show(done / points, f"{label}{int(done)} of {points} points, {frames:,} frames", status)

        return counted

    def sum_up(self, points: int) -> None:
        """For when the results are written."""
        self._sweep.drop_checkpoint()
        summary = {"points": points, "frames": self._sweep.frames, "seed": self._sweep.seed, "seconds": self._seconds}
        self._reporter.event("summary", summary | {"frames_per_second": self._frames / self._seconds})


def run_and_report(
    points: Sequence[Point],
    execution: Execution,
    out: Path | None,
    reporter: Reporter,
    named: Sequence[str],
    write: Callable[[dict[Point, Row]], None],
) -> None:
    """Report each point by its `named` settings as it ends, then `write` them all and report the summary."""
    sweep = Sweep(points, execution, out, reporter.warn)

    def finished(row: Row) -> None:
        with watch.progress.paused():
            reporter.event("point", storable(row), describe_point(row, named))

    with Watch(sweep, reporter) as watch:
        rows = sweep.run(watch.counter(len(set(points))), finished)
    write(rows)
    watch.sum_up(len(rows))
