"""The link with ideal timing and a known noise level, as the paper simulates it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arguments import as_paths, as_samples, as_waveform
from .codes.base import Code
from .detector import Capture, Detector
from .filters import ShapingFilter
from .framing.header import FRAME_NUMBERS
from .framing.slots import body_start, frame_bins
from .paths import Paths
from .schemes.zak.estimators.base import Estimator
from .schemes.zak.estimators.loading import load_estimator
from .schemes.zak.scheme import ZakReceiver
from .settings import Waveform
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
        self._waveform, estimator = as_waveform(waveform), load_estimator(receiver)
        self._receiver = ZakReceiver(waveform, estimator, readoff_rows)
        self._detector = Detector(waveform, self._receiver, codec)
        self._transmitter = Transmitter(waveform, codec)
        self.needs_pilot_samples = waveform.pilot_kind.has_own_frame and not estimator.needs_true_paths
        self._reads_pilots = self.needs_pilot_samples or estimator.uses_paper_detector

    def send(self, first_frame: int, count: int) -> np.ndarray:
        """The complex64 samples of a whole stream of `count` frames, numbered from `first_frame`."""
        self._transmitter.next_frame = first_frame
        return np.concatenate([self._transmitter.send_pattern(count), self._transmitter.flush()])

    def send_pilots(self, count: int) -> np.ndarray:
        """A stream of `count` frames that hold only the pilot, each with the energy of a data frame."""
        layout, shaper = self._receiver.layout, ShapingFilter(self._waveform.delay_pulse)
        bodies = layout.body_of(np.tile(layout.impulse * layout.transmit_gain, (count, 1)))
        return np.concatenate([shaper.process(frame_bins(self._waveform, bodies)), shaper.flush()])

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
            as_samples(pilot_samples, "pilot_samples") if self._reads_pilots and pilot_samples is not None else None
        )
        captures = [
            Capture(
                int(first_frame + i) % FRAME_NUMBERS,
                self._body(stream, i),
                noise_variance,
                as_paths(own),
                None if pilots is None else self._body(pilots, i),
            )
            for i, own in enumerate(paths)
        ]
        if not captures:
            return []
        detections = self._detector.detect(captures)
        return [
            FrameScore(errors.bit_errors == 0, *errors, self._receiver.nmse(detection.body, detection.estimate))
            for detection, errors in zip(detections, self._detector.count_errors(detections), strict=True)
        ]

    def _body(self, samples: np.ndarray, frame: int) -> np.ndarray:
        waveform = self._waveform
        return self._receiver.space.match(
            samples, body_start(waveform) + frame * waveform.frame_samples, waveform.body_bins
        )
