"""Runs points to their end. Tasks are counted in order, so the numbers do not depend on who computed them."""

import math
import secrets
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ..fileplan import check_creatable
from .cluster import cluster_pool
from .files import Checkpoint, Row, checkpoint_path, read_checkpoint
from .pools import Pool, Task, local_pool
from .settings import Execution, Point
from .simulate import TASK_FRAMES, check
from .tally import Tally

_SAVE_PERIOD_S = 1.0
_SAVING_SHARE = 0.02  # of the time, at most: a checkpoint of thousands of points is saved less often

Counted = Callable[[int, float], None]  # takes the frames of a task, and how many points are done
Finished = Callable[[Row], None]


class Sweep:
    """A list of points and their counts, which go on from the checkpoint if there is one."""

    def __init__(
        self, points: Sequence[Point], execution: Execution, out: Path | None, warn: Callable[[str], None]
    ) -> None:
        self._execution, self._warn = execution, warn
        self._keys = {point: point.fingerprint() for point in points}
        self.checkpoint = checkpoint_path(execution, out)
        if self.checkpoint and not all(part.is_named for point in points for part in point.parts):
            warn("a point with an object of your own never resumes; name an estimator's source as MODULE:CLASS")
        for warning in filter(None, map(check, points)):
            warn(warning)
        if self.checkpoint:
            check_creatable(self.checkpoint, overwrite=True)
        if self.checkpoint and self.checkpoint.exists():
            self._state = read_checkpoint(self.checkpoint, execution.seed)
            warn(f"resuming from {self.checkpoint} after {self.frames if points else self._state.frames} frames")
        else:
            self._state = Checkpoint(seed=secrets.randbits(32) if execution.seed is None else execution.seed)

    @property
    def seed(self) -> int:
        return self._state.seed

    @property
    def frames(self) -> int:
        return sum(self._tally(point).frames for point in self._keys)

    def run(self, counted: Counted = lambda *_: None, finished: Finished = lambda row: None) -> dict[Point, Row]:
        """Each point's row. `counted` hears of each task, and `finished` of each row as it is known."""
        with self.running() as measure:
            return measure(list(self._keys), counted, finished)

    @contextmanager
    def running(self, more_to_come: bool = False) -> Iterator[Callable[..., dict[Point, Row]]]:
        """Keeps the workers, for a search whose later points depend on earlier ones. Those points are not checked.

        It gives a function of the points, `counted` and `finished`, which is otherwise like `run`.
        """
        try:
            with self._open_pool(more_to_come) as pool:
                yield partial(self._measure, pool)
        finally:
            self._save()

    def drop_checkpoint(self) -> None:
        """Unless the user has named it."""
        if self.checkpoint and not self._execution.checkpoint:
            self.checkpoint.unlink()

    def _open_pool(self, more_to_come: bool) -> AbstractContextManager[Pool]:
        if self._execution.scheduler:
            return cluster_pool(self._execution.scheduler, self._warn)
        tasks = sum(math.ceil(point.max_frames / TASK_FRAMES) for point in self._keys if not self._is_done(point))
        return local_pool(self._execution.workers, sys.maxsize if more_to_come else tasks)

    def _measure(
        self, pool: Pool, points: Sequence[Point], counted: Counted, finished: Finished = lambda row: None
    ) -> dict[Point, Row]:
        self._keys |= {point: point.fingerprint() for point in points if point not in self._keys}
        rows = {}
        for point in self._finished_points(pool, points, counted):
            rows[point] = point.description() | {"seed": self.seed} | self._tally(point).figures()
            finished(rows[point])
        return rows

    def _finished_points(self, pool: Pool, points: Sequence[Point], counted: Counted) -> Iterator[Point]:
        tasks = self._tasks(points)
        under_way: deque[tuple[Point, Any]] = deque()
        depth, next_save = pool.depth(), time.monotonic() + _SAVE_PERIOD_S
        for done, point in enumerate(points):
            while not self._is_done(point):
                while len(under_way) < depth and (task := next(tasks, None)):
                    under_way.append((task.point, pool.submit(task)))
                owner, future = under_way.popleft()
                if owner is not point:  # sent ahead for a point that then reached its errors
                    pool.cancel(future)
                    continue
                tally = pool.result(future)
                self._state.tallies[self._keys[point]] = self._tally(point) + tally
                if (now := time.monotonic()) > next_save:
                    self._save()
                    next_save = now + max(_SAVE_PERIOD_S, (time.monotonic() - now) / _SAVING_SHARE)
                    depth = pool.depth()
                counted(tally.frames, done + self._share(point))
            yield point

    def _tasks(self, points: Sequence[Point]) -> Iterator[Task]:
        for point in points:
            for first_frame in range(self._tally(point).frames, point.max_frames, TASK_FRAMES):
                if self._is_done(point):
                    break
                yield Task(point, point.own_seed(self.seed), first_frame)

    def _tally(self, point: Point) -> Tally:
        return self._state.tallies.get(self._keys[point]) or Tally()

    def _share(self, point: Point) -> float:
        tally = self._tally(point)
        return min(1, max(tally.frames / point.max_frames, tally.fer.errors / (point.max_errors or math.inf)))

    def _is_done(self, point: Point) -> bool:
        return self._share(point) == 1

    def _save(self) -> None:
        if self.checkpoint and self._state.tallies:
            self._state.save(self.checkpoint)
