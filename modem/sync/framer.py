"""Cuts a stream into frames.

A frame leaves once a later header confirms its number and place. Frames whose own header was lost to a fade wait for
that too, so a transmitter that stops or restarts never yields frames of noise or frames with the wrong number.
Every decision rests on absolute sample positions, so it does not matter how the input is cut.
"""

import math
from typing import NamedTuple

import numpy as np

from ..coding.header import Header
from ..filters import MatchedFilter
from ..settings import HEADER_BINS, SAMPLES_PER_BIN, Waveform
from ..simd import kernel
from .lock import Lock
from .preamble import PreambleReader, Reading
from .search import SyncSearch

_LONGEST_FADE_FRAMES = 64
_LOOK_BACK_FRAMES = 16
_PATIENCE_FRAMES = 2  # with the sync word in place, an unreadable header starts no search for this long
_LARGEST_SAMPLE = 1e15


class Cut(NamedTuple):
    header: Header
    start_sample: int
    body: np.ndarray
    noise_variance: float
    carrier: float  # cycles a sample
    step: float  # samples a bin
    suspect: bool  # the next frame was not where it should be: samples may be missing inside this one


class Framer:
    def __init__(self, waveform: Waveform, match: MatchedFilter) -> None:
        self._body_bins, self._match = waveform.body_bins, match
        self._reader = PreambleReader(waveform)
        self._search = SyncSearch(waveform, self._reader.match)
        self._period = waveform.frame_samples
        self._gap = SAMPLES_PER_BIN * waveform.gap_bins
        self._body_offset_bins = 2 * waveform.chirp_bins + HEADER_BINS + waveform.gap_bins
        self._look_ahead = self._search.reach_samples + SAMPLES_PER_BIN * self._reader.length
        self._buffer = np.zeros(4 * self._period, np.complex64)
        self._origin = self._end = 0  # absolute positions of the buffer's first sample and of the input's end
        self._restart()

    def _restart(self) -> None:
        self.lock: Lock | None = None
        self._missed = 0
        self._origin = self._cursor = self._end  # the search goes on from the cursor
        self._free_from = self._end - self._gap - 1.0  # no frame before here is still to be reported
        self._cuts: list[Cut] = []

    def process(self, samples: np.ndarray) -> list[Cut]:
        self._append(samples)
        self._run(self._end)
        cuts, self._cuts = self._cuts, []
        return cuts

    def flush(self) -> list[Cut]:
        self._run(self._end + self._period + self._look_ahead, final=True)
        if self.lock:
            self._release(self.lock)
        cuts = self._cuts
        self._restart()
        return cuts

    def _append(self, samples: np.ndarray) -> None:
        if self._end - self._origin + samples.size > self._buffer.size:
            needed = int(self.lock.position) if self.lock else self._cursor - _LOOK_BACK_FRAMES * self._period
            keep_from = min(self._end, max(self._origin, needed - self._period - self._look_ahead))
            kept = self._samples[keep_from - self._origin :]
            if 2 * (kept.size + samples.size) > self._buffer.size:
                self._buffer = np.empty(2 * (kept.size + samples.size), np.complex64)
            self._buffer[: kept.size] = kept
            self._origin = keep_from
        _copy_finite(samples.view(np.float32), self._buffer[self._end - self._origin :].view(np.float32))
        self._end += samples.size

    @property
    def _samples(self) -> np.ndarray:
        return self._buffer[: self._end - self._origin]

    def _run(self, available: int, final: bool = False) -> None:
        while True:
            lock = self.lock
            if lock is None:
                if self._cursor + self._period + self._look_ahead > available:
                    return
                self._search_until(self._cursor + self._period)
            elif lock.header.last:
                if lock.position_of(1) + self._match.reach_samples > available:
                    return
                self._release(lock)
            else:
                expected = lock.position_of(self._missed + 1)
                if expected + self._look_ahead > available or (final and expected > self._end):
                    return
                self._follow(lock, expected)

    def _follow(self, lock: Lock, expected: float) -> None:
        frames = self._missed + 1
        reading = self._reader.read(self._preamble(expected, lock.carrier, lock.swapped))
        if reading.header and self._continues(lock, reading.header, frames):
            self._confirm(lock, frames, reading)
        elif reading.sync_present and frames <= _PATIENCE_FRAMES:
            self._missed, self._cursor = frames, int(expected) + SAMPLES_PER_BIN * self._body_offset_bins
        elif not self._search_until(int(expected) + self._period // 16):
            self._missed = frames
            if frames == _LONGEST_FADE_FRAMES:
                self._release(lock)

    @staticmethod
    def _continues(lock: Lock, header: Header, frames: int) -> bool:
        return header[:-1] == lock.header.moved(frames)[:-1]

    def _confirm(self, lock: Lock, frames: int, reading: Reading) -> None:
        header = lock.header
        lock.advance(frames, reading)
        for later in range(frames):
            self._cut(lock, later - frames, header.moved(later), suspect=False)
        self._hold(lock)

    def _hold(self, lock: Lock) -> None:
        self.lock, self._missed = lock, 0
        self._cursor = int(lock.position) + SAMPLES_PER_BIN * self._body_offset_bins

    def _search_until(self, stop: int) -> bool:
        """Look for a header from the cursor on, and lock to it."""
        start, self._cursor = self._cursor, max(self._cursor, stop)
        if stop <= start:
            return False
        for sample, carrier, swapped in self._search.candidates(self._samples, start - self._origin, stop - start):
            position = sample + self._origin
            reading = self._reader.read(self._preamble(position, carrier, swapped))
            old = self.lock
            if reading.header is None or position < (old.position + self._gap if old else self._free_from):
                continue
            position += SAMPLES_PER_BIN * reading.delay_bins
            if old:
                frames = round((position - old.position) / old.period)
                slip = position - old.position_of(frames)
                same_carrier = abs(carrier - old.carrier) < 0.004 and swapped == old.swapped
                if frames and self._continues(old, reading.header, frames) and abs(slip) < self._gap and same_carrier:
                    self._confirm(old, frames, reading._replace(delay_bins=slip / SAMPLES_PER_BIN, carrier=0.0))
                    return True
                self._release(old, before=position)
            self._acquire(Lock(position, self._period, carrier + reading.carrier / SAMPLES_PER_BIN, swapped, reading))
            return True
        return False

    def _acquire(self, lock: Lock) -> None:
        """Start from the earliest frame before this one that is still there, though its header was not readable."""
        earliest = 0
        for back in range(1, _LOOK_BACK_FRAMES):
            if lock.position_of(-back) < self._free_from:
                break
            if self._is_there(lock, -back, lock.header.moved(-back)):
                earliest = back
        for back in range(earliest, 0, -1):
            self._cut(lock, -back, lock.header.moved(-back), suspect=False)
        self._hold(lock)

    def _release(self, lock: Lock, before: float = math.inf) -> None:
        """Give up the lock, with the frames since its last header that correlation still finds."""
        headers = [lock.header]
        for later in range(1, self._missed + 1):
            if lock.position_of(later) > before - self._period / 2:
                break
            for header in (lock.header.moved(later), lock.header.moved(later)._replace(last=True)):
                if self._is_there(lock, later, header):
                    headers += [lock.header.moved(i) for i in range(len(headers), later)] + [header]
                    break
        for later, header in enumerate(headers):
            # A frame is whole once its window has all but closed.
            if lock.position_of(later + 1) - 3 * self._gap <= self._end:
                self._cut(lock, later, header, suspect=later == len(headers) - 1 and not header.last)
        self._free_from = lock.position_of(len(headers) - 1) + SAMPLES_PER_BIN * self._body_offset_bins
        self.lock, self._missed = None, 0

    def _is_there(self, lock: Lock, later: int, header: Header) -> bool:
        return self._reader.carries(self._preamble(lock.position_of(later), lock.carrier, lock.swapped), header)

    def _preamble(self, position: float, carrier: float, swapped: bool) -> np.ndarray:
        reader = self._reader
        return reader.match(self._samples, position - self._origin, reader.length, SAMPLES_PER_BIN, carrier, swapped)

    def _cut(self, lock: Lock, later: int, header: Header, suspect: bool) -> None:
        position, step = lock.position_of(later), lock.step
        start = position + self._body_offset_bins * step - self._origin
        body = self._match(self._samples, start, self._body_bins, step, lock.carrier, lock.swapped)
        mark = max(0, round(position - self._gap))
        self._cuts.append(Cut(header, mark, body, lock.noise_variance, lock.carrier, step, suspect))


@kernel
def _copy_finite(source: np.ndarray, target: np.ndarray) -> None:
    """NaN, infinite and absurd values become zero."""
    for i in range(source.size):
        target[i] = source[i] if abs(source[i]) < np.float32(_LARGEST_SAMPLE) else np.float32(0)
