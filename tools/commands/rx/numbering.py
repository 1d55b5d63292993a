"""Sorts frames into the sender's runs, and finds how many frames and bytes are missing from each.

A good frame's number is believed. A failed frame's may be misread, so such a frame is in one of three states:

    in the run   its number keeps step with the clock since the run's latest frame
    unsettled    it does not, and waits for the next good frame, with any failed frames that keep step with it
    a stray      the run went on past it, or no frame ever kept step with it; it counts as seen, under no number

So failed frames never split a run whose good frames go on. continuity.py holds the rules for where a run ends.
"""

from collections.abc import Callable
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

from modem.settings import Waveform
from tools.payloads.base import Place

from .continuity import Frame, Mode, Span, bytes_between, is_same_run, keeps_step

if TYPE_CHECKING:
    from modem import ReceivedFrame

_MOST_UNSETTLED = 64

# What `zak link` leaves out, because it knows what was sent.
NEVER_CAME = "never came:"


class Totals(NamedTuple):
    runs: int = 0
    lost: int = 0
    runs_without_start: int = 0
    runs_without_end: int = 0
    first_number: int | None = None  # of the first run


class Numbering:
    """`say` is told of each restart, and of each run whose start or end never came."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.is_one_run = False  # the stream names its sender's run, which settles every doubtful case
        self._say = say
        self._closed = Totals()  # of the runs before this one
        self._run: Span | None = None
        self._unsettled: list[Span] = []  # since the run's latest frame
        self._strays = 0  # likewise
        self._sizes: tuple[Waveform, Mode, int, int] | None = None  # the period and capacity of the latest such frame

    def follow(self, received: "ReceivedFrame", start: float, waveform: Waveform) -> Place | None:
        """Take the next frame, which starts after the length of `start` frames. A failed one has no place."""
        frame = self._frame_of(received, start, waveform)
        if self._run and not (self._unsettled or self._strays) and (run := self._run.followed_by(frame)):
            self._run = run
            return Place(self._closed.runs + 1, 0)
        span = Span.of(frame)
        if self._unsettled and keeps_step(self._unsettled[-1].latest, frame):
            span = self._unsettled.pop().joined(span)
        if not received.ok:
            self._follow_failed(span)
            return None
        good_before = self._follow_good(span)
        return Place(self._closed.runs + 1, _bytes_skipped(good_before, frame))

    def end_run(self, is_cut_short: bool = False) -> None:
        """The input has ended or says that its sender has restarted. Or rx cuts the run short, which is no news."""
        self._settle()
        self._close_run(is_cut_short)

    def totals(self) -> Totals:
        """As if no more frames came, except that the current run's end is still awaited."""
        outlook = copy(self)
        outlook._say, outlook._unsettled = lambda _: None, list(self._unsettled)
        outlook._settle()
        without_end = outlook._closed.runs_without_end
        outlook._close_run()
        return outlook._closed._replace(runs_without_end=without_end)

    def _frame_of(self, received: "ReceivedFrame", start: float, waveform: Waveform) -> Frame:
        mode, sizes = (received.modulation, received.code, received.code_rate, received.is_pattern), self._sizes
        if not (sizes and sizes[0] is waveform and sizes[1] == mode):
            sent = waveform.model_copy(update=dict(zip(("modulation", "code", "code_rate"), mode, strict=False)))
            sizes = self._sizes = waveform, Mode(*mode), waveform.frame_samples, sent.payload_bytes
        (_, known_mode, period, capacity), typed = sizes, received.typed
        offset, size = typed.serial if typed else received.offset, len(received.payload)
        return Frame(
            received.number, start * period, period, received.last, known_mode, capacity, offset, size, bool(typed)
        )

    def _follow_failed(self, span: Span) -> None:
        if self._run and keeps_step(self._run.latest, span.first):
            self._make_strays()
            self._add(span)
        else:
            self._unsettled.append(span)
            self._settle(keep=_MOST_UNSETTLED)

    def _follow_good(self, span: Span) -> Frame | None:
        if self._run and is_same_run(self._run, span, self.is_one_run):
            self._make_strays()
            return self._extend(self._run, span)
        self._settle()
        return self._add(span)

    def _make_strays(self) -> None:
        """The run goes on past the unsettled frames, so their numbers were misread."""
        while self._unsettled:
            self._strays += self._unsettled.pop().seen

    def _settle(self, keep: int = 0) -> None:
        """Decide the oldest unsettled spans: frames that keep step with each other are believed, a lone one not."""
        while len(self._unsettled) > keep:
            span = self._unsettled.pop(0)
            if span.seen == 1:
                self._strays += 1
            else:
                self._add(span)

    def _add(self, span: Span) -> Frame | None:
        """Continue the run or start the next. Gives the good frame before the span, if its run has one."""
        if (run := self._run) and is_same_run(run, span, self.is_one_run):
            return self._extend(run, span)
        self._close_run()
        self._open_run(span)
        return None

    def _extend(self, run: Span, span: Span) -> Frame | None:
        self._run, self._strays = run.joined(span, self._strays), 0
        return run.latest_good

    def _open_run(self, span: Span) -> None:
        self._run, count = span, self._closed.runs + 1
        if count > 1:
            self._say(f"a new run starts at frame {span.first.number}: the sender has restarted")
        if not span.has_start:
            self._say(
                f"the start of run {count} {NEVER_CAME} the first frame seen is number {span.first.number}, "
                "and any sent before it are not counted"
            )

    def _close_run(self, is_cut_short: bool = False) -> None:
        run, closed = self._run, self._closed
        self._run, self._strays = None, 0
        if run is None:
            return
        self._closed = Totals(
            runs=closed.runs + 1,
            lost=closed.lost + run.lost,
            runs_without_start=closed.runs_without_start + (not run.has_start),
            runs_without_end=closed.runs_without_end + (not run.latest.last),
            first_number=closed.first_number if closed.runs else run.first.number,
        )
        if not (run.latest.last or is_cut_short):
            self._say(
                f"the end of run {closed.runs + 1} {NEVER_CAME} the last frame seen is number {run.latest.number}, "
                "and any sent after it are not counted"
            )


def _bytes_skipped(good_before: Frame | None, frame: Frame) -> int:
    """Since the run's previous good frame, or since its start. The pattern has no start."""
    if frame.is_typed:  # its segment says where its bytes belong
        return 0
    if good_before:
        return bytes_between(good_before, frame)
    return 0 if frame.mode.is_pattern else frame.offset or 0
