"""Opens a recording by its name and streams it as blocks."""

import math
import os
import select
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import overload

import numpy as np

from modem.settings import SAMPLES_PER_BIN, Waveform
from tools.errors import JobError, UsageError

from .. import drain
from ..base import IDLE, Block, Idle, StreamInfo, Warn
from .files import HEAD_BYTES
from .formats import CF32, SampleFormat, parse_format
from .identify import check_pipe, identify, locate, plain_errors
from .names import format_from_name, rate_from_name
from .recording import Chunks, Recording, chunk_samples, whole_samples
from .slips import Aligner, Expectation, Packing

_PIPE_POLL_S = 0.01
_LEAST_PIPE_HEAD_BYTES = 32  # fewer could pass for text


class RecordingSource:
    """A `Source` whose `info` is known before the first read."""

    def __init__(self, recording: Recording, sample_rate_hz: float, expected: Expectation) -> None:
        self.recording = recording
        peak = recording.peak or (1.0 if recording.format.is_integer else None)
        self.info = StreamInfo(
            sample_rate_hz,
            recording.waveform,
            recording.data_power,
            peak,
            band_hz=recording.band_hz,
            metadata=recording.metadata,
        )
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
        with plain_errors(self._expected.name):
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
    warn = lru_cache(maxsize=64)(warn)  # a file is opened more than once, and each fault is said once
    with plain_errors(name):
        recording = _open(None if path == "-" else Path(path), parse_format(format) if format else None, warn)
    if recording.samples == 0:
        raise UsageError(f"{name} is empty: it holds no samples; check that the recorder ran and had room to write")
    stated_hz = recording.sample_rate_hz or rate_from_name(Path(path).name)
    if sample_rate_hz and stated_hz and sample_rate_hz != stated_hz:
        warn(f"{name} states {stated_hz:.10g} S/s; using --sample-rate {sample_rate_hz:.10g}")
    if recording.waveform:
        default_rate_hz = recording.waveform.sample_rate_hz
    assumed = ["cf32 (--format)"] if recording.is_format_guessed else []
    if not (sample_rate_hz or stated_hz):
        assumed.append(f"{default_rate_hz:.10g} S/s (--sample-rate)")
    if assumed:
        warn(f"{name} does not describe its samples; assuming {' at '.join(assumed)}")
    rate_hz = sample_rate_hz or stated_hz or default_rate_hz
    chirp_bins = (recording.waveform or waveform or Waveform()).chirp_bins
    expected = Expectation(name, SAMPLES_PER_BIN * rate_hz / default_rate_hz, chirp_bins, warn)
    return RecordingSource(recording, rate_hz, expected)


def _open(path: Path | None, stored: SampleFormat | None, warn: Warn) -> Recording:
    if path is None or path.is_fifo() or path.is_char_device():
        stored = stored or (format_from_name(path.name) if path else None)
        return Recording(stored or CF32, None, partial(_read_pipe, path, stored), is_format_guessed=not stored)
    container, file = identify(locate(path), stored, warn)
    recording = container.read(file, stored, warn)
    if stored and stored != recording.format:
        warn(f"{path} says that it holds {recording.format.name}; --format is ignored")
    return replace(
        recording,
        container=" in ".join([container.name, *reversed(file.wrappers)]),
        sample_rate_hz=recording.sample_rate_hz or rate_from_name(file.name),
    )


def _read_pipe(path: Path | None, stated: SampleFormat | None, expected: Expectation) -> Chunks:
    """Gives whatever has arrived, and an empty chunk as soon as nothing has, and then at every poll."""
    stored = stated or CF32
    aligner = Aligner(Packing(stored), expected)
    chunks: list[tuple[int, np.ndarray]] = []
    with drain.open_pipe(path) as pipe:
        if pipe.isatty():
            raise UsageError("the input is a terminal; pipe samples into it, or name a recording with --in")
        while True:
            # Windows cannot wait on a pipe, so there the read itself waits.
            is_ready = os.name == "nt" or select.select([pipe], [], [], 0 if chunks else _PIPE_POLL_S)[0]
            arrived = pipe.read(chunk_samples(stored.sample_bytes) * stored.sample_bytes) if is_ready else None
            if arrived == b"":
                break
            if arrived and len(arrived) >= _LEAST_PIPE_HEAD_BYTES and not (aligner.index or aligner.spare_bytes):
                check_pipe(expected.name, arrived[:HEAD_BYTES], stated, expected.warn)
            chunks = list(aligner.process(arrived)) if arrived else []
            yield from chunks or [(aligner.index, np.zeros(0, np.complex64))]
    if drain.was_cut_short(path):
        raise JobError(f"{expected.name} was cut short: the process that buffers it was killed; check the free memory")
    size = aligner.index * stored.sample_bytes + aligner.spare_bytes
    whole_samples(expected.name, size, stored.sample_bytes, expected.warn)
