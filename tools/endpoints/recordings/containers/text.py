"""Samples as text, a row for each: CSV and its kin."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from tools.endpoints.base import StreamInfo, Warn
from tools.errors import UsageError
from tools.textfiles import TYPOGRAPHY, encoding_of

from ..decoding import open_text
from ..files import File
from ..formats import CF32, SampleFormat
from ..recording import Chunks, Container, Recording, usable_rate
from ..writer import RecordingSink
from .text_layout import Layout, find_layout

MAX_LINE_CHARACTERS = 1 << 16
MAX_BAD_ROWS = 100
_BLOCK_CHARACTERS = 1 << 19
_CONTROL = re.compile(r"[\0-\x08\x0b\x0e-\x19\x1c-\x1f\x7f]")
_ONE_LINE = re.compile(r'\s*(\{\s*"|<\?xml|[\[("]*([-+]?[\d.]+([eE][-+]?\d+)?[ij)"]*[,; \t]*){8})')


def _is_text(head: bytes) -> bool:
    """Samples that stay among the printable bytes are quiet ones, and then they have no line ends."""
    text = head.decode(encoding_of(head), "replace")
    if _CONTROL.search(text) or 2 * len(text.encode("ascii", "ignore")) <= len(text):
        return False
    return bool(re.search(r"\S[ \t]*[\r\n]", text) or (re.search(r"[,;<\" ]", text) and _ONE_LINE.match(text[:400])))


def _blocks(file: File) -> Iterator[list[str]]:
    """Whole lines, a bounded number at a time."""
    rest = ""
    with file.open() as stream:
        text = open_text(stream)
        while more := text.read(_BLOCK_CHARACTERS):
            *lines, rest = (rest + more.translate(TYPOGRAPHY)).split("\n")
            if max(map(len, [*lines, rest])) > MAX_LINE_CHARACTERS:
                raise UsageError(
                    f"{file.label} is text with a line of over {MAX_LINE_CHARACTERS} characters; if it holds "
                    "samples, save one to a row"
                )
            yield lines + ([] if len(more) == _BLOCK_CHARACTERS or not rest else [rest])
            if len(more) < _BLOCK_CHARACTERS:
                return
    yield [rest]


def _read(file: File, _: SampleFormat | None, warn: Warn) -> Recording:
    layout = find_layout(file.label, next(_blocks(file)), warn)
    return Recording(CF32, None, lambda expected: _chunks(file, layout, expected.warn), usable_rate(layout.rate_hz))


def _chunks(file: File, layout: Layout, warn: Warn) -> Chunks:
    """A row that is not a sample, such as a total or a line cut short, leaves a gap."""
    index = bad_rows = lines_before = 0
    for lines in _blocks(file):
        skipped = 0 if lines_before else layout.first_line
        for line, samples in _parse(layout, lines[skipped:], lines_before + skipped):
            if samples is not None:
                yield index, samples
                index += len(samples)
                continue
            index, bad_rows = index + 1, bad_rows + 1
            if bad_rows == 1:
                warn(f"line {line + 1} of {file.label} is not a sample; leaving out such rows")
            if bad_rows > MAX_BAD_ROWS:
                raise UsageError(
                    f"over {MAX_BAD_ROWS} rows of {file.label} are not samples like the first, up to line {line + 1}; "
                    "save one table, in one style"
                )
        lines_before += len(lines)


def _parse(layout: Layout, lines: list[str], first: int) -> Iterator[tuple[int, np.ndarray | None]]:
    """Each run of good rows as samples, and each bad row as None, with its line. Bad rows are found by halving."""
    samples = None
    with suppress(ValueError):
        samples = layout.samples(lines)
    if samples is not None or len(lines) == 1:
        yield first, samples
    else:
        half = len(lines) // 2
        yield from _parse(layout, lines[:half], first)
        yield from _parse(layout, lines[half:], first + half)


class _CsvSink(RecordingSink):
    def __init__(self, path: Path, stored: SampleFormat | None, warn: Warn) -> None:
        super().__init__(path, CF32, warn)
        if stored not in (None, CF32):
            warn(f"{path} is text; --format is ignored")

    def _start(self, info: StreamInfo | None) -> None:
        super()._start(info)
        self._put((f"# sample_rate={info.sample_rate_hz:.12g}\nI,Q\n" if info else "").encode())

    def _put_values(self, values: np.ndarray) -> None:
        np.savetxt(rows := io.BytesIO(), values.reshape(-1, 2), "%.9g", ",")
        self._put(rows.getvalue())


TEXT = Container("text", _is_text, _read, (".csv",), _CsvSink)
