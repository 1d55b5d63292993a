"""What every container comes down to: a description, and a way to read the samples a piece at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from modem import Waveform

from ..base import MAX_SAMPLE_RATE_HZ, Metadata, Warn
from .files import File, Opener
from .formats import SampleFormat
from .slips import Aligner, Expectation, Packing
from .writer import RecordingSink

CHUNK_SAMPLES = 1 << 19
_TO_THE_END = 1 << 62

Chunks = Iterator[tuple[int, np.ndarray]]


@dataclass(frozen=True)
class Recording:
    """`chunks` gives complex64 pieces with the index of their first sample; a jump in it is a gap."""

    format: SampleFormat
    samples: int | None
    chunks: Callable[[Expectation], Chunks]
    sample_rate_hz: float | None = None
    waveform: Waveform | None = None
    data_power: float | None = None
    peak: float | None = None
    marks: Callable[[], Iterable[int]] = tuple
    band_hz: tuple[float, float] | None = None
    metadata: Metadata | None = None
    is_format_guessed: bool = False
    container: str = "pipe"  # as `zak inspect` names it


@dataclass(frozen=True)
class Container:
    """One form of recording. `read` gets the file, the sample format that the user gave if any, and who to warn."""

    name: str
    is_signed: Callable[[bytes], object]  # whether a file's first bytes are this form's
    read: Callable[[File, SampleFormat | None, Warn], Recording]
    suffixes: tuple[str, ...] = ()
    sink: Callable[[Path, SampleFormat | None, Warn], RecordingSink] | None = None
    header_of: Callable[[File], File | None] = lambda file: None  # the file that describes these bare samples
    companions: Callable[[File], Iterable[File | None]] = lambda file: ()  # the other files that belong to this one


@dataclass(frozen=True)
class Extent:
    """Samples that lie together in a file."""

    first_byte: int
    samples: int
    index: int = 0


def interleaved(
    file: File,
    packing: Packing,
    start: int,
    stated: int | None,
    warn: Warn,
    rate_hz: float | None = None,
    frequency_hz: float | None = None,
    channels: int = 1,
) -> Recording:
    """I and Q in turn from byte `start` on: as many samples as are `stated`, or else up to the end of the file."""
    stride, samples = packing.sample_bytes * channels, stated
    if file.size is not None and stated is None:
        samples = whole_samples(file.label, file.size - start, stride, warn)
    elif file.size is not None and stated is not None:
        samples = held_samples(file.label, (file.size - start) // stride, stated, warn)
    extents = [Extent(start, _TO_THE_END if samples is None else samples)]
    chunks = partial(read_extents, file.open, packing, extents, channels=channels)
    return Recording(packing.format, samples, chunks, usable_rate(rate_hz), metadata=tuned_to(frequency_hz))


def chunk_samples(sample_bytes: int) -> int:
    """Short samples come from radios, whose high rates put fewer frames in a chunk."""
    return 2 * CHUNK_SAMPLES if sample_bytes <= 4 else CHUNK_SAMPLES


def read_extents(
    opener: Opener, packing: Packing, extents: Iterable[Extent], expected: Expectation, channels: int = 1
) -> Chunks:
    """The first of `channels` interleaved channels. A lone channel is realigned where its bytes slipped."""
    stride = packing.sample_bytes * channels
    step = max(1, chunk_samples(packing.sample_bytes) // channels)
    aligner, end = Aligner(packing, expected), 0
    with opener() as file:
        for extent in extents:
            file.seek(extent.first_byte)
            aligner.index += extent.index - end
            end = extent.index + extent.samples
            for done in range(0, extent.samples, step):
                wanted = min(step, extent.samples - done) * stride
                if channels == 1:
                    count, pieces = aligner.read(file, wanted)
                    yield from pieces
                elif (count := len(raw := file.read(wanted))) >= stride:
                    rows = np.frombuffer(raw, np.uint8, count // stride * stride).reshape(-1, stride)
                    yield extent.index + done, packing.samples(rows[:, : packing.sample_bytes])
                if count < wanted:
                    held = whole_samples(expected.name, done * stride + count, stride, expected.warn)
                    if extent.samples != _TO_THE_END:
                        held_samples(expected.name, held, extent.samples, expected.warn)
                    return


def whole_samples(name: object, size: int, stride: int, warn: Warn) -> int:
    if size % stride and size > stride:
        warn(f"{name} ends in a partial sample; its last {size % stride} bytes are left out")
    return max(0, size) // stride


def held_samples(name: str, held: int, stated: int, warn: Warn) -> int:
    if held < stated:
        warn(f"{name} is cut short: it holds {max(0, held)} of its {stated} samples")
    return max(0, min(held, stated))


def usable_rate(rate_hz: float | None) -> float | None:
    """A stated rate, without the rounding that 1/period leaves. None if it is 0, NaN or absurd."""
    return float(f"{rate_hz:.13g}") if rate_hz and 1e-3 < rate_hz < 1e3 * MAX_SAMPLE_RATE_HZ else None


def tuned_to(frequency_hz: float | None) -> Metadata | None:
    is_usable = frequency_hz and abs(frequency_hz) < 1e12  # SigMF's limit
    return Metadata(captures=[(0, {"core:frequency": frequency_hz})]) if is_usable else None
