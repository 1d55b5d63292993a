"""Runs points to their end. Tasks are counted in order, so the numbers do not depend on who computed them."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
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
            warn(f"resuming from {self.checkpoint} after {self.frames} frames")
        else:
            self._state = Checkpoint(seed=secrets.randbits(32) if execution.seed is None else execution.seed)

    @property
    def seed(self) -> int:
        return self._state.seed

    @property
    def frames(self) -> int:
        return sum(self._tally(point).frames for point in self._keys)

    def run(
        self,
        counted: Callable[[int, float], None] = lambda frames, points_done: None,
        finished: Callable[[Row], None] = lambda row: None,
    ) -> dict[Point, Row]:
        """Each point's row. `counted` hears of each task, and `finished` of each row as it is known."""
        rows = {}
        try:
            with self._open_pool() as pool:
                for point in self._finished_points(pool, counted):
                    rows[point] = point.description() | {"seed": self.seed} | self._tally(point).figures()
                    finished(rows[point])
        finally:
            self._save()
        return rows

    def _open_pool(self) -> AbstractContextManager[Pool]:
        if self._execution.scheduler:
            return cluster_pool(self._execution.scheduler, self._warn)
        tasks = sum(math.ceil(point.max_frames / TASK_FRAMES) for point in self._keys if not self._is_done(point))
        return local_pool(self._execution.workers, tasks)

    def _finished_points(self, pool: Pool, counted: Callable[[int, float], None]) -> Iterator[Point]:
        tasks = self._tasks()
        under_way: deque[tuple[Point, Any]] = deque()
        depth, saved = pool.depth(), time.monotonic()
        for done, point in enumerate(self._keys):
            while not self._is_done(point):
                while len(under_way) < depth and (task := next(tasks, None)):
                    under_way.append((task.point, pool.submit(task)))
                owner, future = under_way.popleft()
                if owner is not point:  # sent ahead for a point that then reached its errors
                    pool.cancel(future)
                    continue
                tally = pool.result(future)
                self._state.tallies[self._keys[point]] = self._tally(point) + tally
                if time.monotonic() - saved > _SAVE_PERIOD_S:
                    self._save()
                    depth, saved = pool.depth(), time.monotonic()
                counted(tally.frames, done + self._share(point))
            yield point

    def _tasks(self) -> Iterator[Task]:
        for point in self._keys:
            for first_frame in range(self._tally(point).frames, point.max_frames, TASK_FRAMES):
                if self._is_done(point):
                    break
                yield Task(point, self.seed, first_frame)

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
