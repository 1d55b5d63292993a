"""Whether frames belong to the same run of the sender. docs/failures.md gives these rules in words.

A frame's CRC covers its number and its byte offset. No CRC covers its `last` flag or its mode.
"""

from typing import NamedTuple

import modem

_OFFSETS = 2**32  # the packet's field wraps here
_CLOCK_ERROR = 2e-4  # two cheap crystals
_JITTER_SAMPLES = 48  # more than fading moves a frame's start, and less than the silence with which tx ends a run
_LONGEST_DROP_FRAMES = 1 << 16  # that an input may lose unannounced; minutes at the default rate
_LOST_IN_A_STALL_FRAMES = 2  # a sender that stalls breaks one frame, and finding the next may cost another
_PROMPT_RESTART_FRAMES = 2  # the old run's last whole frame and the one that it broke off


class Mode(NamedTuple):
    """What is fixed for a run."""

    modulation: str
    code: str
    code_rate: str
    is_pattern: bool


class Frame(NamedTuple):
    """What the rules need of a received frame."""

    number: int
    start: float  # by the input's clock, in the modem's samples
    period: int  # a frame's length, likewise
    last: bool
    mode: Mode
    capacity: int  # the most payload bytes that it can hold
    offset: int | None  # of its payload in the run's bytes; None if it failed its CRC
    size: int  # of its payload
    is_typed: bool = False  # its offset is then its packet's serial, which counts frames


class Span(NamedTuple):
    """Consecutive frames of one run: the run so far, or a part of it."""

    first: Frame
    latest: Frame
    latest_good: Frame | None
    lost: int  # frames between `first` and `latest` that were never seen
    seen: int
    is_packed: bool  # every frame up to `latest_good` was full, as when a file is sent

    @classmethod
    def of(cls, frame: Frame) -> "Span":
        is_good = frame.offset is not None
        is_full = not is_good or frame.last or frame.size == frame.capacity
        return cls(frame, frame, frame if is_good else None, 0, 1, is_full)

    def joined(self, later: "Span", seen_between: int = 0) -> "Span":
        """`seen_between` counts the failed frames in the gap whose numbers were misread; they are not lost."""
        lost = self.lost + later.lost + max(0, _numbers_between(self.latest, later.first) - seen_between)
        is_packed = self.is_packed and later.is_packed
        if self.latest_good and later.latest_good:
            is_packed &= _all_full_between(self.latest_good, later.latest_good)
        seen = self.seen + seen_between + later.seen
        return Span(self.first, later.latest, later.latest_good or self.latest_good, lost, seen, is_packed)

    def followed_by(self, frame: Frame) -> "Span | None":
        """The usual case of `is_same_run` and `joined`, quickly: a good frame right after a good one, in every way."""
        number, start, period, last, mode, _, offset, size, is_typed = self.latest
        if offset is None or last or is_typed or frame.is_typed or frame.mode is not mode:
            return None
        if (
            frame.number != number + 1
            or frame.offset != offset + size
            or abs(frame.start - start - period) > period / 4
        ):
            return None
        is_packed = self.is_packed and (frame.last or frame.size == frame.capacity)
        return Span(self.first, frame, frame, self.lost, self.seen + 1, is_packed)

    @property
    def has_start(self) -> bool:
        """Whether it begins with its run's first frame."""
        return self.first.number == 0 or (self.first.offset == 0 and not self.first.mode.is_pattern)


def is_same_run(run: Span, later: Span, is_named: bool) -> bool:
    """The surest evidence comes first. `is_named` says that the stream names its run, and has named no other."""
    before, after = run.latest, later.first
    if _payloads_conflict(run, later):
        return False
    if keeps_step(before, after):
        return True
    if is_named or (run.latest_good and run.latest_good.is_typed and (later.latest_good or not before.last)):
        return 0 < _step(before, after) < modem.FRAME_NUMBERS // 2
    if _has_ended(run, later) or before.mode != after.mode or not 0 < _step(before, after) <= _LONGEST_DROP_FRAMES:
        return False
    if _is_another_file(run, later):
        return False
    were_samples_dropped = _elapsed(before, after) < _step(before, after)
    return were_samples_dropped or _is_stall(run, later)


def keeps_step(before: Frame, after: Frame) -> bool:
    """Whether the numbers have advanced as the clock has: to the nearest frame, or closely to overrule `last`."""
    expected = _step(before, after) * after.period
    slack = (_JITTER_SAMPLES if before.last else after.period / 2) + _CLOCK_ERROR * expected
    return expected > 0 and abs(after.start - before.start - expected) < slack


def bytes_between(before: Frame, after: Frame) -> int:
    """The payload bytes that were sent between two good frames of one run."""
    assert before.offset is not None and after.offset is not None
    if after.mode.is_pattern:  # its offsets start again when the numbers wrap
        return _room_between(before, after)
    return (after.offset - before.offset - before.size) % _OFFSETS


def _payloads_conflict(run: Span, later: Span) -> bool:
    """Whether the good frames differ in mode, or lie more bytes apart than the frames between them can hold."""
    before, after = run.latest_good, later.latest_good
    if not (before and after):
        return False
    if (before.mode, before.is_typed) != (after.mode, after.is_typed):
        return True
    if after.is_typed:  # serials go on with the numbers, whatever silence lies between
        frames = ((after.offset or 0) - (before.offset or 0)) % _OFFSETS
        return not 0 < frames < _OFFSETS // 2 or frames % modem.FRAME_NUMBERS != _step(before, after)
    return bytes_between(before, after) > _room_between(before, after)


def _has_ended(run: Span, later: Span) -> bool:
    """On a failed frame of a payload, `last` is weaker evidence than the offset of a good frame after it."""
    final = run.latest
    return final.last and (final.offset is not None or final.mode.is_pattern or not later.latest_good)


def _is_another_file(run: Span, later: Span) -> bool:
    """Whether the later frames are too early in their file for their numbers, as when its start was missed."""
    if not (good := _good_frames_of_files(run, later)) or _all_full_between(*good):
        return False
    return _frames_sent_before(run, later) < max(_step(run.latest, later.first), _elapsed(run.latest, later.first))


def _is_stall(run: Span, later: Span) -> bool:
    """Samples were added: either the sender stalled, or it restarted and the new run's first frames were all missed."""
    spare_frames = _elapsed(run.latest, later.first) - _frames_sent_before(run, later)
    if spare_frames <= 0:  # there was no time for a restart
        return True
    are_few_missing = _numbers_between(run.latest, later.first) <= _LOST_IN_A_STALL_FRAMES
    return are_few_missing and spare_frames > _PROMPT_RESTART_FRAMES


def _frames_sent_before(run: Span, later: Span) -> int:
    """How many frames came before `later` in its own run, were that a new one: by a file's offset, else by number."""
    if not (good := _good_frames_of_files(run, later)):
        return later.first.number
    return (good[1].offset or 0) // later.first.capacity - _step(later.first, good[1])


def _good_frames_of_files(run: Span, later: Span) -> tuple[Frame, Frame] | None:
    """The latest good frame of each span, if both carry a file, whose offsets then count its frames."""
    are_files = run.is_packed and later.is_packed and not later.first.mode.is_pattern
    return (run.latest_good, later.latest_good) if are_files and run.latest_good and later.latest_good else None


def _step(before: Frame, after: Frame) -> int:
    return (after.number - before.number) % modem.FRAME_NUMBERS


def _numbers_between(before: Frame, after: Frame) -> int:
    return _step(before, after) - 1


def _elapsed(before: Frame, after: Frame) -> float:
    """In frames, by the input's clock."""
    return (after.start - before.start) / after.period


def _room_between(before: Frame, after: Frame) -> int:
    """The most bytes that the frames between these two can have carried."""
    return _numbers_between(before, after) * after.capacity


def _all_full_between(before: Frame, after: Frame) -> bool:
    return bytes_between(before, after) == _room_between(before, after)
