"""What becomes of rx's frames: each is placed in its run, written, and only then counted."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from modem.settings import Waveform
from tools.daemons.activity import Stopped
from tools.daemons.runtime import Daemon
from tools.errors import JobError
from tools.payloads.base import PayloadSink
from tools.payloads.table import open_sink
from tools.payloads.unpacker import Traffic, Unpacker

from .counts import Counts
from .goodput import Goodput
from .numbering import Numbering

if TYPE_CHECKING:
    from .reception import Found

_LAST_WRITES_S = 1.0  # how long, in all, a stopped rx waits for the payload's reader


class Delivery:
    def __init__(self, daemon: Daemon, frame_limit: int | None) -> None:
        self.frames = 0  # a reset leaves it
        self.latest: Found | None = None
        self.is_abandoned = False  # the payload's reader has gone, or did not take the last frames
        self._daemon, self._limit = daemon, frame_limit or math.inf
        self._unpacker = Unpacker(PayloadSink(), daemon.reporter.warn)
        self._goodput = Goodput()
        self._remarks: list[str] = []  # said outside the lock, which a blocked terminal must not hold
        self._numbering = Numbering(self._remarks.append)
        self._counts, self._counting = Counts(), threading.RLock()
        self._resets = self._lost_before_reset = 0
        self._patience_s = _LAST_WRITES_S

    @property
    def has_enough(self) -> bool:
        return self.frames >= self._limit

    def open(self, address: str | None, overwrite: bool) -> None:
        """`address` is where the payload goes, if anywhere."""
        with self._daemon.waiting(f"waiting for a reader of {address}"):  # a named pipe opens only once it has one
            self._unpacker.sink = open_sink(address, overwrite, self._await_room, self._daemon.reporter.warn)
        self._daemon.closers.append(lambda: self._unpacker.sink.close(self._daemon.is_complete))

    def take(self, frames: list["Found"]) -> list["Found"]:
        """Deliver as many of the frames as are wanted and can be written, and return those."""
        before = self.frames
        with self._writing():
            for found in frames:
                if self.has_enough or self.is_abandoned:
                    break
                self._deliver(found)
        self._say_remarks()
        return frames[: self.frames - before]

    def pass_time(self, signal_s: float, waveform: Waveform) -> None:
        """The frames of this much more input have been taken."""
        if not self.is_abandoned:
            with self._writing():
                self._unpacker.pass_time(signal_s * waveform.sample_rate_hz / waveform.frame_samples)
        with self._counting:
            self._goodput.add(signal_s, self._unpacker.traffic.delivered_bytes)

    def start_run(self, is_named: bool) -> None:
        """The stream says that its sender has restarted. If it names the run, it will say so again next time."""
        self.end_run()
        self._numbering.is_one_run = is_named

    def end_run(self, is_cut_short: bool = False) -> None:
        with self._counting:
            self._numbering.end_run(is_cut_short)
        if not self.is_abandoned:
            with self._writing():
                self._unpacker.end_run()
        self._say_remarks()

    def reset(self) -> None:
        with self._counting:
            self._counts, self._resets = Counts(), self._resets + 1
            self._unpacker.traffic, self._goodput = Traffic(), Goodput()
            self._lost_before_reset = self._numbering.totals().lost

    def judge(self, is_unwanted: bool) -> None:
        """Raise JobError if the payload is incomplete, unless only because no more of it was wanted."""
        if self.frames and (shortfall := self._unpacker.sink.shortfall()):
            if shortfall.has_holes or not (self.has_enough or is_unwanted):
                raise JobError(shortfall.complaint)
            self._daemon.reporter.warn(f"stopped before the end of the payload, after {shortfall.bytes_written} bytes")

    def figures(self) -> dict[str, Any]:
        with self._counting:
            totals, counts = self._numbering.totals(), self._counts
            traffic = asdict(self._unpacker.traffic)
            goodput = self._goodput.figures(traffic.pop("delivered_bytes"))
            return counts.figures(max(0, totals.lost - self._lost_before_reset)) | {
                "runs": totals.runs,
                "runs_without_start": totals.runs_without_start,
                "runs_without_end": totals.runs_without_end,
                "first_frame": totals.first_number,
                "resets": self._resets,
                "frames_before_reset": self.frames - counts.frames + self._lost_before_reset,
                **traffic,
                **goodput,
                **self._unpacker.sink.figures(),
            }

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except Stopped:
            self.is_abandoned = True
            self._remarks.append("the payload's reader did not take the last frames, so they are not counted")
        except BrokenPipeError:
            self.is_abandoned = True
            raise

    def _deliver(self, found: "Found") -> None:
        frame = found.frame
        self._unpacker.sink.make_room()
        with self._counting:
            place = self._numbering.follow(frame, found.start / found.length, found.waveform)
        self._unpacker.take(frame, place)
        with self._counting:
            self._counts.add(frame)
            self.frames, self.latest = self.frames + 1, found

    def _await_room(self, name: str, has_room: Callable[[float | None], bool]) -> None:
        """Wait until the payload can be written. Once rx has been told to stop, wait briefly and then raise Stopped."""
        with suppress(Stopped), self._daemon.waiting(f"waiting for a reader of {name}"):
            has_room(None)
            return
        since = time.monotonic()
        if not has_room(max(0.0, self._patience_s)):
            raise Stopped
        self._patience_s -= time.monotonic() - since

    def _say_remarks(self) -> None:
        while self._remarks:
            self._daemon.reporter.say(self._remarks.pop(0))
