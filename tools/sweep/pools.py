"""Where tasks run on this machine: in this process, or in one for each core."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..daemons.forks import core_count
from ..errors import JobError
from .parts import Part, tracebacks_as_text
from .settings import Point
from .simulate import run_task
from .tally import Tally

TASKS_A_WORKER = 3
_MOST_WORKERS_ON_WINDOWS = 61


class Task(NamedTuple):
    point: Point
    seed: int
    first_frame: int

    def with_parts(self, pack: Callable[[Part], Part]) -> "Task":
        return self._replace(point=self.point.with_parts(pack))

    def run_in_worker(self) -> Tally:
        with tracebacks_as_text():
            return run_task(*self)


class Pool(NamedTuple):
    submit: Callable[[Task], Any]  # gives a future
    depth: Callable[[], int]  # how many tasks to keep under way
    result: Callable[[Any], Tally] = Future.result
    cancel: Callable[[Any], object] = Future.cancel


def local_pool(workers: int | None, tasks: int) -> AbstractContextManager[Pool]:
    cores = core_count()
    workers = min(workers or cores, tasks, _MOST_WORKERS_ON_WINDOWS if sys.platform == "win32" else tasks)
    return _processes(workers) if workers > 1 else nullcontext(Pool(_run_here, lambda: 1))


def _run_here(task: Task) -> Future[Tally]:
    future: Future[Tally] = Future()
    future.set_result(run_task(*task))
    return future


@contextmanager
def _processes(workers: int) -> Iterator[Pool]:
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_start_worker)
    pack = lru_cache(maxsize=16)(lambda part: part if part.is_named else part.by_value())

    def submit(task: Task) -> Future[Tally]:
        task = task.with_parts(pack)
        with _ctrl_c_held():
            return executor.submit(task.run_in_worker)

    try:
        yield Pool(submit, lambda: TASKS_A_WORKER * workers)
    except BrokenExecutor:
        raise JobError("a worker crashed or was killed, perhaps for lack of memory; try fewer --workers") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        executor.shutdown(cancel_futures=True)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A worker that starts in here inherits the mask, so Ctrl-C cannot reach it during its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=end_with_parent, daemon=True).start()
