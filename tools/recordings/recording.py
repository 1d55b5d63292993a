"""What every container comes down to: a description, and a way to read the samples a piece at a time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO

import numpy as np

from modem import Waveform
from tools.streams.base import Warn

from .formats import SampleFormat

CHUNK_SAMPLES = 1 << 16

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
Chunks = Iterator[tuple[int, np.ndarray]]


@dataclass(frozen=True)
class Recording:
    """`chunks()` gives complex64 pieces with the index of their first sample; a jump in it is a gap."""

    container: str
    format: SampleFormat
    samples: int | None
    chunks: Callable[[], Chunks]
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


def read_extents(opener: Opener, stored: SampleFormat, extents: Iterable[Extent], channels: int = 1) -> Chunks:
    """The first of `channels` interleaved channels."""
    stride = stored.sample_bytes * channels
    step = max(1, CHUNK_SAMPLES // channels)
    with opener() as file:
        for extent in extents:
            file.seek(extent.first_byte)
            for done in range(0, extent.samples, step):
                raw = file.read(min(step, extent.samples - done) * stride)
                if len(raw) < stride:
                    return
                values = np.frombuffer(raw, stored.dtype, len(raw) // stride * 2 * channels)
                yield extent.index + done, stored.decode(values.reshape(-1, 2 * channels)[:, :2])


def whole_samples(name: object, size: int, stride: int, warn: Warn) -> int:
    if size % stride and size > stride:
        warn(f"{name} ends in a partial sample; its last {size % stride} bytes are left out")
    return max(0, size) // stride
