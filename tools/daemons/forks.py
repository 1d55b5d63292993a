"""Processes that work for a daemon on Linux. As forks, they start at once and share its loaded kernels."""

import gc
import mmap
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import accumulate, cycle, pairwise
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..errors import JobError

ROOM_SAMPLES = 1 << 21  # only what is used takes memory

Service = Callable[[Any, list[np.ndarray]], Any]


def core_count() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Fork:
    """Runs `serve(request, samples)` for each request in turn. The samples pass through a room of shared memory.

    No more requests may be open than it has `rooms`. It ends when its parent does.
    """

    def __init__(self, serve: Service, rooms: int) -> None:
        self.cpu_s = 0.0  # that it has spent on the answers so far
        self.open_requests = 0
        self._connection, theirs = Pipe()
        shared = np.frombuffer(mmap.mmap(-1, 8 * rooms * ROOM_SAMPLES), np.complex64).reshape(rooms, -1)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of the daemon's idle threads
            self._pid = os.fork()
        if not self._pid:
            _work(serve, theirs, shared)
        theirs.close()
        self._rooms = cycle(shared)

    def ask(self, request: object, samples: Sequence[np.ndarray]) -> None:
        """The complex64 `samples` are at most `ROOM_SAMPLES` in all."""
        edges = [0, *accumulate(map(len, samples))]
        np.concatenate(samples, out=next(self._rooms)[: edges[-1]])
        self.open_requests += 1
        with suppress(OSError):  # if it has died, `answer` says so
            self._connection.send((request, edges))

    def has_answer(self) -> bool:
        return self._connection.poll()

    def answer(self) -> Any:
        """To the oldest open request."""
        self.open_requests -= 1
        try:
            answer, cpu_s = self._connection.recv()
        except (EOFError, OSError):
            raise JobError("a worker process was killed; check the free memory, or use --workers 1") from None
        if isinstance(answer, Exception):
            raise answer
        self.cpu_s += cpu_s
        return answer

    def keep_to(self, cores: Iterable[int]) -> None:
        os.sched_setaffinity(self._pid, cores)

    def close(self) -> None:
        with suppress(ProcessLookupError, ChildProcessError):  # a parent that ignores SIGCHLD has no child to wait for
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)


def keep_apart(forks: list[Fork]) -> None:
    """Give this thread one core, and the forks the rest. Linux often wakes a process on the busy core of its waker."""
    own, *others = os.sched_getaffinity(0)
    if others:
        with suppress(OSError):  # a sandbox may refuse
            for fork in forks:
                fork.keep_to(others)
            os.sched_setaffinity(0, [own])


def _work(serve: Service, connection: Connection, rooms: np.ndarray) -> NoReturn:
    try:
        gc.freeze()  # no object of the parent's may be finalized here
        # Or the parent's peers would not see it close its ends.
        for descriptor in {int(entry.name) for entry in Path("/proc/self/fd").iterdir()} - {connection.fileno()}:
            with suppress(OSError):
                os.close(descriptor)
        for _ in range(3):
            os.open(os.devnull, os.O_RDWR)  # the standard streams
        for room in cycle(rooms):
            (request, edges), start = connection.recv(), time.process_time()
            try:
                answer = serve(request, [room[first:stop] for first, stop in pairwise(edges)])
            except Exception as error:
                answer = error
            connection.send((answer, time.process_time() - start))
    finally:
        os._exit(0)
