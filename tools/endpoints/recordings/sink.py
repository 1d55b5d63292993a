"""Writes blocks as SigMF, WAV or raw samples. What is on disk can be opened at every moment."""

import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from itertools import pairwise
from pathlib import Path

import numpy as np

from tools.errors import JobError, UsageError

from ..base import Block, StreamInfo, Warn
from .formats import CF32, SampleFormat, format_from_name, parse_format
from .sigmf_files import ARCHIVE_NAME, DATA, META, sibling, stem_of
from .sigmf_reader import FRAME_LABEL
from .sigmf_writer import MetaWriter
from .wav import WRITABLE, wav_header

_UNKNOWN_PEAK_HEADROOM = 4.0


class RecordingSink:
    """Raw samples. Integers are scaled so that the stream's stated peak is full scale."""

    def __init__(self, path: Path | None, stored: SampleFormat, warn: Warn) -> None:
        self.clipped_samples = 0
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
                self._start(block.info)
            elif block.info.sample_rate_hz != self._rate_hz:
                self._warn(f"from sample {self._written} on, {self._name} is at {block.info.sample_rate_hz:.10g} S/s")
            self._rate_hz = block.info.sample_rate_hz
            values, clipped = self._stored.encode(block.samples, self._gain or 1.0)
            self.clipped_samples += clipped
            self._put(values.view(np.uint8).data)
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
        self._file = FileIO(self._path or sys.stdout.fileno(), "w", closefd=self._path is not None)

    def _put(self, data: memoryview) -> None:
        assert self._file is not None
        while data:
            data = data[self._file.write(data) :]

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


class _WavSink(RecordingSink):
    def _start(self, info: StreamInfo | None) -> None:
        super()._start(info)
        self._first_rate_hz = info.sample_rate_hz if info else 1.0
        if not float(self._first_rate_hz).is_integer():
            self._warn(f"WAV holds whole rates only; {self._name} will say {round(self._first_rate_hz)} S/s")
        self._put(memoryview(wav_header(self._stored, self._first_rate_hz, 0)))

    def _describe(self, block: Block) -> None:
        if self._file and self._file.seekable():
            os.pwrite(self._file.fileno(), wav_header(self._stored, self._first_rate_hz, self._written), 0)


class _SigmfSink(RecordingSink):
    """Marks become annotations, each reaching to the next. A gap becomes a new capture."""

    def __init__(self, data: Path, meta: Path, stored: SampleFormat, warn: Warn) -> None:
        super().__init__(data, stored, warn)
        self._meta_path = meta
        self._meta: MetaWriter | None = None
        self._stretches: deque[tuple[int, int]] = deque(maxlen=1024)  # each one's stream index and place in the file
        self._next_index = self._lost = 0
        self._marks: list[int] = []  # places in the file, not yet annotated

    def annotate(self, start_index: int, count: int, comment: str | None = None) -> None:
        if self._stretches:
            earlier = (stretch for stretch in reversed(self._stretches) if stretch[0] <= start_index)
            index, place = next(earlier, self._stretches[0])
            start = max(0, place + start_index - index)
            with self._plain_errors():
                self._note([(start, start + count)], comment)

    def _start(self, info: StreamInfo | None) -> None:
        super()._start(info)
        self._meta = MetaWriter(self._meta_path, self._stored, info, self._gain or 1.0)

    def _describe(self, block: Block) -> None:
        assert self._meta is not None
        place = self._written - len(block.samples)
        if not self._stretches or block.index != self._next_index:
            if place:
                self._lost += max(0, block.index - self._next_index)
                self._meta.add_capture(place, place + self._lost)
                self._end_frames(place)
            self._stretches.append((block.index, place))
        self._next_index = block.end
        self._marks += [max(0, place + mark - block.index) for mark in block.marks]
        self._end_frames(None)

    def _end_frames(self, end: int | None) -> None:
        """Annotate each frame whose end is known; `end` cuts off the open one."""
        edges = self._marks if end is None else [*self._marks, end]
        self._marks = self._marks[-1:] if end is None else []
        self._note(pairwise(edges), None)

    def _note(self, spans: Iterable[tuple[int, int]], comment: str | None) -> None:
        assert self._meta is not None
        shared = {"core:label": FRAME_LABEL} | ({"core:comment": comment} if comment else {})
        counts = ((int(start), int(min(end, self._written) - start)) for start, end in spans)
        self._meta.add_annotations(
            [{"core:sample_start": start, "core:sample_count": count} | shared for start, count in counts if count > 0]
        )

    def _finish(self) -> None:
        if self._meta:
            self._end_frames(self._written)
            self._meta.close()


def open_sink(
    path: str | Path,
    format: str | None = None,
    overwrite: bool = False,
    warn: Warn = lambda message: None,
    inputs: Iterable[str | Path] = (),
) -> RecordingSink:
    """`-` is standard output. No file is touched before the first write, and none of `inputs` ever."""
    stored = parse_format(format) if format else None
    if path == "-":
        if sys.stdout.isatty():
            raise UsageError("standard output is a terminal; pipe the samples somewhere, or name a file with --out")
        return RecordingSink(None, stored or CF32, warn)
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in (".npy", ".mat") or ARCHIVE_NAME.search(path.name):
        raise UsageError(f"{path.name} is a form that can be read but not written; write {META}, .wav or .cf32")
    targets = _sigmf_pair(path) if suffix in (META, DATA) else [path]
    for target in targets:
        check_target(target, overwrite, list(inputs))
    if suffix in (META, DATA):
        return _SigmfSink(targets[0], targets[1], stored or CF32, warn)
    if suffix == ".wav":
        stored = stored or parse_format("ci16")
        if stored.name not in WRITABLE:
            raise UsageError(f"WAV cannot hold {stored.name}; choose cu8, ci16, ci32, cf32 or cf64")
        return _WavSink(path, stored, warn)
    named = format_from_name(path)
    if stored and named and stored != named:
        warn(f"{path} will hold {stored.name}, though its name says {named.name}; read it with --format")
    if not (stored or named or path.is_char_device()):
        warn(f"the name {path} gives no format; writing raw cf32")
    return RecordingSink(path, stored or named or CF32, warn)


def _sigmf_pair(path: Path) -> list[Path]:
    stem = stem_of(path)
    return [sibling(stem, suffix) or stem.parent / (stem.name + suffix) for suffix in (DATA, META)]


def check_target(target: Path, overwrite: bool, inputs: list[str | Path]) -> None:
    """Refuse to write over the input, or over any other file without being asked to."""
    if target.is_dir():
        raise UsageError(f"{target} is a folder; name a file in it")
    if target.is_file():
        if any(_is_read_as(target, source) for source in inputs):
            raise UsageError(f"{target} is also the input; write to another name")
        if not overwrite:
            raise UsageError(f"{target} exists; choose another name, or give --overwrite")
    if not os.access(target if target.exists() else target.parent, os.W_OK) or not target.parent.is_dir():
        raise UsageError(f"cannot write {target}: its folder is missing or not yours to write; choose another")


def _is_read_as(target: Path, source: str | Path) -> bool:
    if source == "-":
        with suppress(OSError):
            return os.path.samestat(os.fstat(0), target.stat())
    path = Path(source)
    is_sigmf = path.suffix.lower() in (META, DATA) or not path.is_file()
    return any(file.exists() and file.samefile(target) for file in (_sigmf_pair(path) if is_sigmf else [path]))
