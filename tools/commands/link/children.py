"""Daemons as child processes, whose output and end arrive as news on one queue.

A child stops by itself when the pipe for its status lines closes, so none outlives a parent that was killed.
"""

import json
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import IO, Any, NamedTuple

from tools.cli import STOP_SIGNALS
from tools.daemons.signals import LONGEST_STOP_S
from tools.options import flag_name

_STOP_WAIT_S = LONGEST_STOP_S + 2  # a daemon ends itself before this


class News(NamedTuple):
    child: "Child | None"  # None: this process got a signal to stop
    event: dict[str, Any]


def new_inbox() -> "queue.SimpleQueue[News]":
    inbox: queue.SimpleQueue[News] = queue.SimpleQueue()

    def await_signal() -> None:
        signal.sigwait(STOP_SIGNALS)
        inbox.put(News(None, {"event": "signal"}))

    threading.Thread(target=await_signal, daemon=True).start()
    return inbox


def as_flags(settings: Mapping[str, Any]) -> list[str]:
    """Flags for settings by field name."""
    return [f"--{flag_name(name)}" + ("" if v is True else f"={v}") for name, v in settings.items() if v is not False]


class Child:
    """Its news are its JSON events, `warning` for its remarks, `output` for any other line, and `exit` last."""

    def __init__(
        self,
        name: str,
        settings: Mapping[str, Any],
        inbox: "queue.SimpleQueue[News]",
        stdin: IO[bytes] | None = None,
        stdout: int | None = None,
    ) -> None:
        """`stdin` and `stdout` carry what the settings send to `-`; they are this process's own if not given."""
        takes_stdout = "-" in (settings.get("payload_out"), settings.get("record"))
        self.name = name
        self.figures: dict[str, Any] = {}  # its latest status, or its summary
        self._inbox = inbox
        self.process = subprocess.Popen(
            # -P: a folder named tools or modem where the user stands must not take the place of ours.
            [sys.executable, "-P", "-m", "tools", name, "--json", *as_flags(settings)],
            stdin=stdin if settings.get("payload") == "-" else subprocess.DEVNULL,
            stdout=stdout if takes_stdout else subprocess.PIPE,
            stderr=subprocess.PIPE if takes_stdout else subprocess.STDOUT,
            close_fds=False,  # keeps a shell's <(…) open; Python's own descriptors are never inherited
        )
        news = self.process.stderr if takes_stdout else self.process.stdout
        self._reader = threading.Thread(target=self._read, args=[news], daemon=True)
        self._reader.start()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                event = self._parse(line.decode(errors="replace").rstrip())
                if event["event"] in ("status", "summary"):
                    self.figures = event
                self._inbox.put(News(self, event))
        self._inbox.put(News(self, {"event": "exit", "status": self.process.wait()}))

    def _parse(self, line: str) -> dict[str, Any]:
        with suppress(ValueError):
            if isinstance(event := json.loads(line), dict) and "event" in event:
                return event
        if line.startswith(f"{self.name}: "):
            return {"event": "warning", "message": line.removeprefix(f"{self.name}: ")}
        return {"event": "output", "message": line}  # a traceback, or a print() in a user's estimator

    def wait(self, timeout_s: float | None = None) -> None:
        self._reader.join(timeout_s)

    def ending(self) -> str:
        status = self.process.returncode
        if status < 0:
            return f"{self.name} died of {signal.Signals(-status).name}"
        return f"{self.name} was stopped" if status == 0 else f"{self.name} died with exit status {status}"


def stop(children: Iterable[Child]) -> None:
    """Ask them all to stop, and kill those that do not."""
    children = list(children)
    for child in children:
        child.process.terminate()
        child.process.send_signal(signal.SIGCONT)
    deadline = time.monotonic() + _STOP_WAIT_S
    for child in children:
        child.wait(max(0.0, deadline - time.monotonic()))
        child.process.kill()
        child.wait()
