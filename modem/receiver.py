"""Samples in, frames out."""

import threading
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import as_samples, as_waveform
from .codes import rates
from .codes.base import Code
from .detector import BitErrors, Capture, Detection, Detector
from .framing.header import Mode
from .framing.packets import TypedPacket
from .framing.sync.framer import Cut, Framer, State
from .framing.sync.vouching import Vouching
from .kernels.turns import taking
from .plugins import PART_NAME
from .received_frame import ReceivedFrame
from .schemes.base import BodyReceiver
from .schemes.table import load_receiver
from .schemes.zak.estimators.base import Estimator
from .settings import SAMPLES_PER_BIN, Waveform, body_sizes
from .transmitter import Transmitter

_BATCH_FRAMES = 16
_JOB_FRAMES = 64  # for a worker: each job pays for several handovers of the GIL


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
        # A user's part may run long without the GIL, and would not hand the turn over.
        is_built_in = isinstance(codec, str) and isinstance(receiver, str) and not PART_NAME.fullmatch(receiver)
        self._turn = threading.Lock() if workers > 1 and is_built_in else None
        self._jobs: deque[Future[list[tuple[Cut, ReceivedFrame]]]] = deque()
        self._waiting: list[Cut] = []
        self._sample_rate_hz = waveform.sample_rate_hz
        self._expansion = body_sizes(waveform).bandwidth_expansion * body_sizes(waveform).time_expansion
        self.swapped_iq = False
        self._warm_up(detector)

    def _warm_up(self, detector: Detector) -> None:
        """Compile or load every kernel before samples queue up. A wrong frame number takes the turbo loop too."""
        bins = self._framer.rehearse(Transmitter(self._waveform).send_pattern(3))
        detector.detect([Capture(1, bins, self._waveform.data_power / 100)])

    @property
    def locked(self) -> bool:
        """Whether it is following a run of frames."""
        return self._framer.state in (State.TRACKING, State.COASTING)

    def process(self, samples: ArrayLike, *, wait: bool = True) -> list[ReceivedFrame]:
        """Take the next complex `samples`, at any gain, and return the frames that they complete.

        With several workers and without `wait`, frames still in work come from a later call, `drain` or `flush`.
        """
        samples = as_samples(samples)
        batches = round(samples.size / (_BATCH_FRAMES * self._waveform.frame_samples))
        frames: list[ReceivedFrame] = []
        for piece in np.array_split(samples, max(1, batches)):
            with taking(self._turn):
                self._waiting += self._framer.process(piece)
            if self._pool is None:
                frames += self._collect()
            elif len(self._waiting) >= _JOB_FRAMES:
                self._submit(self._pool)
                frames += self._collect_jobs(self._workers + 1)
        if wait or self._pool is None:
            return frames + self._collect()
        frames += self._collect_jobs(self._workers + 1)
        if self._waiting and len(self._jobs) < self._workers:
            self._submit(self._pool)
        return frames

    def drain(self) -> list[ReceivedFrame]:
        """Every whole frame still held. Call it when the input pauses; the lock stays, and the stream may go on."""
        self._waiting += self._framer.drain()
        return self._collect() + self._vouching.drain()

    def flush(self) -> list[ReceivedFrame]:
        """The frames still held. Call it at the end of the stream, and wherever samples are known to be missing."""
        self._waiting += self._framer.flush()
        return self._collect() + self._vouching.drain()

    def _submit(self, pool: ThreadPoolExecutor) -> None:
        self._jobs.append(pool.submit(self._decode, self._waiting))
        self._waiting = []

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

    def _vouch(self, decoded: list[tuple[Cut, ReceivedFrame]]) -> list[ReceivedFrame]:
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

    def _decode(self, cuts: list[Cut]) -> list[tuple[Cut, ReceivedFrame]]:
        frames = []
        with taking(self._turn):
            for mode, group in groupby(cuts, lambda cut: Mode.of(cut.header)):
                if detector := self._detector(mode):
                    frames += self._detect(detector, list(group))
        return frames

    def _detect(self, detector: Detector, cuts: list[Cut]) -> list[tuple[Cut, ReceivedFrame]]:
        detections = detector.detect([Capture(cut.header.number, cut.body, cut.noise_variance) for cut in cuts])
        pairs = list(zip(cuts, detections, strict=True))
        errors = iter(detector.count_errors([detection for cut, detection in pairs if cut.header.is_pattern]))
        return [
            (cut, self._frame(cut, detection, next(errors) if cut.header.is_pattern else BitErrors()))
            for cut, detection in pairs
        ]

    def _frame(self, cut: Cut, detection: Detection, errors: BitErrors) -> ReceivedFrame:
        header, outcome, body_receiver = cut.header, detection.outcome, self._body_receiver
        typed = outcome.packet if isinstance(outcome.packet, TypedPacket) else None
        offset, payload = (0, b"") if typed else outcome.packet or (None, b"")
        return ReceivedFrame(
            header.number,
            outcome.packet is not None,
            cut.start_sample,
            header.is_pattern,
            header.last,
            payload,
            offset,
            header.modulation,
            header.code_rate,
            *errors,
            signal_power=detection.signal_power,
            noise_power=detection.body.noise_amplitude**2 * self._expansion,
            cfo_hz=cut.aim.carrier * self._sample_rate_hz,
            clock_ppm=(cut.aim.step / SAMPLES_PER_BIN - 1) * 1e6,
            passes=outcome.passes,
            paths=body_receiver.paths(detection.estimate),
            symbols=detection.symbols.ravel(),
            response=partial(body_receiver.response, detection.body, detection.estimate),
            llrs=detection.llrs,
            _grid=partial(body_receiver.grid, detection.body),
            code=header.code,
            scheme=header.scheme,
            typed=typed,
        )
