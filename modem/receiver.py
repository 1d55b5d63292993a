"""Samples in, frames out."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import numpy as np

from .detector import BitErrors, Capture, Detection, Detector
from .filters import matched_filter
from .framing.sync.framer import Cut, Framer, State
from .framing.sync.vouching import Vouching
from .paths import Paths
from .settings import SAMPLES_PER_BIN, Waveform
from .transmitter import Transmitter

_BATCH_FRAMES = 16
_JOB_FRAMES = 64  # for a worker: each job pays for several handovers of the GIL


@dataclass(slots=True)
class ReceivedFrame:
    number: int
    ok: bool  # the CRC passed
    start_sample: int
    is_pattern: bool
    last: bool  # the transmitter marked it as the end of its run
    payload: bytes
    offset: int | None  # of the payload in the sent stream, modulo 2³²
    modulation: str
    code_rate: str
    bits: int  # these four are 0 unless the frame holds the test pattern
    bit_errors: int
    raw_bits: int
    raw_bit_errors: int
    signal_power: float  # over many frames, mean signal_power / mean noise_power is the paper's SNR
    noise_power: float
    cfo_hz: float
    clock_ppm: float
    passes: int
    paths: Paths | None  # from the `paths` receiver
    symbols: np.ndarray = field(repr=False)  # the equalized data cells of the first pass
    # Gives (delays_s, dopplers_hz, gains[delay, Doppler]), counted from the tracked first arrival and carrier.
    response: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]] = field(repr=False)


class Receiver:
    """Finds and decodes frames in samples at `waveform.sample_rate_hz`. Modulation and code rate come from the air."""

    def __init__(self, waveform: Waveform, receiver: str = "turbo", codec: str = "native", workers: int = 1) -> None:
        waveform.require_streamable()
        if receiver == "perfect":
            raise ValueError("the perfect receiver needs the true paths, so it is for sweeps; use turbo")
        self._waveform, self._receiver, self._codec = waveform, receiver, codec
        detector = Detector(waveform, receiver, codec)
        self._detectors: dict[tuple[str, str], Detector | None] = {(waveform.modulation, waveform.code_rate): detector}
        self._framer = Framer(waveform, detector.match)
        self._vouching = Vouching[ReceivedFrame](waveform.frame_samples)
        self._pool = ThreadPoolExecutor(workers) if workers > 1 else None
        self._jobs: deque[Future[list[tuple[Cut, ReceivedFrame]]]] = deque()
        self._waiting: list[Cut] = []
        self._workers = workers
        self._sample_rate_hz = waveform.sample_rate_hz
        self._expansion = waveform.delay_pulse.expansion * waveform.doppler_pulse.expansion
        self.swapped_iq = False
        self._warm_up(detector)

    def _warm_up(self, detector: Detector) -> None:
        """Compile or load every kernel before samples queue up: a frame takes sync, and noise takes every pass."""
        self._framer.rehearse(Transmitter(self._waveform).send_pattern(3))
        noise = np.random.default_rng(0).standard_normal(2 * self._waveform.body_bins, np.float32).view(np.complex64)
        detector.detect([Capture(0, noise, 1.0)])

    @property
    def locked(self) -> bool:
        return self._framer.state in (State.TRACKING, State.COASTING)

    def process(self, samples: np.ndarray, *, wait: bool = True) -> list[ReceivedFrame]:
        """The frames that these samples complete.

        With several workers and without `wait`, frames still in work come from a later call, `drain` or `flush`.
        """
        samples = np.ascontiguousarray(samples, np.complex64)
        batches = round(samples.size / (_BATCH_FRAMES * self._waveform.frame_samples))
        frames: list[ReceivedFrame] = []
        for piece in np.array_split(samples, max(1, batches)):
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

    def _detector(self, mode: tuple[str, str]) -> Detector | None:
        if mode not in self._detectors:
            waveform = self._waveform.model_copy(update={"modulation": mode[0], "code_rate": mode[1]})
            self._detectors[mode] = Detector(waveform, self._receiver, self._codec) if waveform.payload_bytes else None
        return self._detectors[mode]

    def _decode(self, cuts: list[Cut]) -> list[tuple[Cut, ReceivedFrame]]:
        frames = []
        for mode, group in groupby(cuts, lambda cut: (cut.header.modulation, cut.header.code_rate)):
            if detector := self._detector(mode):
                batch = list(group)
                detections = detector.detect([Capture(c.header.number, c.body, c.noise_variance) for c in batch])
                frames += [
                    (cut, self._frame(detector, cut, detection, errors if cut.header.is_pattern else BitErrors()))
                    for cut, detection, errors in zip(batch, detections, detector.count_errors(detections), strict=True)
                ]
        return frames

    def _frame(self, detector: Detector, cut: Cut, detection: Detection, errors: BitErrors) -> ReceivedFrame:
        waveform, header = self._waveform, cut.header
        offset, payload = detection.packet or (None, b"")
        gain = detection.noise_amplitude / detector.layout.transmit_gain
        paths = detection.estimate.paths
        return ReceivedFrame(
            header.number,
            detection.packet is not None,
            cut.start_sample,
            header.is_pattern,
            header.last,
            payload,
            offset,
            header.modulation,
            header.code_rate,
            *errors,
            signal_power=detection.signal_power,
            noise_power=detection.noise_amplitude**2 * self._expansion,
            cfo_hz=cut.aim.carrier * self._sample_rate_hz,
            clock_ppm=(cut.aim.step / SAMPLES_PER_BIN - 1) * 1e6,
            passes=detection.passes,
            paths=paths and paths._replace(gains=paths.gains * gain),
            symbols=detection.symbols.ravel(),
            response=partial(_response, waveform, detection, gain),
        )


def _response(waveform: Waveform, detection: Detection, gain: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    delays = np.arange(-waveform.max_delay_bins - 3, waveform.max_delay_bins + 5)
    dopplers = np.arange(waveform.doppler_bins) - waveform.doppler_bins // 2
    taps = detection.estimate.plain_taps(matched_filter(waveform.delay_pulse, False), delays)
    gains = np.fft.fft(taps, norm="forward")[:, dopplers] * gain
    return delays / waveform.bandwidth_hz, dopplers * waveform.doppler_period_hz / waveform.doppler_bins, gains
