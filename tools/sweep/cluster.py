"""Tasks on a Dask cluster."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.metadata import version
from typing import Any

from ..errors import JobError, UsageError
from .parts import Part
from .pools import TASKS_A_WORKER, Pool, Task
from .tally import Tally

_CONNECT_TIMEOUT_S = 10
_LOOK_PERIOD_S = 2


@contextmanager
def cluster_pool(address: str, warn: Callable[[str], None]) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise UsageError("--scheduler needs Dask; install it with pip install 'zak-modem[cluster]'") from None
    for logger in ("distributed", "distributed.client"):  # they print tracebacks of what gets one line here
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise UsageError(f"no Dask scheduler answers at {address}; start one with dask scheduler") from None
    cluster = _Cluster(client, address, warn)
    try:
        yield Pool(cluster.submit, cluster.depth, cluster.result, cluster.cancel)
    except distributed.KilledWorker:
        raise JobError(f"the cluster at {address} keeps losing workers to this sweep; see their logs") from None
    finally:
        with suppress(Exception):  # there may be no scheduler to take leave of
            client.close(timeout=2)


class _Cluster:
    def __init__(self, client: Any, address: str, warn: Callable[[str], None]) -> None:
        self._client, self._address, self._warn = client, address, warn
        self._entry, self._pack = _worker_entry(version("zak-modem")), lru_cache(maxsize=16)(Part.by_value)
        self._had_workers = False

    def submit(self, task: Task) -> Any:
        packed = pickle.dumps(task.with_parts(self._pack))
        with self._scheduler_needed():
            return self._client.submit(self._entry, packed, pure=False)

    def result(self, future: Any) -> Tally:
        answer = None
        while answer is None:
            with self._scheduler_needed(), suppress(TimeoutError):
                answer = future.result(_LOOK_PERIOD_S)
            if answer is None:
                self.depth()
        if isinstance(answer, str):
            raise JobError(answer)
        outcome = pickle.loads(answer)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def cancel(self, future: Any) -> None:
        with self._scheduler_needed():
            future.cancel()

    def depth(self) -> int:
        with self._scheduler_needed():
            threads = sum(self._client.nthreads().values())
        if not threads:
            state = "the last worker has gone, so the sweep waits" if self._had_workers else "waiting for workers"
            self._warn(f"{state}; start one with dask worker {self._address}")
        self._had_workers |= bool(threads)
        return TASKS_A_WORKER * max(1, threads)

    @contextmanager
    def _scheduler_needed(self) -> Iterator[None]:
        """A client that has lost its scheduler fails in many ways, depending on the moment."""
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise JobError(f"the Dask scheduler at {self._address} has gone; start it and the sweep again") from None


def _worker_entry(wanted: str) -> Callable[[bytes], bytes | str]:
    """A nested function travels by value, and the rest as bytes, so that Dask itself never needs this package."""

    def zak_sweep(task: bytes) -> bytes | str:
        """The pickled tally or exception, or the reason why this worker cannot serve."""
        from distributed import get_worker

        try:
            import tools.sweep.pools  # noqa: F401

            found = version("zak-modem")
        except ImportError as error:
            found = f"no zak-modem that loads ({error})"
        if found != wanted:
            has = f"zak-modem {found}" if found[0].isdigit() else found
            return f"the Dask worker at {get_worker().address} has {has}; install zak-modem {wanted} there"
        try:
            return pickle.dumps(pickle.loads(task).run_in_worker())
        except Exception as error:
            return pickle.dumps(error)

    return zak_sweep
