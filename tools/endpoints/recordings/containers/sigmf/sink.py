"""Writes SigMF. Marks become annotations, each reaching to the next, and a gap becomes a new capture."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from pathlib import Path

from tools.endpoints.base import Block, Fields, Metadata, StreamInfo, Warn

from ...formats import CF32, SampleFormat
from ...writer import RecordingSink
from .pair import FRAME_LABEL, is_frame, pair_to_write
from .writer import MetaWriter, describe

_STRETCHES_KEPT = 1024
_NOTES_AT_ONCE = 1024


class SigmfSink(RecordingSink):
    """An index counts the stream's samples, lost ones too. A place counts the samples in the file."""

    def __init__(self, path: Path, stored: SampleFormat | None, warn: Warn) -> None:
        data, self._meta_path = pair_to_write(path)
        super().__init__(data, stored or CF32, warn)
        self._meta: MetaWriter | None = None
        self._stretches: deque[tuple[int, int]] = deque(maxlen=_STRETCHES_KEPT)  # each one's index and place
        self._next_index = self._lost = 0
        self._marks: list[int] = []  # places, not yet annotated
        self._band_hz = (0.0, 0.0)

    def annotate(self, start_index: int, count: int, comment: str | None = None) -> None:
        if self._stretches:
            start = self._place_of(start_index)
            with self._plain_errors():
                self._note_frames([(start, start + count)], comment)

    def _start(self, info: StreamInfo | None) -> None:
        super()._start(info)
        self._source = (info and info.metadata) or Metadata()
        self._captures = deque(self._source.captures)  # the source's, which are not yet written
        self._capture = self._captures.popleft()[1] if self._captures else {}  # the one in force
        self._first_global_index = self._capture.get("core:global_index", 0)
        self._frequencies = deque([(0, self._source.frequency_at(0))], _STRETCHES_KEPT)  # from each place on
        self._notes = iter(self._source.annotations())
        self._next_note = next(self._notes, None)
        described = describe(self._stored, info, self._gain or 1.0)
        self._meta = MetaWriter(self._meta_path, described, {"core:sample_start": 0} | self._capture)

    def _describe(self, block: Block) -> None:
        place = self._written - len(block.samples)
        self._band_hz = block.info.band_hz or (-block.info.sample_rate_hz / 2, block.info.sample_rate_hz / 2)
        if not self._stretches or block.index != self._next_index:
            self._start_stretch(block.index, place)
        while self._captures and self._captures[0][0] < block.end:
            index, self._capture = self._captures.popleft()
            self._add_capture(index, self._capture)
        self._next_index = block.end
        self._marks += [max(0, place + mark - block.index) for mark in block.marks]
        self._end_frames(None)

    def _start_stretch(self, index: int, place: int) -> None:
        if place:
            self._lost += max(0, index - self._next_index)
            self._end_frames(place)
        if len(self._stretches) == _STRETCHES_KEPT:
            self._add_annotations(self._their_notes(self._stretches[1][1]))
        self._stretches.append((index, place))
        if place:
            is_theirs = self._captures and self._captures[0][0] <= index
            while self._captures and self._captures[0][0] <= index:
                self._capture = self._captures.popleft()[1]
            kept = {key: value for key, value in self._capture.items() if is_theirs or key != "core:datetime"}
            self._add_capture(index, kept | {"core:global_index": None})

    def _add_capture(self, index: int, fields: Fields) -> None:
        assert self._meta is not None
        place = self._place_of(index)
        capture = {"core:sample_start": place} | fields
        if "core:global_index" in capture:
            capture["core:global_index"] = self._first_global_index + place + self._lost
        self._meta.add_capture(capture)
        if (frequency_hz := self._source.frequency_at(index)) != self._frequencies[-1][1]:
            self._frequencies.append((place, frequency_hz))

    def _place_of(self, index: int) -> int:
        earlier = (stretch for stretch in reversed(self._stretches) if stretch[0] <= index)
        first_index, place = next(earlier, self._stretches[0])
        return int(max(0, place + index - first_index))

    def _end_frames(self, end: int | None) -> None:
        """Annotate each frame whose end is known; `end` cuts off the open one."""
        edges = self._marks if end is None else [*self._marks, end]
        self._marks = self._marks[-1:] if end is None else []
        self._note_frames(pairwise(edges), None)

    def _note_frames(self, spans: Iterable[tuple[int, int]], comment: str | None) -> None:
        """SigMF wants annotations in the order of their starts, so the source's go in between."""

        def notes() -> Iterator[Fields]:
            for start, end in spans:
                if (count := int(min(end, self._written) - start)) > 0:
                    yield from self._their_notes(start)
                    yield self._frame_note(int(start), count) | ({"core:comment": comment} if comment else {})

        self._add_annotations(notes())

    def _frame_note(self, start: int, count: int) -> Fields:
        """Viewers draw a box only if it has edges, which are radio frequencies where the capture has one."""
        centre_hz = next((hz for place, hz in reversed(self._frequencies) if place <= start), self._frequencies[0][1])
        return {
            "core:sample_start": start,
            "core:sample_count": count,
            "core:freq_lower_edge": centre_hz + self._band_hz[0],
            "core:freq_upper_edge": centre_hz + self._band_hz[1],
            "core:label": FRAME_LABEL,
        }

    def _their_notes(self, last_place: int) -> Iterator[Fields]:
        while self._next_note and (place := self._place_of(self._next_note[0])) <= last_place:
            if not is_frame(self._next_note[1]):  # those come as marks
                yield self._next_note[1] | {"core:sample_start": place}
            self._next_note = next(self._notes, None)

    def _add_annotations(self, notes: Iterator[Fields]) -> None:
        assert self._meta is not None
        while batch := list(islice(notes, _NOTES_AT_ONCE)):
            self._meta.add_annotations(batch)

    def _finish(self) -> None:
        if self._meta and self._stretches:
            self._end_frames(self._written)
            self._add_annotations(self._their_notes(self._written))
        if self._meta:
            self._meta.close()
