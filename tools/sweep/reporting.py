"""A sweep as a command runs it: with progress, a line for each point, Ctrl-C and a summary."""

import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from ..report import Reporter
from .engine import Sweep
from .files import Row, storable
from .progress import Progress
from .settings import Execution, Point
from .signals import on_stop_signals
from .text import describe_point


def run_and_report(
    points: Sequence[Point],
    execution: Execution,
    out: Path | None,
    reporter: Reporter,
    named: Sequence[str],
    write: Callable[[dict[Point, Row]], None],
) -> None:
    """Report each point by its `named` settings as it ends, then `write` them all and report the summary."""
    sweep, total = Sweep(points, execution, out, reporter.warn), len(set(points))
    started, frames_before = time.monotonic(), sweep.frames
    frames = frames_before

    def counted(more: int, done: float) -> None:
        nonlocal frames
        frames += more
        status = {"points_done": int(done), "points": total, "frames": frames}
        progress.show(done / total, f"{int(done)} of {total} points, {frames:,} frames", status)

    def finished(row: Row) -> None:
        with progress.paused():
            reporter.event("point", storable(row), describe_point(row, named))

    try:
        with on_stop_signals(signal.default_int_handler), Progress(reporter) as progress:
            rows = sweep.run(counted, finished)
    except KeyboardInterrupt:
        hint = "run the same command to resume" if sweep.checkpoint else "with --out a sweep can be resumed"
        reporter.warn(f"interrupted after {sweep.frames} frames; {hint}")
        raise
    seconds = time.monotonic() - started
    write(rows)
    if sweep.checkpoint and not execution.checkpoint:
        sweep.checkpoint.unlink()
    summary = {"points": len(rows), "frames": frames, "seed": sweep.seed, "seconds": seconds}
    reporter.event("summary", summary | {"frames_per_second": (frames - frames_before) / seconds})
