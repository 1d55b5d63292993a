"""Opens a recording by its name and streams it as blocks."""

import lzma
import math
import os
import select
import sys
import tarfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import overload

import numpy as np

from modem.settings import SAMPLES_PER_BIN, Waveform
from tools.errors import UsageError

from ..base import IDLE, Block, Idle, StreamInfo, Warn
from .arrays import read_mat, read_npy
from .formats import CF32, SampleFormat, format_from_name, parse_format, rate_from_name
from .recording import CHUNK_SAMPLES, Chunks, Extent, Recording, read_extents, whole_samples
from .sigmf_files import ARCHIVE_NAME, DATA, META, archive_package, loose_package, sibling, stem_of
from .sigmf_reader import read_sigmf
from .slips import Aligner, Expectation, Packing
from .wav import read_wav

_READERS = {".wav": read_wav, ".rf64": read_wav, ".npy": read_npy, ".mat": read_mat}
_SIGNATURES = {b"RIFF": read_wav, b"RF64": read_wav, b"\x93NUMPY": read_npy, b"MATLAB ": read_mat}
_PIPE_POLL_S = 0.01
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)


class RecordingSource:
    """A `Source` whose `info` is known before the first read."""

    def __init__(self, recording: Recording, sample_rate_hz: float, expected: Expectation) -> None:
        self.recording = recording
        peak = recording.peak or (1.0 if recording.format.is_integer else None)
        self.info = StreamInfo(sample_rate_hz, recording.waveform, recording.data_power, peak)
        self._expected = expected
        self._blocks = self._read_all()

    @overload
    def read(self) -> Block | None: ...

    @overload
    def read(self, timeout_s: float) -> Block | Idle | None: ...

    def read(self, timeout_s: float = math.inf) -> Block | Idle | None:
        deadline = time.monotonic() + timeout_s
        for block in self._blocks:
            if len(block.samples):
                return block
            if time.monotonic() >= deadline:
                return IDLE
        return None

    def close(self) -> None:
        self._blocks = iter(())

    def _read_all(self) -> Iterator[Block]:
        with _plain_errors(self._expected.name):
            marks = iter(self.recording.marks())
            mark = next(marks, None)
            for index, samples in self.recording.chunks(self._expected):
                inside = []
                while mark is not None and mark < index + len(samples):
                    if mark >= index:
                        inside.append(mark)
                    mark = next(marks, None)
                yield Block(samples, index, self.info, tuple(inside))


def open_source(
    path: str | Path,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    default_rate_hz: float = 960e3,
    warn: Warn = lambda message: None,
    waveform: Waveform | None = None,
) -> RecordingSource:
    """`-` is standard input. Flags win over metadata, and metadata over the name; a guess is said aloud.

    `waveform` is the one that flags give, whose sync word shows byte slips in a recording that states none.
    """
    name = "standard input" if path == "-" else str(path)
    assumed: list[str] = []
    with _plain_errors(name):
        recording = _open(None if path == "-" else Path(path), parse_format(format) if format else None, assumed, warn)
    if recording.samples == 0:
        raise UsageError(f"{name} is empty: it holds no samples; check that the recorder ran and had room to write")
    stated_hz = recording.sample_rate_hz or rate_from_name(Path(path))
    if sample_rate_hz and stated_hz and sample_rate_hz != stated_hz:
        warn(f"{name} states {stated_hz:.10g} S/s; using --sample-rate {sample_rate_hz:.10g}")
    if recording.waveform:
        default_rate_hz = recording.waveform.sample_rate_hz
    if not (sample_rate_hz or stated_hz):
        assumed.append(f"{default_rate_hz:.10g} S/s (--sample-rate)")
    if assumed:
        warn(f"{name} does not describe its samples; assuming {' at '.join(assumed)}")
    rate_hz = sample_rate_hz or stated_hz or default_rate_hz
    chirp_bins = (recording.waveform or waveform or Waveform()).chirp_bins
    expected = Expectation(name, SAMPLES_PER_BIN * rate_hz / default_rate_hz, chirp_bins, warn)
    return RecordingSource(recording, rate_hz, expected)


def _open(path: Path | None, stored: SampleFormat | None, assumed: list[str], warn: Warn) -> Recording:
    if path and (described := _open_container(path, stored, warn)):
        return described
    stored = stored or (format_from_name(path) if path else None)
    if not stored:
        stored = CF32
        assumed.append("cf32 (--format)")
    if path is None or path.is_fifo() or path.is_char_device():
        return Recording("pipe", stored, None, partial(_read_pipe, path, stored))
    with path.open("rb") as file:
        samples = whole_samples(path, file.seek(0, os.SEEK_END), stored.sample_bytes, warn)
    return Recording(
        "raw", stored, samples, partial(read_extents, lambda: path.open("rb"), Packing(stored), [Extent(0, samples)])
    )


def _open_container(path: Path, stored: SampleFormat | None, warn: Warn) -> Recording | None:
    suffix = path.suffix.lower()
    if path.is_file() and ARCHIVE_NAME.search(path.name):
        return read_sigmf(archive_package(path), stored, warn)
    if suffix in (META, DATA) or not path.exists() or path.is_dir():
        if meta := sibling(stem_of(path), META):
            return read_sigmf(loose_package(meta), stored, warn)
        if archive := sibling(path, ".sigmf"):
            return read_sigmf(archive_package(archive), stored, warn)
        if suffix == DATA and path.exists() and not stored:
            raise UsageError(f"{path} has no {META} file beside it; put it back, or give --format and --sample-rate")
    if not path.is_file() or not path.stat().st_size:
        return None
    with path.open("rb") as file:
        head = file.read(8)
    signed = (reader for signature, reader in _SIGNATURES.items() if head.startswith(signature))
    if not (reader := next(signed, _READERS.get(suffix))):
        return None
    recording = reader(path, warn)
    if stored and stored != recording.format:
        warn(f"{path} says that it holds {recording.format.name}; --format is ignored")
    return recording


def _read_pipe(path: Path | None, stored: SampleFormat, expected: Expectation) -> Chunks:
    """Gives whatever has arrived, and an empty chunk as soon as nothing has, and then at every poll."""
    aligner = Aligner(Packing(stored), expected)
    chunks: list[tuple[int, np.ndarray]] = []
    # Without O_NONBLOCK, opening a named pipe would wait for its writer.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK) if path else sys.stdin.fileno()
    with open(descriptor, "rb", buffering=0, closefd=path is not None) as pipe:
        if pipe.isatty():
            raise UsageError("the input is a terminal; pipe samples into it, or name a recording with --in")
        while True:
            is_ready = select.select([pipe], [], [], 0 if chunks else _PIPE_POLL_S)[0]
            arrived = pipe.read(CHUNK_SAMPLES * stored.sample_bytes) if is_ready else None
            if arrived == b"":
                break
            chunks = list(aligner.process(arrived)) if arrived else []
            yield from chunks or [(aligner.index, np.zeros(0, np.complex64))]
    size = aligner.index * stored.sample_bytes + aligner.spare_bytes
    whole_samples(expected.name, size, stored.sample_bytes, expected.warn)


@contextmanager
def _plain_errors(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise UsageError(f"{name} is cut short or is not a SigMF archive; copy or pack it again") from error
    except OSError as error:
        raise UsageError(f"cannot read {name}: {error.strerror or error}") from error
