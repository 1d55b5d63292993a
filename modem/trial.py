"""The link with ideal timing and a known noise level, as the paper simulates it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arguments import as_paths, as_samples, as_waveform
from .codes.base import Code
from .detector import Captures, Detector
from .framing.header import FRAME_NUMBERS
from .framing.slots import body_start
from .paths import Paths
from .schemes.base import BodyReceiver
from .schemes.table import load_receiver
from .schemes.zak.estimators.base import Estimator
from .schemes.zak.scheme import pilot_frames
from .settings import SAMPLES_PER_BIN, Waveform
from .transmitter import Transmitter


class FrameScore(NamedTuple):
    """One frame of a trial. It is `ok` if no bit is wrong after the decoder; raw bits are those before it."""

    ok: bool
    bits: int
    bit_errors: int
    raw_bits: int
    raw_bit_errors: int
    nmse: float | None  # ‖H − Ĥ‖² / ‖H‖² of the first estimate


class Trial:
    """Sends the test pattern in a `waveform`, and scores what comes back, told each frame's place and the noise.

    `receiver` and `codec` are as for `Receiver`, and `receiver` may also be "perfect". `readoff_rows` is the paper's
    n_dc: how many delay rows of an exclusive pilot's frame are read.
    """

    def __init__(
        self,
        waveform: Waveform,
        receiver: str | Estimator,
        codec: str | Code = "native",
        readoff_rows: int | None = None,
    ) -> None:
        self._waveform = as_waveform(waveform)
        self._receiver: BodyReceiver[Any] = load_receiver(waveform, receiver, readoff_rows)
        self._detector = Detector(waveform, self._receiver, codec)
        self._transmitter = Transmitter(waveform, codec)
        self.needs_pilot_samples = self._receiver.needs_pilot_frames

    def send(self, first_frame: int, count: int) -> np.ndarray:
        """The complex64 samples of a whole stream of `count` frames, numbered from `first_frame`."""
        self._transmitter.next_frame = first_frame
        return np.concatenate([self._transmitter.send_pattern(count), self._transmitter.flush()])

    def send_pilots(self, count: int) -> np.ndarray:
        """A stream of `count` frames that hold only the pilot, each with the energy of a data frame."""
        return pilot_frames(self._waveform, count)

    def receive(
        self,
        samples: ArrayLike,
        first_frame: int,
        noise_variance: float,
        paths: Sequence[Paths],
        pilot_samples: ArrayLike | None = None,
    ) -> list[FrameScore]:
        """Score one frame for each of `paths`, which only the `perfect` receiver and the NMSE use.

        `samples` line up with those of `send(first_frame, …)`, and have noise of `noise_variance` each. With the
        exclusive pilot, `pilot_samples` are those of `send_pilots` after the same paths.
        """
        if self.needs_pilot_samples and pilot_samples is None:
            raise ValueError("the exclusive pilot needs pilot_samples: pass send_pilots() through the same paths")
        if isinstance(paths, Paths):
            raise ValueError("give one Paths for each frame, in a list: [paths] * count")
        if not 0 <= noise_variance < math.inf:
            raise ValueError(f"the noise variance must be finite and not negative, not {noise_variance}")
        stream = as_samples(samples)
        pilots = (
            as_samples(pilot_samples, "pilot_samples")
            if self._receiver.reads_pilot_frames and pilot_samples is not None
            else None
        )
        if not (true_paths := list(map(as_paths, paths))):
            return []
        frames = range(len(true_paths))
        captures = Captures(
            [int(first_frame + i) % FRAME_NUMBERS for i in frames],
            self._bodies(stream, len(frames)),
            [noise_variance] * len(frames),
            true_paths,
            None if pilots is None else self._bodies(pilots, len(frames)),
        )
        findings, first = self._detector.examine(captures, is_pattern=True)
        return [
            FrameScore(errors[1] == 0, *errors, self._receiver.nmse(first.bodies[i], first.estimates, i))
            for i, errors in enumerate(findings.errors)
        ]

    def _bodies(self, samples: np.ndarray, count: int) -> list[np.ndarray]:
        starts = [body_start(self._waveform) + frame * self._waveform.frame_samples for frame in range(count)]
        return list(self._receiver.ray_source.sample_frames(samples, starts, SAMPLES_PER_BIN, [0.0] * count, False))
