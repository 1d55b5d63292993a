"""What sockets, recordings, pipes and radios have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from modem.settings import Waveform

    from ..fileplan import FilePlan
    from .soapy.settings import Radio

MAX_SAMPLE_RATE_HZ = 1e9
Warn = Callable[[str], None]
Fields = dict[str, Any]


@dataclass(frozen=True)
class Metadata:
    """What a recording's author noted, in SigMF's keys, for copies to keep. Each part comes with its first index."""

    fields: Fields = field(default_factory=dict)
    captures: Sequence[tuple[int, Fields]] = ()
    annotations: Callable[[], Iterable[tuple[int, Fields]]] = tuple

    def frequency_at(self, index: int) -> float:
        """The radio's centre frequency in Hz, or 0 if none is stated."""
        count = bisect_right(self.captures, index, key=lambda capture: capture[0])
        stated = self.captures[count - 1][1].get("core:frequency") if count else None
        return stated if isinstance(stated, int | float) and abs(stated) <= 1e12 else 0.0


@dataclass(frozen=True)
class StreamInfo:
    """What is known about the samples of one run. None means that nobody stated it."""

    sample_rate_hz: float
    waveform: Waveform | None = None
    data_power: float | None = None  # the signal power of the paper's SNR
    peak: float | None = None  # the largest magnitude to expect, for integer headroom
    run: str = ""  # changes when the transmitter restarts
    # For recordings only; sockets do not carry these.
    band_hz: tuple[float, float] | None = field(default=None, compare=False)  # the signal's edges, from the centre
    metadata: Metadata | None = field(default=None, compare=False)


def band_around(offset_hz: float, waveform: Waveform) -> tuple[float, float]:
    return offset_hz - waveform.bandwidth_hz / 2, offset_hz + waveform.bandwidth_hz / 2


@dataclass(frozen=True)
class Block:
    """Consecutive samples. A block whose index is not the end of the one before it follows a gap."""

    samples: NDArray[np.complex64]  # may be read-only
    index: int  # of the first sample, counted from the start of the run
    info: StreamInfo
    marks: tuple[int, ...] = ()  # the indices where frames start; for chan and annotations, never for rx

    @property
    def end(self) -> int:
        return self.index + len(self.samples)


class Idle(Enum):
    IDLE = auto()


IDLE = Idle.IDLE


class Source(Protocol):
    def read(self, timeout_s: float) -> Block | Idle | None:
        """The next samples, IDLE if none come in time, or None at the end. A signal handler may raise out of it."""

    def close(self) -> None: ...


class Sink(Protocol):
    def write(self, block: Block) -> None:
        """Pass the samples on, waiting while the reader is behind. The caller leaves them unchanged afterwards."""

    def close(self) -> None:
        """End the stream and leave a valid recording. It works before any write, and when called twice."""


class RateOrigin(Enum):
    """Where an input's sample rate came from."""

    FLAG = auto()  # --sample-rate
    STATED = auto()  # our stream's header, or a recording's metadata or name
    TAG = auto()  # GNU Radio's rx_rate, which a resampler leaves stale
    ASSUMED = auto()  # the waveform's own rate, because nothing gives another


class RadioRequest(NamedTuple):
    """What the flags say about a radio."""

    settings: Radio
    sample_rate_hz: float | None  # None leaves it to the radio
    freq_offset_hz: float | None  # of the signal from the radio's centre; None keeps it clear of the DC spike
    waveform: Waveform


class RadioTuning(NamedTuple):
    """What a radio has really been set to. It wins over the flags, which the radio may have rounded."""

    sample_rate_hz: float
    freq_offset_hz: float


class SourceRequest(NamedTuple):
    """What the flags say about an input. None leaves it to the input."""

    format: str | None
    sample_rate_hz: float | None
    waveform: Waveform
    warn: Warn
    radio: RadioRequest | None = None


class SinkRequest(NamedTuple):
    """What the flags say about an output."""

    format: str | None
    overwrite: bool
    warn: Warn
    radio: RadioRequest | None = None


class Reading(NamedTuple):
    """An open source, and what its kind can tell beside the samples."""

    source: Source
    rate_origin: Callable[[StreamInfo], RateOrigin]  # of a block's rate, where no flag gives one
    info: StreamInfo | None = None  # if it is known before the first samples
    bad_messages: Callable[[], int] = lambda: 0
    figures: Callable[[], Fields] = dict  # for the daemon's status and summary
    tuning: RadioTuning | None = None


class Writing(NamedTuple):
    """An open sink, and what its kind can do beside taking samples."""

    sink: Sink
    wait_for_reader: Callable[[], None] | None = None  # None if it cannot tell whether it has one
    clipped_samples: Callable[[], int] = lambda: 0
    annotate: Callable[[int, int, str], None] = lambda start_index, count, comment: None
    release: Callable[[], None] = lambda: None  # what must be done even if the run is cut short, and never waits long
    figures: Callable[[], Fields] = dict  # for the daemon's status and summary
    tuning: RadioTuning | None = None


class Endpoint(ABC):
    """A place that samples come from or go to. Daemons go by these traits, never by the address's spelling."""

    is_live = False  # the other end sets the pace, so a read or a write may wait for ever
    is_socket = False  # it carries messages: they need no --format, and a bad one is no reason to stop
    names_runs = False  # it states each run's name, rate and waveform, and marks its end
    is_radio = False  # it takes the radio flags, and its own clock moves the samples
    fixed_format: str | None = None  # why --format means nothing to it, if so

    def __init__(self, address: str) -> None:
        self.address = address

    @staticmethod
    @abstractmethod
    def claims(address: str) -> bool:
        """Whether the address is of this kind, given that no earlier kind in the table has claimed it."""

    @abstractmethod
    def declare_input(self, plan: FilePlan, flag: str) -> None:
        """Tell the plan of every file that reading here touches."""

    @abstractmethod
    def declare_output(self, plan: FilePlan, flag: str, overwrite: bool) -> None:
        """Tell the plan of every file that writing here makes or replaces."""

    @abstractmethod
    def open_source(self, request: SourceRequest) -> Reading: ...

    @abstractmethod
    def open_sink(self, request: SinkRequest) -> Writing: ...

    @property
    def can_be_read_again(self) -> bool:
        return not self.is_live

    @property
    def states_its_format(self) -> bool:
        return bool(self.fixed_format)

    @property
    def has_back_pressure(self) -> bool:
        """Whether a slow reader makes the sender wait. If not, the sender must pace itself."""
        return True
