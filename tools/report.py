"""Results as JSON lines for scripts, or as plain lines for people."""

import json
import math
import os
import sys
import threading
from collections.abc import Mapping
from typing import Any, ClassVar, TextIO

_MAX_WARNINGS = 1000


class Reporter:
    """Results go to standard output, or to standard error when data has taken it. Remarks go to standard error."""

    current: ClassVar["Reporter | None"] = None  # the running command's
    unsaid: ClassVar[list[str]] = []

    def __init__(self, name: str, as_json: bool, stdout_taken: bool = False) -> None:
        self.name = name
        self.as_json = as_json
        self.reader_gone = False
        self._stdout_taken = stdout_taken
        self._warned: set[str] = set()
        self._lock = threading.RLock()
        Reporter.current = self
        while self.unsaid:
            self.warn(self.unsaid.pop(0))

    @property
    def results(self) -> TextIO:
        return sys.stderr if self._stdout_taken else sys.stdout

    def event(self, event: str, fields: Mapping[str, Any], text: str | None = None) -> None:
        """Print a result: `fields` with --json, else `text`, or the fields that are known."""
        if self.as_json:
            self._print(self.results, json.dumps(plain({"event": event, **fields})))
        else:
            self._print(self.results, text if text is not None else f"{self.name} {event}: {_describe(fields)}")

    def warn(self, message: str) -> None:
        """Print a remark, unless the same one was printed before."""
        if message not in self._warned:
            if len(self._warned) >= _MAX_WARNINGS:
                self._warned.clear()
            self._warned.add(message)
            self.say(message)

    def say(self, message: str, event: str = "warning") -> None:
        """Print a remark. Where standard error carries the JSON lines, it is one of them."""
        if self.as_json and self._stdout_taken:
            self.event(event, {"message": message})
        else:
            self._print(sys.stderr, f"{self.name}: {one_line(message)}")

    def _print(self, stream: TextIO, line: str) -> None:
        with self._lock:
            try:
                stream.write(encodable(line, stream) + "\n")
                stream.flush()
            except BrokenPipeError:
                self.reader_gone |= stream is self.results
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def remark(message: str) -> None:
    """Warn from code that has no reporter. The warning waits for the command's, which knows where remarks go."""
    if Reporter.current:
        Reporter.current.warn(message)
    else:
        Reporter.unsaid.append(message)


def encodable(text: str, stream: TextIO) -> str:
    """The text with ? for what the stream's encoding lacks, as a Windows pipe lacks Greek."""
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def one_line(text: str) -> str:
    """The text with line breaks and terminal controls made harmless."""
    return "".join(character if character.isprintable() else " " for character in text)


def plain(value: Any) -> Any:
    """The value in JSON's types. A figure that is not finite is unknown."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _describe(fields: Mapping[str, Any]) -> str:
    known = {key: value for key, value in plain(fields).items() if value is not None}
    return ", ".join(f"{key} {value:.6g}" if type(value) is float else f"{key} {value}" for key, value in known.items())
