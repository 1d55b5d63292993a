"""Walks a JSON object whose arrays may be too long to hold: a night's recording has millions of annotations."""

import json
from collections.abc import Iterator
from typing import IO, Any

MAX_VALUE_CHARACTERS = 1 << 24
_DECODER = json.JSONDecoder()


def members(file: IO[str]) -> Iterator[tuple[str, Any]]:
    """Each key with its value, or with each element in turn if the value is an array. Raises ValueError."""
    text = _Text(file)
    for _ in text.entries("{", "}"):
        key = text.value()
        text.take(":")
        if text.peek() == "[":
            for _ in text.entries("[", "]"):
                yield key, text.value()
        else:
            yield key, text.value()


class _Text:
    def __init__(self, file: IO[str]) -> None:
        self._file = file
        self._buffer = ""
        self._place = 0
        self._lines_dropped = 0

    def peek(self) -> str:
        """The next character that is not a space; none at the end."""
        while self._place < len(self._buffer) or self._refill():
            if not self._buffer[self._place].isspace():
                return self._buffer[self._place]
            self._place += 1
        return ""

    def take(self, expected: str) -> None:
        if self.peek() != expected:
            raise self._error(f"expected {expected!r}", self._place)
        self._place += 1

    def entries(self, opening: str, closing: str) -> Iterator[None]:
        self.take(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self.take(",")
        self.take(closing)

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._buffer, self._place)
            except json.JSONDecodeError as error:
                if len(self._buffer) > MAX_VALUE_CHARACTERS or not self._refill():
                    raise self._error(error.msg.lower(), error.pos) from error
            except RecursionError as error:
                raise self._error("nested too deeply", self._place) from error
            else:
                if end + 2 < len(self._buffer) or not self._refill():  # a number may go on in the next read
                    self._place = end
                    return value

    def _refill(self) -> bool:
        if more := self._file.read(max(1 << 16, len(self._buffer) - self._place)):
            self._lines_dropped += self._buffer.count("\n", 0, self._place)
            self._buffer, self._place = self._buffer[self._place :] + more, 0
        return bool(more)

    def _error(self, what: str, place: int) -> ValueError:
        line = 1 + self._lines_dropped + self._buffer.count("\n", 0, place)
        return ValueError(f"line {line}: {what}")
