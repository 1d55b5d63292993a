"""Gives a radio's samples their indices, so that an overflow becomes a gap."""

_UNKNOWN_GAP_SAMPLES = 1  # rx copes with a gap that is stated too short; one too long looks like a new run
_EXACT_STAMPS_TRUSTED = 8  # some drivers stamp by the computer's clock, or give all pieces of a buffer one stamp
_LONGEST_GAP_S = 3600.0  # a longer step is the radio's clock being set


class Timeline:
    def __init__(self, rate_hz: float) -> None:
        self.overflows = 0
        self._rate_hz = rate_hz
        self._index = 0
        self._latest: tuple[int, int] | None = None  # the last transfer's timestamp in ns, and its samples
        self._exact_stamps = 0  # in a row
        self._is_gap_due = False

    def note_overflow(self) -> None:
        """Reports with no gap between them are of one overflow."""
        self.overflows += not self._is_gap_due
        self._is_gap_due = True

    def place(self, count: int, time_ns: int | None) -> int:
        """The index of the first of the next `count` samples."""
        if gap := self._gap_before(time_ns):
            self.note_overflow()
            self._is_gap_due = False
        self._latest = None if time_ns is None else (time_ns, count)
        self._index += gap + count
        return self._index - count

    def _gap_before(self, time_ns: int | None) -> int:
        if time_ns is not None and self._latest:
            skipped = round((time_ns - self._latest[0]) * 1e-9 * self._rate_hz) - self._latest[1]
            if abs(skipped) <= 1:  # a driver may report an overflow before the samples that it still holds
                self._exact_stamps += 1
                return 0
            is_trusted = self._exact_stamps >= _EXACT_STAMPS_TRUSTED
            if 0 < skipped < _LONGEST_GAP_S * self._rate_hz and (is_trusted or self._is_gap_due):
                return skipped
            self._exact_stamps = 0
        return _UNKNOWN_GAP_SAMPLES if self._is_gap_due else 0
