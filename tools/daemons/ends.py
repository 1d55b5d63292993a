"""A daemon's input and output, whatever kind of address each has."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import UsageError
from ..streams.base import Block, Sink, Source, StreamInfo
from ..streams.zeromq import StreamSink, StreamSource
from .pacing import Pacer
from .runtime import Daemon, Stopped
from .settings import is_socket


def is_pipe(address: str) -> bool:
    return address == "-" or Path(address).is_fifo()


class Input:
    def __init__(
        self, daemon: Daemon, address: str, format: str | None, sample_rate_hz: float | None, default_rate_hz: float
    ) -> None:
        self._daemon, warn = daemon, daemon.reporter.warn
        self._name = "standard input" if address == "-" else address
        self.info: StreamInfo | None = None  # if it is known before the first samples
        self._source: Source
        if address.startswith("gr-") and is_socket(address):
            from ..streams import gnuradio

            self._source = gnuradio.open_source(address, sample_rate_hz, warn, default_rate_hz)
        elif is_socket(address):
            self._source = StreamSource(address, warn)
        else:
            from ..recordings import open_source

            self._source = recording = open_source(address, format, sample_rate_hz, default_rate_hz, warn)
            self.info = recording.info

    @property
    def bad_messages(self) -> int:
        return getattr(self._source, "bad_messages", 0)

    def __iter__(self) -> Iterator[Block]:
        """The blocks, until the stream ends or the daemon is told to stop."""
        while True:
            try:
                with self._daemon.waiting(f"waiting for samples from {self._name}"):
                    block = self._source.read()
            except Stopped:
                return
            if block is None:
                return
            yield block


class Output:
    """A file is closed however the daemon ends. A socket's reader hears of the end only if the run is complete."""

    def __init__(
        self,
        daemon: Daemon,
        address: str,
        format: str | None,
        overwrite: bool,
        inputs: Iterable[str | None],
        paced: bool = False,
    ) -> None:
        self._daemon, warn = daemon, daemon.reporter.warn
        self._name = "standard output" if address == "-" else address
        self._pacer = Pacer(daemon.reporter.say) if paced else None
        self._has_written = False
        self.is_live = is_socket(address) or is_pipe(address)
        self.sink: Sink
        if address.startswith("gr-") and is_socket(address):
            from ..streams import gnuradio

            self.sink = gnuradio.open_sink(address, warn)
        elif is_socket(address):
            self.sink = StreamSink(address, warn)
        else:
            from ..recordings import open_sink

            self.sink = open_sink(address, format, overwrite, warn, [path for path in inputs if path])
        if not self.is_live:
            daemon.closers.append(self._close_file)

    def figures(self) -> dict[str, Any]:
        return {
            "clipped_samples": getattr(self.sink, "clipped_samples", 0),
            "behind_s": self._pacer and self._pacer.behind_s,
        }

    def wait_for_reader(self) -> None:
        if not isinstance(self.sink, StreamSink):
            raise UsageError("--hold needs a tcp:// or ipc:// output; leave it out")
        with self._daemon.waiting(f"waiting for a reader on {self._name}"):
            self.sink.wait_for_reader()

    def pace(self) -> None:
        """Wait until the next block is due."""
        if self._daemon.stopped:
            raise Stopped
        if self._pacer:
            with self._daemon.waiting(f"waiting until the next samples are due on {self._name}"):
                self._pacer.wait()

    def write(self, block: Block) -> None:
        if not len(block.samples):
            return
        if self.is_live:
            late = "fell behind, " if self._pacer and self._has_written else ""
            with self._daemon.waiting(f"{late}waiting for a reader to take samples on {self._name}"):
                self.sink.write(block)
        else:
            with self._daemon.files, self._daemon.working():
                self.sink.write(block)
        self._has_written = True
        if self._pacer:
            self._pacer.sent(len(block.samples) / block.info.sample_rate_hz)

    def end(self) -> None:
        if self.is_live:
            with self._daemon.waiting(f"waiting for a reader to take the last samples on {self._name}"):
                self.sink.close()

    def _close_file(self) -> None:
        if self._has_written or not self._daemon.refused:
            self.sink.close()


class Numberer:
    """Makes blocks of a filter's output, each with its index and the marks that fall in it."""

    def __init__(self, info: StreamInfo, index: int = 0) -> None:
        self.info, self.index = info, index
        self.marks: list[int] = []  # ascending, and not yet handed on

    def block(self, samples: np.ndarray) -> Block:
        start, self.index = self.index, self.index + len(samples)
        marks = tuple(mark for mark in self.marks if start <= mark < self.index)
        self.marks = [mark for mark in self.marks if mark >= self.index]
        return Block(samples, start, self.info, marks)
