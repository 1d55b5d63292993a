"""How SIGINT and SIGTERM stop a daemon: promptly, and without losing what it has taken in.

The entry point blocks both signals, and a thread here takes them. That thread only sets `stopped` and interrupts the
main thread with SIGUSR1, whose handler runs there. What happens next depends on what the main thread was doing:

    holding nothing, as in an import   the handler finishes the daemon
    waiting                            Stopped is raised out of the wait, and the job delivers what it holds
    working                            it goes on, and the job sees `stopped` at its next read or wait
    stuck                              the handler finishes the daemon; failing that, the process exits with status 1
"""

import os
import select
import signal
import threading
import time
from collections.abc import Callable, Collection

from ..cli import STOP_SIGNALS
from .activity import Activity, Phase, Stopped

LONGEST_STOP_S = 20.0  # for work in hand, which takes a fraction of a second unless the machine is overloaded
_IDLE_S = 0.5  # longer than the gap between two pieces of work
_SUMMARY_S = 1.0
_NUDGE_S = 0.05


class StopSignals:
    def __init__(self, activity: Activity, finish: Callable[[], object], streams: Collection[int]) -> None:
        """`finish` ends the process. `streams` are the descriptors that results and remarks go to."""
        self._activity, self._finish, self._streams = activity, finish, streams
        self._asked_at = 0.0

    def listen(self) -> None:
        signal.signal(signal.SIGUSR1, self._on_main_thread)
        threading.Thread(target=self._watch, daemon=True).start()

    def _on_main_thread(self, *_: object) -> None:
        activity = self._activity
        if not (activity.signalled and self._can_be_interrupted()):
            return
        if activity.wait:
            activity.wait = None  # so that no second Stopped is raised while this one is handled
            raise Stopped
        self._finish()

    def _watch(self) -> None:
        activity = self._activity
        signal.sigwait(STOP_SIGNALS)
        self._asked_at = progress_at = time.monotonic()
        activity.stopped = activity.signalled = True
        while True:
            if self._can_be_interrupted():
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)
            time.sleep(_NUDGE_S)
            now = time.monotonic()
            is_overdue = self._is_stuck() or (activity.phase is Phase.SUMMING_UP and self._is_mute())
            if activity.phase is Phase.CLOSING_FILES or not is_overdue:  # closing a large file may take any time
                progress_at = now
            elif now - progress_at > _SUMMARY_S:
                os._exit(1)

    def _can_be_interrupted(self) -> bool:
        activity = self._activity
        is_finishing = activity.phase in (Phase.CLOSING_FILES, Phase.SUMMING_UP)
        return not is_finishing and (activity.holds_nothing or activity.wait is not None or self._is_stuck())

    def _is_stuck(self) -> bool:
        """Whether the stop has taken too long, or work has ceased because a line cannot be printed."""
        now = time.monotonic()
        is_idle = now - max(self._asked_at, self._activity.worked_until) > _IDLE_S
        return now - self._asked_at > LONGEST_STOP_S or (is_idle and self._is_mute())

    def _is_mute(self) -> bool:
        """Whether a stream is a full pipe that nobody reads."""
        return len(select.select([], self._streams, [], 0)[1]) < len(self._streams)
