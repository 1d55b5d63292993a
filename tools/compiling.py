"""A first run, while numba compiles the kernels: telling the user once, and letting them interrupt it."""

import signal
import threading
import traceback
from collections.abc import Callable
from types import FrameType

NOTICE = "compiling the kernels; only a first run has to wait for this"
_RETRY_S = 0.01


def interrupt(number: int, frame: FrameType | None) -> None:
    """A signal handler that raises KeyboardInterrupt, once outside LLVM. Its callbacks would swallow that and fail."""
    callers = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if not any(name.startswith("llvmlite.binding") for name in callers):
        raise KeyboardInterrupt
    threading.Timer(_RETRY_S, signal.raise_signal, [number]).start()


def announce_compiling(say: Callable[[str], None]) -> None:
    """From now on, `say` gets NOTICE when a kernel first has to be compiled, and nothing if all come from the cache."""
    from numba.core import event  # slow to import

    class Announcer(event.Listener):
        has_spoken = False

        def on_start(self, compilation: event.Event) -> None:
            # A function without a cache is compiled in every run, so the notice would not be true of it.
            if not self.has_spoken and compilation.data["dispatcher"].stats.cache_path:
                self.has_spoken = True
                say(NOTICE)

        def on_end(self, compilation: event.Event) -> None:
            pass

    event.register("numba:compile", Announcer())
