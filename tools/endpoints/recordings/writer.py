"""What every sink of recordings does. What is on disk can be opened at every moment."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import IO

import numpy as np

from tools.errors import JobError
from tools.fileplan import STDOUT

from ..base import Block, StreamInfo, Warn
from .formats import SampleFormat

_UNKNOWN_PEAK_HEADROOM = 4.0


class RecordingSink:
    """Raw samples; each container adds its header. Integers are scaled so that the stated peak is full scale.

    Making one touches no file. The first write does, and so does closing it if the file does not exist.
    """

    def __init__(self, path: Path | None, stored: SampleFormat, warn: Warn) -> None:
        self.clipped_samples = 0
        self.check_files: Callable[[], None] = lambda: None  # a file may appear while the first samples are awaited
        self._path, self._stored, self._warn = path, stored, warn
        self._name = str(path or "standard output")
        self._file: FileIO | None = None
        self._closed = False
        self._gain: float | None = None
        self._rate_hz = 0.0
        self._written = 0

    def write(self, block: Block) -> None:
        with self._plain_errors():
            if self._gain is None:
                self._gain = self._gain_for(block)
            if self._file is None:
                self.check_files()
                self._start(block.info)
            elif block.info.sample_rate_hz != self._rate_hz:
                self._warn(f"from sample {self._written} on, {self._name} is at {block.info.sample_rate_hz:.10g} S/s")
            self._rate_hz = block.info.sample_rate_hz
            values, clipped = self._stored.encode(block.samples, self._gain or 1.0)
            self.clipped_samples += clipped
            self._put_values(values)
            self._written += len(block.samples)
            self._describe(block)

    def annotate(self, start_index: int, count: int, comment: str | None = None) -> None:
        """Note a frame among the samples already written, in ascending order. Only SigMF can keep it."""

    def close(self) -> None:
        """A file that was never written to is left as it was."""
        if self._closed:
            return
        self._closed = True
        with self._plain_errors():
            if self._file is None and self._path and not self._path.exists():
                self.check_files()
                self._start(None)
            if self._file is not None:
                with self._file:
                    self._finish()
        if self.clipped_samples:
            self._warn(f"{self.clipped_samples} samples were clipped in {self._name}; --format cf32 never clips")

    def _gain_for(self, block: Block) -> float | None:
        """With no stated peak, the first samples that are not silent set the level."""
        if not self._stored.is_integer:
            return 1.0
        if block.info.peak:
            return 1 / block.info.peak
        largest = float(np.abs(block.samples[np.isfinite(block.samples)]).max(initial=0))
        return 1 / (_UNKNOWN_PEAK_HEADROOM * largest) if largest else None

    def _start(self, info: StreamInfo | None) -> None:
        self._file = FileIO(self._path or STDOUT, "w", closefd=self._path is not None)

    def _put_values(self, values: np.ndarray) -> None:
        self._put(values.view(np.uint8).data)

    def _put(self, data: bytes | memoryview) -> None:
        assert self._file is not None
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _describe(self, block: Block) -> None:
        """Bring the metadata up to date with a block that was just written."""

    def _finish(self) -> None:
        """Write what could only be known at the end."""

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise JobError(
                f"cannot write {self._name}: {error.strerror}; the first {self._written} samples are kept, "
                "so make room or write elsewhere"
            ) from error


class HeadedSink(RecordingSink):
    """Samples after a header of fixed length, which is brought up to date with every block."""

    def _header(self) -> bytes:
        raise NotImplementedError

    def _start(self, info: StreamInfo | None) -> None:
        super()._start(info)
        self._first_rate_hz = info.sample_rate_hz if info else 1.0
        self._put(self._header())

    def _describe(self, block: Block) -> None:
        if self._file and self._file.seekable():
            self._file.seek(0)
            self._put(self._header())
            self._file.seek(0, os.SEEK_END)


@contextmanager
def replacing(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file to read, and a new one that takes its place only once it is whole."""
    path = path.resolve()
    descriptor, name = tempfile.mkstemp(prefix=".zak-", dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as new, path.open("rb") as old:
            yield old, new
        shutil.copymode(path, name)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
