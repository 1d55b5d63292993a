"""What every container comes down to: a description, and a way to read the samples a piece at a time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO

import numpy as np

from modem import Waveform

from ..base import Warn
from .formats import SampleFormat
from .slips import Aligner, Expectation, Packing

CHUNK_SAMPLES = 1 << 16

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
Chunks = Iterator[tuple[int, np.ndarray]]


@dataclass(frozen=True)
class Recording:
    """`chunks` gives complex64 pieces with the index of their first sample; a jump in it is a gap."""

    container: str
    format: SampleFormat
    samples: int | None
    chunks: Callable[[Expectation], Chunks]
    sample_rate_hz: float | None = None
    waveform: Waveform | None = None
    data_power: float | None = None
    peak: float | None = None
    marks: Callable[[], Iterable[int]] = tuple


@dataclass(frozen=True)
class Extent:
    """Samples that lie together in a file."""

    first_byte: int
    samples: int
    index: int = 0


def read_extents(
    opener: Opener, packing: Packing, extents: Iterable[Extent], expected: Expectation, channels: int = 1
) -> Chunks:
    """The first of `channels` interleaved channels. A lone channel is realigned where its bytes slipped."""
    stride = packing.sample_bytes * channels
    step = max(1, CHUNK_SAMPLES // channels)
    aligner, end = Aligner(packing, expected), 0
    with opener() as file:
        for extent in extents:
            file.seek(extent.first_byte)
            aligner.index += extent.index - end
            end = extent.index + extent.samples
            for done in range(0, extent.samples, step):
                raw = file.read(min(step, extent.samples - done) * stride)
                if len(raw) < stride:
                    return
                if channels == 1:
                    yield from aligner.process(raw)
                else:
                    rows = np.frombuffer(raw, np.uint8, len(raw) // stride * stride).reshape(-1, stride)
                    yield extent.index + done, packing.samples(rows[:, : packing.sample_bytes])


def whole_samples(name: object, size: int, stride: int, warn: Warn) -> int:
    if size % stride and size > stride:
        warn(f"{name} ends in a partial sample; its last {size % stride} bytes are left out")
    return max(0, size) // stride
