"""Samples in, frames out."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .arguments import as_samples, as_waveform
from .codes import rates
from .codes.base import Code
from .detector import Captures, Detector, Findings
from .framing.header import Header, Mode
from .framing.packets import TypedPacket
from .framing.sync.cuts import Cut, Stretch, stretches_of
from .framing.sync.framer import Framer, State
from .framing.sync.rays import RaySource
from .framing.sync.vouching import Vouching
from .received_frame import ReceivedFrame
from .schemes.base import BodyReceiver
from .schemes.table import load_receiver
from .schemes.zak.estimators.base import Estimator
from .settings import SAMPLES_PER_BIN, Waveform, body_sizes
from .transmitter import Transmitter
from .turbo import Pass

_BATCH_FRAMES, _MOST_BATCH_SAMPLES = 128, 1 << 19  # frames go together to share the cost of calls
JOBS_A_WORKER = 2
kind_of = attrgetter(*(f"header.{name}" for name in (*Mode._fields, "is_pattern")))

Decoded = list[tuple[Cut, ReceivedFrame]]


class Order(NamedTuple):
    """What it takes to decode frames of one kind."""

    header: Header  # of the first
    numbers: list[int]
    noise_variances: list[float]
    stretches: list[Stretch]

    def captures(self, ray_source: RaySource) -> Captures:
        """With each body through the matched filter."""
        bodies = [body for stretch in self.stretches for body in ray_source.sample_frames(*stretch)]
        return Captures(self.numbers, bodies, self.noise_variances)


class Job(Protocol):
    """Frames that are with a worker."""

    def done(self) -> bool: ...

    def result(self) -> Decoded: ...


class Receiver:
    """Finds and decodes frames in samples at `waveform.sample_rate_hz`. Modulation, code and rate come from the air.

    `receiver` is the channel estimator: "turbo", "wiener", "paths", "readoff", or your own `Estimator` as an instance
    or as "MODULE:CLASS". `codec` is "native", "sionna" or your own `Code`. `workers` counts the threads that decode.
    The attribute `swapped_iq` says whether the latest frame had I and Q swapped.

    To compile its kernels, it runs estimator and code once on a frame of its own making.
    """

    def __init__(
        self, waveform: Waveform, receiver: str | Estimator = "turbo", codec: str | Code = "native", workers: int = 1
    ) -> None:
        as_waveform(waveform).require_streamable()
        self._body_receiver: BodyReceiver[Any] = load_receiver(waveform, receiver)
        if self._body_receiver.needs_true_paths:
            raise ValueError("the perfect receiver needs the true paths, so it is for sweeps; use turbo")
        self._waveform, self._codec, self._workers = waveform, codec, workers
        detector = Detector(waveform, self._body_receiver, codec)
        if not detector.coding.packets.capacity:
            raise ValueError("no room for data: under this code a frame holds only its framing; use a larger grid")
        self._detectors: dict[Mode, Detector | None] = {Mode.of(waveform): detector}
        self._framer = Framer(waveform, self._body_receiver.ray_source)
        self._vouching = Vouching[ReceivedFrame](waveform.frame_samples)
        self._pool = ThreadPoolExecutor(workers) if workers > 1 else None
        self._batch_samples = min(_BATCH_FRAMES * waveform.frame_samples, _MOST_BATCH_SAMPLES)
        self._job_frames = max(1, self._batch_samples * 3 // 4 // waveform.frame_samples)
        self._jobs: deque[Job] = deque()
        self._waiting: list[Cut] = []
        self._sample_rate_hz = waveform.sample_rate_hz
        self._expansion = body_sizes(waveform).bandwidth_expansion * body_sizes(waveform).time_expansion
        self.swapped_iq = False
        self._warm_up(detector)

    def _warm_up(self, detector: Detector) -> None:
        """Compile or load every kernel before samples queue up. A wrong frame number takes the turbo loop too."""
        bins = self._framer.rehearse(Transmitter(self._waveform).send_pattern(3))
        detector.detect(Captures([1], [bins], [self._waveform.data_power / 100]))

    @property
    def locked(self) -> bool:
        """Whether it is following a run of frames."""
        return self._framer.state in (State.TRACKING, State.COASTING)

    def process(self, samples: ArrayLike, *, wait: bool = True) -> list[ReceivedFrame]:
        """Take the next complex `samples`, at any gain, and return the frames that they complete.

        With several workers and without `wait`, frames still in work come from a later call, `drain` or `flush`.
        """
        samples = as_samples(samples)
        batches = round(samples.size / self._batch_samples)
        frames: list[ReceivedFrame] = []
        for piece in np.array_split(samples, batches) if batches > 1 else [samples]:
            self._waiting += self._framer.process(piece)
            if self._pool is None:
                frames += self._collect()
            elif len(self._waiting) >= self._job_frames:
                frames += self._collect_jobs(JOBS_A_WORKER * self._workers - 1)
                self._submit()
        if wait or self._pool is None:
            return frames + self._collect()
        frames += self._collect_jobs(JOBS_A_WORKER * self._workers)
        if self._waiting and len(self._jobs) < self._workers:
            self._submit()
        return frames

    def drain(self) -> list[ReceivedFrame]:
        """Every whole frame still held. Call it when the input pauses; the lock stays, and the stream may go on."""
        self._waiting += self._framer.drain()
        return self._collect() + self._vouching.drain()

    def flush(self) -> list[ReceivedFrame]:
        """The frames still held. Call it at the end of the stream, and wherever samples are known to be missing."""
        self._waiting += self._framer.flush()
        return self._collect() + self._vouching.drain()

    def _submit(self) -> None:
        self._jobs.append(self._start(self._waiting))
        self._waiting = []

    def _start(self, cuts: list[Cut]) -> Job:
        assert self._pool
        return self._pool.submit(self._decode, cuts)

    def _collect(self) -> list[ReceivedFrame]:
        """Finish all work. This thread decodes what no worker has been given."""
        cuts, self._waiting = self._waiting, []
        decoded = self._decode(cuts)
        return self._collect_jobs(0) + self._vouch(decoded)

    def _collect_jobs(self, left_in_work: int) -> list[ReceivedFrame]:
        frames = []
        while self._jobs and (len(self._jobs) > left_in_work or self._jobs[0].done()):
            frames += self._vouch(self._jobs.popleft().result())
        return frames

    def _vouch(self, decoded: Decoded) -> list[ReceivedFrame]:
        for cut, frame in decoded:
            if cut.confirmed or frame.ok:
                self.swapped_iq = cut.aim.swapped
        return [ready for cut, frame in decoded for ready in self._vouching.add(cut, frame, frame.ok)]

    def _detector(self, mode: Mode) -> Detector | None:
        if mode not in self._detectors:
            waveform = self._waveform.model_copy(update=mode._asdict())
            has_room = rates.has_rate(mode.code, mode.code_rate) and waveform.payload_bytes > 0
            self._detectors[mode] = Detector(waveform, self._body_receiver, self._codec) if has_room else None
        return self._detectors[mode]

    def _decode(self, cuts: list[Cut]) -> Decoded:
        frames: Decoded = []
        for _, group in groupby(cuts, kind_of):
            alike = list(group)
            if detector := self._detector(Mode.of(alike[0].header)):
                frames += zip(alike, self._detect(detector, alike), strict=True)
        return frames

    def _detect(self, detector: Detector, cuts: list[Cut]) -> Iterator[ReceivedFrame]:
        findings, first = self._examine(detector, order_of(cuts))
        receiver, symbols = self._body_receiver, first.symbols.reshape(len(cuts), -1)
        arrays = (
            (symbols[i], partial(_response, receiver, first, i), first.llrs[i], partial(_grid, receiver, first, i))
            for i in range(len(cuts))
        )
        return self._frames(cuts, findings, arrays)

    def _examine(self, detector: Detector, order: Order) -> tuple[Findings, Pass]:
        return detector.examine(order.captures(self._body_receiver.ray_source), order.header.is_pattern)

    def _frames(
        self,
        cuts: list[Cut],
        findings: Findings,
        arrays: Iterable[tuple],
        kind: Callable[..., ReceivedFrame] = ReceivedFrame,
    ) -> Iterator[ReceivedFrame]:
        """`arrays` has each frame's symbols, response, LLRs and grid."""
        for cut, own, packet, errors, signal, noise, passes, paths in zip(cuts, arrays, *findings, strict=True):
            header, typed = cut.header, packet if isinstance(packet, TypedPacket) else None
            offset, payload = (0, b"") if typed else packet or (None, b"")
            yield kind(
                header.number,
                packet is not None,
                cut.start_sample,
                header.is_pattern,
                header.last,
                payload,
                offset,
                header.modulation,
                header.code_rate,
                *errors,
                signal,
                noise * self._expansion,
                cut.aim.carrier * self._sample_rate_hz,
                (cut.aim.step / SAMPLES_PER_BIN - 1) * 1e6,
                passes,
                paths,
                *own,
                header.code,
                header.scheme,
                typed,
            )


def order_of(cuts: list[Cut]) -> Order:
    numbers, noise_variances = [cut.header.number for cut in cuts], [cut.noise_variance for cut in cuts]
    return Order(cuts[0].header, numbers, noise_variances, stretches_of(cuts))


def _response(receiver: BodyReceiver[Any], first: Pass, frame: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return receiver.response(first.bodies[frame], first.estimates, frame)


def _grid(receiver: BodyReceiver[Any], first: Pass, frame: int) -> np.ndarray:
    return receiver.grid(first.bodies[frame])
