"""Tells the user, once, that a first run is slow because numba is compiling the kernels."""

from collections.abc import Callable

NOTICE = "compiling the kernels; only a first run has to wait for this"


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
