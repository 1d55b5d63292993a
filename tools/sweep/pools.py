"""Where tasks run: in this process, on the local cores or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

from ..errors import JobError, UsageError
from .settings import Execution

_TASKS_A_WORKER = 3
_CONNECT_TIMEOUT_S = 10


class Pool(NamedTuple):
    submit: Callable[..., Any]  # gives a future with `result` and `cancel`
    depth: Callable[[], int]  # how many tasks to keep under way


def open_pool(execution: Execution, tasks: int, warn: Callable[[str], None]) -> AbstractContextManager[Pool]:
    if execution.scheduler:
        return _cluster(execution.scheduler, warn)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(execution.workers or cores, tasks)
    return _processes(workers) if workers > 1 else nullcontext(Pool(_run_here, lambda: 1))


def _run_here(task: Callable[..., Any], *arguments: Any) -> Future:
    future: Future = Future()
    future.set_result(task(*arguments))
    return future


@contextmanager
def _processes(workers: int) -> Iterator[Pool]:
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_end_with_parent)

    def submit(*task: Any) -> Future:
        # Workers start here and inherit the mask, so Ctrl-C reaches only this process.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return executor.submit(*task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    try:
        yield Pool(submit, lambda: _TASKS_A_WORKER * workers)
    except BrokenExecutor:
        raise JobError("a worker process was killed, perhaps for lack of memory; try fewer --workers") from None
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()
        executor.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str, warn: Callable[[str], None]) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise UsageError("--scheduler needs Dask; install it with pip install 'zak-modem[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise UsageError(f"no Dask scheduler answers at {address}; start one with dask scheduler") from None

    def depth() -> int:
        threads = sum(client.nthreads().values())
        if not threads:
            warn(f"waiting for workers; start one with dask worker {address}")
        return _TASKS_A_WORKER * max(1, threads)

    try:
        yield Pool(lambda *task: client.submit(*task, pure=False), depth)
    except (CancelledError, distributed.CancelledError, distributed.KilledWorker, distributed.comm.CommClosedError):
        raise JobError(f"the cluster at {address} lost its scheduler or keeps losing workers; see its logs") from None
    finally:
        client.close(timeout=2)
