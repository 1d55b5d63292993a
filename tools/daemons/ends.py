"""A daemon's input and output, whatever kind of address each has."""

import argparse
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import Any

import numpy as np

from modem.settings import Waveform

from ..endpoints.base import (
    Block,
    Endpoint,
    Idle,
    RadioRequest,
    RadioTuning,
    RateOrigin,
    SinkRequest,
    SourceRequest,
    StreamInfo,
)
from ..endpoints.soapy.settings import Radio
from ..errors import JobError, UsageError
from ..options import given, load
from .activity import Stopped
from .level import LevelMeter
from .pacing import Pacer
from .runtime import Daemon
from .settings import Sampling, Tuning
from .wording import warn_of_idle_flags

_CATCH_UP_S = 0.02
_PAUSE_S = 0.08  # longer than the 64 ms between a paced tx's blocks; chan's and rx's together stay under 0.2 s
_LONG_READ_S = 0.5


def radio_request(daemon: Daemon, args: argparse.Namespace, *ends: Endpoint, can_shift: bool = True) -> RadioRequest:
    """The flags for a radio at any of these ends. Unless it `can_shift`, the signal is at the radio's centre."""
    if not any(end.is_radio for end in ends):
        warn_of_idle_flags(daemon.reporter, **dict.fromkeys(given(args, Radio), "no address is a radio (soapy:…)"))
    offset_hz = None if can_shift and not given(args, Tuning) else load(args, Tuning).freq_offset_hz
    return RadioRequest(load(args, Radio), load(args, Sampling).sample_rate_hz, offset_hz, load(args, Waveform))


class Lull(Enum):
    """What a live input gives in place of samples."""

    CAUGHT_UP = auto()  # everything sent so far has been read, so there is no reading for work to overlap
    PAUSED = auto()  # too few samples have followed to push the earlier ones through a stage


class Input:
    """Gives blocks, and tells the daemon when the samples pause, so that no frame waits for later input."""

    def __init__(self, daemon: Daemon, endpoint: Endpoint) -> None:
        self._daemon, self._endpoint = daemon, endpoint
        self._name = "standard input" if endpoint.address == "-" else endpoint.address
        self.info: StreamInfo | None = None  # if it is known before the first samples
        self.held_samples = 1  # the most that the reader's stages hold back; the reader sets it
        self.has_ended = False
        self._give_up_at = math.inf
        self._catch_up_at = math.inf
        self._samples = 0
        self._unpushed: deque[tuple[float, int]] = deque()  # when each block came, and the sample count at its end
        self._count_bad_messages: Callable[[], int] = lambda: 0
        self._own_figures: Callable[[], dict[str, Any]] = dict
        self._level = LevelMeter()
        self._loss: JobError | None = None  # of a radio
        self.tuning: RadioTuning | None = None

    def open(
        self, format: str | None, sample_rate_hz: float | None, waveform: Waveform, radio: RadioRequest | None = None
    ) -> None:
        """The arguments are what the flags say."""
        request = SourceRequest(format, sample_rate_hz, waveform, self._daemon.reporter.warn, radio)
        reading = self._endpoint.open_source(request)
        self._source, self.info, self._count_bad_messages = reading.source, reading.info, reading.bad_messages
        self.rate_origin = (lambda _: RateOrigin.FLAG) if sample_rate_hz and not reading.tuning else reading.rate_origin
        self._own_figures, self.tuning = reading.figures, reading.tuning
        if self._endpoint.is_radio:
            self._daemon.closers.append(self._release_radio)

    def figures(self) -> dict[str, Any]:
        return {"input_level_db": self._level.level_db, **self._own_figures()}

    @property
    def bad_messages(self) -> int:
        return self._count_bad_messages()

    @property
    def is_flowing(self) -> bool:
        return bool(self._unpushed)

    def end_within(self, patience_s: float) -> None:
        self._give_up_at = min(self._give_up_at, time.monotonic() + patience_s)

    def __iter__(self) -> Iterator[Block | Lull]:
        """Blocks and lulls, until the stream ends or the daemon is told to stop."""
        while not self._daemon.stopped and time.monotonic() < self._give_up_at:
            due = min(self._catch_up_at, self._unpushed[0][0] + _PAUSE_S) if self._unpushed else None
            try:
                block = self._read_until(due) if due else self._wait_for_samples()
            except Stopped:
                return
            except JobError as error:
                if not self._endpoint.is_radio:
                    raise
                self._loss, self._daemon.stopped = error, True  # so that the job still delivers what it holds
                block = None
            if block is None:
                self.has_ended = True
                return
            if isinstance(block, Block):
                self._note_arrival(block)
                yield block
            elif due == self._catch_up_at:
                self._catch_up_at = math.inf
                yield Lull.CAUGHT_UP
            elif due:
                self._unpushed.clear()
                self._catch_up_at = math.inf
                yield Lull.PAUSED

    def _release_radio(self) -> None:
        self._source.close()
        if self._loss:
            raise self._loss

    def _read_until(self, due: float) -> Block | Idle | None:
        with self._daemon.working():  # worker threads may be decoding meanwhile
            return self._source.read(max(0.0, due - time.monotonic()))

    def _wait_for_samples(self) -> Block | Idle | None:
        with self._daemon.waiting(f"waiting for samples from {self._name}"):
            while isinstance(block := self._source.read(_LONG_READ_S), Idle) and time.monotonic() < self._give_up_at:
                pass
        return block

    def _note_arrival(self, block: Block) -> None:
        now = time.monotonic()
        self._samples += len(block.samples)
        self._level.add(block.samples, block.info.sample_rate_hz)
        self._catch_up_at = min(self._catch_up_at, now + _CATCH_UP_S)
        self._unpushed.append((now, self._samples))
        while self._samples - self._unpushed[0][1] >= self.held_samples:
            self._unpushed.popleft()


class Output:
    """A file is closed however the daemon ends. A socket's reader hears of the end only if the run is complete."""

    def __init__(self, daemon: Daemon, endpoint: Endpoint, paced: bool = False) -> None:
        self._daemon, self._endpoint = daemon, endpoint
        self._name = "standard output" if endpoint.address == "-" else endpoint.address
        self._taker = "the radio" if endpoint.is_radio else "a reader"
        self._pacer = Pacer(daemon.reporter.say) if paced and not endpoint.is_radio else None
        self._has_begun = False
        self._count_clipped: Callable[[], int] = lambda: 0
        self._own_figures: Callable[[], dict[str, Any]] = dict
        self.tuning: RadioTuning | None = None

    def open(self, format: str | None, overwrite: bool, radio: RadioRequest | None = None) -> None:
        """A socket is bound now. A file is not touched before the first write."""
        writing = self._endpoint.open_sink(SinkRequest(format, overwrite, self._daemon.reporter.warn, radio))
        self._sink, self._await_reader = writing.sink, writing.wait_for_reader
        self.annotate, self._count_clipped = writing.annotate, writing.clipped_samples
        self._own_figures, self.tuning = writing.figures, writing.tuning
        self._daemon.closers.append(writing.release)
        if not self._endpoint.is_live:
            self._daemon.closers.append(self._close_file)

    def figures(self) -> dict[str, Any]:
        behind_s = self._pacer and self._pacer.behind_s
        return {"clipped_samples": self._count_clipped(), "behind_s": behind_s, **self._own_figures()}

    def wait_for_reader(self) -> None:
        if not self._await_reader:
            raise UsageError("--hold needs a tcp:// or ipc:// output; leave it out")
        with self._daemon.waiting(f"waiting for a reader on {self._name}"):
            self._await_reader()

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
        late = "fell behind, " if self._pacer and self._has_begun else ""
        self._has_begun = True
        remark = f"{late}waiting for {self._taker} to take samples on {self._name}"
        with self._daemon.waiting(remark) if self._endpoint.is_live else self._daemon.working():
            self._sink.write(block)
        if self._pacer:
            self._pacer.sent(len(block.samples) / block.info.sample_rate_hz)

    def end(self) -> None:
        if self._endpoint.is_live:
            with self._daemon.waiting(f"waiting for {self._taker} to take the last samples on {self._name}"):
                self._sink.close()

    def _close_file(self) -> None:
        if self._has_begun or self._daemon.is_complete:  # a run that never started leaves no empty file
            self._sink.close()


class Indexer:
    """Makes blocks of a filter's output, each with its index and the marks that fall in it."""

    def __init__(self, info: StreamInfo, index: int = 0) -> None:
        self.info, self.index = info, index
        self.marks: list[int] = []  # ascending, and not yet handed on

    def block(self, samples: np.ndarray) -> Block:
        start, self.index = self.index, self.index + len(samples)
        marks = tuple(mark for mark in self.marks if start <= mark < self.index)
        self.marks = [mark for mark in self.marks if mark >= self.index]
        return Block(samples, start, self.info, marks)
