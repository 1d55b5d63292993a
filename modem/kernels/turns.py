"""Lets threads take long turns at Python, so that one's kernels overlap another's Python.

numpy gives up the GIL for nearly every operation on a frame, and a thread that waits for it then takes it. Waking that
thread costs more than the operation. A thread that waits for its turn is woken only when a long kernel starts.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

_PATIENCE_S = 0.1  # a turn guards no data, so a thread then goes on without it, and none can deadlock on one


class _Holder(threading.local):
    turn: "threading.Lock | None" = None

    def take(self, turn: "threading.Lock | None") -> None:
        if turn and turn.acquire(timeout=_PATIENCE_S):
            self.turn = turn

    def give_up(self) -> "threading.Lock | None":
        turn, self.turn = self.turn, None
        if turn:
            turn.release()
        return turn


_holder = _Holder()


@contextmanager
def taking(turn: "threading.Lock | None") -> Iterator[None]:
    """Hold the `turn`, if there is one, but for calls that are `out_of_turn`."""
    _holder.take(turn)
    try:
        yield
    finally:
        _holder.give_up()


def out_of_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that runs long without the GIL: another thread has the turn meanwhile."""

    @wraps(function, updated=())
    def run(*arguments: Any) -> Any:
        turn = _holder.give_up()
        try:
            return function(*arguments)
        finally:
            _holder.take(turn)

    return run
