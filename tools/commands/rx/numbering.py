"""Sorts frames into the sender's runs, and finds how many frames and bytes are missing from each.

A frame's CRC covers its number and its byte offset, so a good frame is believed. A failed frame is believed only if its
number keeps step with the clock since another frame. One that does not waits for the next good frame to settle where it
belongs, so failed frames alone never split a run. No CRC covers the `last` flag, so a frame in step overrules it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import modem
from modem.settings import Waveform

if TYPE_CHECKING:
    from modem import ReceivedFrame

_OFFSETS = 2**32  # the packet's field wraps here
_CLOCK_ERROR = 2e-4  # two cheap crystals
_JITTER_SAMPLES = 48  # more than fading moves a frame's start, and less than the silence with which tx ends a run
_LONGEST_DROP_FRAMES = 1 << 16  # that an input may lose unannounced; minutes at the default rate
_LOST_IN_A_STALL_FRAMES = 2  # a sender that stalls breaks one frame, and finding the next may cost another
_PROMPT_RESTART_FRAMES = 2  # the old run's last whole frame and the one that it broke off
_MOST_UNSETTLED = 64

# What `zak link` leaves out, because it knows what was sent.
NEVER_CAME = "never came:"


class _Frame(NamedTuple):
    number: int
    start: float  # by the input's clock, in the modem's samples
    period: int  # likewise
    last: bool
    mode: tuple[str, str, bool]  # modulation, code rate and whether it is the pattern: fixed for a run
    capacity: int  # in bytes
    offset: int | None  # None if it failed
    size: int

    @property
    def is_pattern(self) -> bool:
        return self.mode[2]


class _Span(NamedTuple):
    """A run so far, or a part of one."""

    first: _Frame
    latest: _Frame
    good: _Frame | None  # the latest that passed
    lost: int
    seen: int
    is_packed: bool  # every frame up to `good` was full, as when a file is sent

    def joined(self, later: "_Span", seen_between: int = 0) -> "_Span":
        lost = self.lost + later.lost + max(0, _step(self.latest, later.first) - 1 - seen_between)
        is_packed = self.is_packed and later.is_packed
        if self.good and later.good:
            is_packed &= _lines_up(self.good, later.good)
        seen = self.seen + seen_between + later.seen
        return _Span(self.first, later.latest, later.good or self.good, lost, seen, is_packed)

    @property
    def has_start(self) -> bool:
        return self.first.number == 0 or (self.first.offset == 0 and not self.first.is_pattern)


class Totals(NamedTuple):
    runs: int = 0
    lost: int = 0
    runs_without_start: int = 0
    runs_without_end: int = 0
    first_number: int | None = None  # of the first run


class Place(NamedTuple):
    """Where a good frame's payload belongs."""

    run: int  # counted from 1
    bytes_skipped: int  # since the run's previous good frame, or since its start


class Numbering:
    def __init__(self, say: Callable[[str], None]) -> None:
        self.is_one_run = False  # the stream names its sender's run, which settles every doubtful case
        self._say = say
        self._closed = Totals()
        self._run: _Span | None = None
        self._strays = 0  # failed frames since the run's latest whose numbers fit nothing
        self._unsettled: list[_Span] = []  # failed frames since then: in step within a span, but not with the run
        self._capacities: dict[tuple[Waveform, str, str], int] = {}

    def follow(self, received: "ReceivedFrame", start: float, waveform: Waveform) -> Place | None:
        """Take the next frame, which starts at `start` of the modem's samples. A failed one has no place."""
        frame = self._read(received, start, waveform)
        is_full = not received.ok or frame.last or frame.size == frame.capacity
        span = _Span(frame, frame, frame if received.ok else None, 0, 1, is_full)
        if self._unsettled and _keeps_step(self._unsettled[-1].latest, frame):
            span = self._unsettled.pop().joined(span)
        run = self._run
        if run and (self._continues(run, span) if received.ok else _keeps_step(run.latest, span.first)):
            self._strays += sum(doubted.seen for doubted in self._unsettled)
            self._unsettled.clear()
        elif received.ok:
            self._settle()
        else:
            self._unsettled.append(span)
            self._settle(keep=_MOST_UNSETTLED)
            return None
        before = self._add(span)
        if frame.offset is None:
            return None
        skipped = _bytes_between(before, frame) if before else 0 if frame.is_pattern else frame.offset
        return Place(self._closed.runs + 1, skipped)

    def end_run(self, is_cut_short: bool = False) -> None:
        """The input has ended or says that its sender has restarted. Or rx cuts the run short, which is no news."""
        self._settle()
        self._close(is_cut_short)

    def totals(self) -> Totals:
        """As if no more frames came, except that the current run's end is still awaited."""
        outlook = Numbering(lambda _: None)
        outlook.is_one_run, outlook._closed, outlook._run = self.is_one_run, self._closed, self._run
        outlook._strays, outlook._unsettled = self._strays, list(self._unsettled)
        outlook._settle()
        without_end = outlook._closed.runs_without_end
        outlook._close()
        return outlook._closed._replace(runs_without_end=without_end)

    def _read(self, frame: "ReceivedFrame", start: float, waveform: Waveform) -> _Frame:
        key = waveform, frame.modulation, frame.code_rate
        if key not in self._capacities:
            sent = waveform.model_copy(update={"modulation": frame.modulation, "code_rate": frame.code_rate})
            self._capacities[key] = sent.payload_bytes
        mode, capacity = (frame.modulation, frame.code_rate, frame.is_pattern), self._capacities[key]
        period = waveform.frame_samples
        return _Frame(frame.number, start, period, frame.last, mode, capacity, frame.offset, len(frame.payload))

    def _settle(self, keep: int = 0) -> None:
        while len(self._unsettled) > keep:
            span = self._unsettled.pop(0)
            if span.seen == 1:
                self._strays += 1
            else:
                self._add(span)

    def _add(self, span: _Span) -> _Frame | None:
        """Continue the run or start the next. Gives the good frame before the span, if its run has one."""
        if (run := self._run) and self._continues(run, span):
            self._run, self._strays = run.joined(span, self._strays), 0
            return run.good
        self._close()
        self._run, count = span, self._closed.runs + 1
        if count > 1:
            self._say(f"a new run starts at frame {span.first.number}: the sender has restarted")
        if not span.has_start:
            self._say(
                f"the start of run {count} {NEVER_CAME} the first frame seen is number {span.first.number}, "
                "and any sent before it are not counted"
            )
        return None

    def _close(self, is_cut_short: bool = False) -> None:
        run, closed, self._run, self._strays = self._run, self._closed, None, 0
        if run is None:
            return
        self._closed = Totals(
            closed.runs + 1,
            closed.lost + run.lost,
            closed.runs_without_start + (not run.has_start),
            closed.runs_without_end + (not run.latest.last),
            closed.first_number if closed.runs else run.first.number,
        )
        if not (run.latest.last or is_cut_short):
            self._say(
                f"the end of run {closed.runs + 1} {NEVER_CAME} the last frame seen is number {run.latest.number}, "
                "and any sent after it are not counted"
            )

    def _continues(self, run: _Span, later: _Span) -> bool:
        """Whether the later frames are of the same run. The surest evidence comes first."""
        before, after = run.latest, later.first
        step, elapsed = _step(before, after), (after.start - before.start) / after.period
        if run.good and later.good and not _could_follow(run.good, later.good):
            return False
        if _keeps_step(before, after):
            return True
        if self.is_one_run:
            return 0 < step < modem.FRAME_NUMBERS // 2
        # On a failed frame of a payload, `last` is weaker evidence than the offsets around it.
        has_ended = before.last and (before.offset is not None or before.is_pattern or not later.good)
        if has_ended or before.mode != after.mode or not 0 < step <= _LONGEST_DROP_FRAMES:
            return False
        frames_before = after.number  # in its own run, were that a new one
        if run.good and later.good and run.is_packed and later.is_packed and not after.is_pattern:
            frames_before = (later.good.offset or 0) // after.capacity - _step(after, later.good)
            if not _lines_up(run.good, later.good) and frames_before < max(step, elapsed):
                return False  # another file, whose start was missed
        if elapsed < step:  # samples were dropped
            return True
        # Samples were added. Either the sender stalled, or it restarted and its first frames were all missed.
        spare = elapsed - frames_before
        return spare <= 0 or (step - 1 <= _LOST_IN_A_STALL_FRAMES and spare > _PROMPT_RESTART_FRAMES)


def _step(before: _Frame, after: _Frame) -> int:
    return (after.number - before.number) % modem.FRAME_NUMBERS


def _keeps_step(before: _Frame, after: _Frame) -> bool:
    """Whether the numbers have advanced as the clock has: to the nearest frame, or closely to overrule `last`."""
    expected = _step(before, after) * after.period
    slack = (_JITTER_SAMPLES if before.last else after.period / 2) + _CLOCK_ERROR * expected
    return expected > 0 and abs(after.start - before.start - expected) < slack


def _room_between(before: _Frame, after: _Frame) -> int:
    """The most bytes that the frames between these two can have carried."""
    return (_step(before, after) - 1) * after.capacity


def _bytes_between(before: _Frame, after: _Frame) -> int:
    assert before.offset is not None and after.offset is not None
    if after.is_pattern:  # its offsets start again when the numbers wrap
        return _room_between(before, after)
    return (after.offset - before.offset - before.size) % _OFFSETS


def _could_follow(before: _Frame, after: _Frame) -> bool:
    return before.mode == after.mode and _bytes_between(before, after) <= _room_between(before, after)


def _lines_up(before: _Frame, after: _Frame) -> bool:
    """Whether every frame between these two was full."""
    return _bytes_between(before, after) == _room_between(before, after)
