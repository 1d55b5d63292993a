"""Runs points to their end. Tasks are counted in order, so the numbers do not depend on who computed them."""

import math
import secrets
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..report import Reporter
from .files import Checkpoint, Row, check_writable, read_checkpoint, storable
from .pools import Pool, open_pool
from .progress import Progress
from .settings import Execution, Point
from .simulate import TASK_FRAMES, check, run_task
from .tally import Tally

_SAVE_PERIOD_S = 1.0


class Sweep:
    """A list of points and their counts, which go on from the checkpoint if there is one."""

    def __init__(self, points: Sequence[Point], execution: Execution, out: Path | None, reporter: Reporter) -> None:
        self._execution, self._reporter = execution, reporter
        self._keys = {point: point.fingerprint() for point in points}
        self._path = Path(execution.checkpoint) if execution.checkpoint else out and Path(f"{out}.checkpoint")
        for warning in filter(None, map(check, points)):
            reporter.warn(warning)
        if self._path:
            check_writable(self._path, overwrite=True)
        if self._path and self._path.exists():
            self._state = read_checkpoint(self._path, execution.seed)
            reporter.warn(f"resuming from {self._path} after {self._frames()} frames")
        else:
            self._state = Checkpoint(seed=secrets.randbits(32) if execution.seed is None else execution.seed)

    def run(self, describe: Callable[[Row], str], write: Callable[[dict[Point, Row]], None]) -> None:
        """Report each point as it ends, then `write` them all and report the summary."""
        for number in (signal.SIGINT, signal.SIGTERM):  # a background job starts with SIGINT ignored
            signal.signal(number, signal.default_int_handler)
        started, frames_before = time.monotonic(), self._frames()
        rows: dict[Point, Row] = {}
        tasks = sum(math.ceil(point.max_frames / TASK_FRAMES) for point in self._keys if not self._is_done(point))
        try:
            with (
                open_pool(self._execution, tasks, self._reporter.warn) as pool,
                Progress(self._reporter, len(self._keys), frames_before) as progress,
            ):
                for point in self._finished_points(pool, progress):
                    rows[point] = point.settings() | {"seed": self._state.seed} | self._tally(point).figures()
                    with progress.paused():
                        self._reporter.event("point", storable(rows[point]), describe(rows[point]))
        except KeyboardInterrupt:
            hint = "run the same command to resume" if self._path else "with --out a sweep can be resumed"
            self._reporter.warn(f"interrupted after {self._frames()} frames; {hint}")
            raise
        finally:
            self._save()
        seconds = time.monotonic() - started
        write(rows)
        if self._path and not self._execution.checkpoint:
            self._path.unlink()
        summary = {"points": len(rows), "frames": self._frames(), "seed": self._state.seed, "seconds": seconds}
        self._reporter.event("summary", summary | {"frames_per_second": (self._frames() - frames_before) / seconds})

    def _finished_points(self, pool: Pool, progress: Progress) -> Iterator[Point]:
        tasks = self._tasks()
        under_way: deque[tuple[Point, Any]] = deque()
        depth, saved = pool.depth(), time.monotonic()
        for done, point in enumerate(self._keys):
            while not self._is_done(point):
                while len(under_way) < depth and (task := next(tasks, None)):
                    under_way.append((task[0], pool.submit(run_task, task[0], self._state.seed, task[1])))
                owner, future = under_way.popleft()
                if owner is not point:  # sent ahead for a point that then reached its errors
                    future.cancel()
                    continue
                counted = future.result()
                self._state.tallies[self._keys[point]] = self._tally(point) + counted
                if time.monotonic() - saved > _SAVE_PERIOD_S:
                    self._save()
                    depth, saved = pool.depth(), time.monotonic()
                progress.advance(counted.frames, done + self._share(point))
            yield point

    def _tasks(self) -> Iterator[tuple[Point, int]]:
        for point in self._keys:
            for first_frame in range(self._tally(point).frames, point.max_frames, TASK_FRAMES):
                if self._is_done(point):
                    break
                yield point, first_frame

    def _tally(self, point: Point) -> Tally:
        return self._state.tallies.get(self._keys[point]) or Tally()

    def _share(self, point: Point) -> float:
        tally = self._tally(point)
        return min(1, max(tally.frames / point.max_frames, tally.fer.errors / (point.max_errors or math.inf)))

    def _is_done(self, point: Point) -> bool:
        return self._share(point) == 1

    def _frames(self) -> int:
        return sum(self._tally(point).frames for point in self._keys)

    def _save(self) -> None:
        if self._path and self._state.tallies:
            self._state.save(self._path)
