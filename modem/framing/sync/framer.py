"""Cuts a stream into frames. It is always in one of four states:

    SEARCHING     Nothing is known. A sync word with a header leads to TRACKING, and one without to IDENTIFYING.
    IDENTIFYING   Frames come in step, but their numbers are unknown. Their headers are summed until one can be read.
    TRACKING      Each frame is cut where the lock expects it, as soon as its samples are in.
    COASTING      The last frame did not show the expected header. Frames are still cut wherever a pilot shows, since
                  their CRC can vouch for them, and the samples between are searched in case the frames have moved.

Whenever a header names a new run, the framer goes back to the earliest frame of it that is still there. Every decision
rests on sample positions alone, so it does not matter how the input is cut.
"""

import math
from enum import Enum, auto

import numpy as np

from modem.settings import HEADER_BINS, SAMPLES_PER_BIN, Waveform

from ..header import Header
from ..slots import body_start
from .cuts import Cut
from .history import History
from .lock import Lock
from .rays import RaySource
from .search import SyncSearch
from .sighting import Aim, Sampler, Sighting

_LONGEST_FADE_FRAMES = 64
_PATIENCE_FRAMES = 4  # without a sync word, while identifying or looking back
_LOOK_BACK_FRAMES = 32  # two of the header sum's blocks


class State(Enum):
    SEARCHING = auto()
    IDENTIFYING = auto()
    TRACKING = auto()
    COASTING = auto()


class _NeedsInputError(Exception):
    """Ends a step before it has changed anything, so that it can be taken again."""


class Framer:
    def __init__(self, waveform: Waveform, ray_source: RaySource) -> None:
        self._waveform, self._history = waveform, History()
        self._sampler = Sampler(waveform, ray_source, self._history)
        self._search = SyncSearch(waveform, self._sampler.reader.match)
        self._period, self._gap = waveform.frame_samples, SAMPLES_PER_BIN * waveform.gap_bins
        self._body_offset = SAMPLES_PER_BIN * self._sampler.body_offset_bins
        self._body_bins = waveform.body_bins
        self._frame_reach = self._period + max(ray_source.reach_samples, self._sampler.reader.match.reach_samples)
        faint_tail = SAMPLES_PER_BIN * ray_source.faint_bins
        self._whole_frame = self._period - self._gap - max(2 * self._gap, faint_tail)
        self._search_samples = max(self._period // 2, self._period - 2 * self._search.reach_samples)
        self._earlier_samples = 0  # those before the last flush
        self._start_stretch()

    def _start_stretch(self) -> None:
        self._earlier_samples += self._history.end
        self._history.clear()
        self.lock: Lock | None = None
        self._cursor = 0  # the search goes on from here
        self._free_from = -self._gap - 1.0  # no run starts before here that is still to be found
        self._awaited = 0.0  # no step can be taken until the input reaches here
        self._paused = self._in_step = False
        self._cuts: list[Cut] = []

    @property
    def state(self) -> State:
        if self.lock is None:
            return State.SEARCHING
        if self.lock.header is None:
            return State.IDENTIFYING
        return State.COASTING if self.lock.missed else State.TRACKING

    def process(self, samples: np.ndarray) -> list[Cut]:
        oldest = max(self._free_from, self._cursor - (_LOOK_BACK_FRAMES + 1) * self._period)
        oldest = min(oldest, self.lock.position) if self.lock else oldest
        self._history.append(samples, int(oldest) - self._frame_reach - self._search.reach_samples)
        return self._run() if self._history.end >= self._awaited else []

    def drain(self) -> list[Cut]:
        """The frames that are whole, though the filters' tails are still to come. The stream may go on."""
        self._paused = True
        cuts = self._run()
        self._paused, self._awaited = False, 0
        return cuts

    def flush(self) -> list[Cut]:
        cuts = self.drain()
        self._start_stretch()
        return cuts

    def rehearse(self, frames: np.ndarray) -> np.ndarray:
        """Compile the kernels on three clean frames, one with its header wiped, and forget them. Returns a body."""
        damaged = frames.copy()
        body = self._waveform.lead_samples + self._period + self._body_offset
        damaged[body - SAMPLES_PER_BIN * HEADER_BINS : body] = 0  # the second frame's header
        self.process(damaged)
        self.flush()
        self._earlier_samples = 0
        return self._sampler.ray_source.sample(frames, body_start(self._waveform), SAMPLES_PER_BIN, 0.0, False)

    def _run(self) -> list[Cut]:
        try:
            while True:
                self._step()
        except _NeedsInputError:
            cuts, self._cuts = self._cuts, []
            return cuts

    def _step(self) -> None:
        lock = self.lock
        if lock is None:
            self._search_on(math.inf, trust_sync=True)
        elif lock.missed and self._cursor < lock.position - self._body_offset - 1:
            self._search_on(lock.position - self._body_offset, trust_sync=True)
        elif self._paused and not self._has_frame_at(lock.position):
            self._require(self._cursor + self._whole_frame)
            self._search_on(math.inf, trust_sync=False)  # after lost samples, the frame comes early
        elif lock.header is None:
            self._identify(lock)
        elif lock.missed or not self._track_routine(lock, lock.header):
            self._track(lock, lock.header)

    # The states

    def _search_on(self, limit: float, trust_sync: bool) -> None:
        """Search the next stretch, up to `limit` at most."""
        stop = int(min(self._cursor + self._search_samples, limit))
        if not self._acquire(stop, trust_sync):
            self._require(stop + self._search.reach_samples)  # in a pause, what comes later may complete a sync word
            self._cursor = max(self._cursor, stop)

    def _identify(self, lock: Lock) -> None:
        sighting = self._sight(lock.aim, lock)
        if not sighting.header and self._has_moved(sighting):
            return
        if not self._start_run(sighting, lock):
            if sighting.has_sync:
                lock.follow(sighting)
            self._go_on(lock, found=sighting.has_sync, patience=_PATIENCE_FRAMES)

    def _track_routine(self, lock: Lock, expected: Header) -> bool:
        """What `_track` would do with the next frames that need no survey, for all at once. False if there are none."""
        if not (aims := lock.routine_aims(self._history.end - self._frame_reach)):
            return False
        noise_variances = lock.pass_routine(self._sampler.reader.read_expected(self._sampler.preambles(aims), expected))
        if not (aims := aims[: len(noise_variances)]):
            return False
        self._cut(expected, aims, noise_variances, confirmed=True)
        lock.header_sum.clear()
        self._free_from = max(self._free_from, aims[-1].position + self._body_offset)
        self._cursor = max(self._cursor, int(aims[-1].position) + self._body_offset)
        return True

    def _track(self, lock: Lock, expected: Header) -> None:
        sighting = self._sight(lock.aim, lock)
        header = sighting.confirm(expected)
        if header is None and ((not sighting.header and self._has_moved(sighting)) or self._start_run(sighting, lock)):
            return
        aim, in_step = lock.follow(sighting) if header or sighting.has_sync else (lock.aim_at(sighting), True)
        self._in_step &= in_step
        if header or sighting.has_pilot:
            noise_variance = lock.noise_variance or sighting.reading.noise_variance
            self._cut(header or expected, [aim], [noise_variance], confirmed=header is not None)
        if header:
            lock.header_sum.clear()
            self._free_from = max(self._free_from, lock.position + self._body_offset)
        self._go_on(lock, found=header is not None, patience=_LONGEST_FADE_FRAMES)
        if header and header.last:
            self.lock = None

    def _go_on(self, lock: Lock, found: bool, patience: int) -> None:
        self._cursor = max(self._cursor, int(lock.position) + self._body_offset)
        lock.missed = 0 if found else lock.missed + 1
        lock.advance()
        if lock.missed == patience:
            self.lock = None

    # Finding a run

    def _has_moved(self, sighting: Sighting) -> bool:
        """Search up to and around a frame that is not as expected, and lock to whatever is found."""
        return self._acquire(int(sighting.aim.position) + self._body_offset, trust_sync=not sighting.has_sync)

    def _acquire(self, stop: int, trust_sync: bool) -> bool:
        """Lock to the first frame from the cursor up to `stop`. With `trust_sync`, its header may be unreadable."""
        if not self._paused:
            self._require(stop + self._search.reach_samples)
        origin = self._history.start
        for guesses in self._search.find(self._history.samples, self._cursor - origin, stop - self._cursor):
            aims = [guess._replace(position=guess.position + origin) for guess in guesses]
            sighting = max((self._sight(aim) for aim in aims), key=lambda each: each.sync_evidence)
            if sighting.aim.position < self._free_from or not (sighting.header or (trust_sync and sighting.has_sync)):
                continue
            lock = Lock(self._waveform, sighting.aim, None)
            if not self._start_run(sighting, lock):
                lock.follow(sighting)
                self.lock = lock
                self._go_on(lock, found=True, patience=_PATIENCE_FRAMES)
            return True
        return False

    def _start_run(self, sighting: Sighting, lock: Lock) -> bool:
        """Start to track the run of this frame, if its header can be read, alone or with those before, and is news."""
        lock.header_sum.add(sighting.header_turns)
        header = sighting.header or (lock.header_sum.read() if sighting.has_sync else None)
        if header is None or header.moved(0) == lock.header or sighting.aim.position < self._free_from:
            return False
        aim, frames = self._look_back(sighting.centred_aim, header)
        self.lock, self._in_step = Lock(self._waveform, aim, header.moved(-frames)), False
        self._free_from = sighting.aim.position + self._body_offset
        self._cursor = max(self._cursor, int(self._free_from))
        return True

    def _look_back(self, aim: Aim, header: Header) -> tuple[Aim, int]:
        """The aim at the earliest frame of this run that is still there, and how many frames back that is."""
        earliest = aim, 0
        for frames in range(1, _LOOK_BACK_FRAMES):
            aim = aim._replace(position=aim.position - self._period)
            if aim.position < self._free_from or frames - earliest[1] > _PATIENCE_FRAMES:
                break
            sighting = self._sight(aim)
            if sighting.confirm(header.moved(-frames)):
                aim = aim._replace(position=sighting.extent.arrival)
            elif sighting.header:
                break
            elif not sighting.has_pilot or frames - earliest[1] > 1:
                continue
            earliest = aim, frames
        return earliest

    # Samples

    def _require(self, position: float) -> None:
        if self._history.end < position:
            self._awaited = position
            raise _NeedsInputError

    def _has_frame_at(self, position: float) -> bool:
        return position + self._whole_frame <= self._history.end

    def _sight(self, aim: Aim, lock: Lock | None = None) -> Sighting:
        self._require(aim.position + (self._whole_frame if self._paused else self._frame_reach))
        if lock is None:
            return Sighting(self._sampler, aim)
        return Sighting(self._sampler, aim, lock.carrier_trust, lock.header, lock.may_be_decoded_quickly)

    def _cut(self, header: Header, aims: list[Aim], noise_variances: list[float], confirmed: bool) -> None:
        """Frames in a row, whose aims differ only in position and carrier. The first has this `header`."""
        history, to_body = self._history, self._sampler.body_offset_bins * aims[0].step
        reach = self._sampler.ray_source.reach_samples + 1
        first = max(history.start, int(aims[0].position + to_body) - reach)
        stop = int(aims[-1].position + to_body + self._body_bins * aims[0].step) + reach
        samples = history.samples[first - history.start : stop - history.start]
        for aim, variance in zip(aims, noise_variances, strict=True):
            start = self._earlier_samples + max(0, round(aim.position - self._gap))
            place = aim.position + to_body - first
            self._cuts.append(Cut(header, start, samples, place, variance, aim, confirmed, self._in_step))
            header, self._in_step = header.moved(1), True
