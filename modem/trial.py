"""The link with ideal timing and a known noise level, as the paper simulates it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .detector import Capture, Detection, Detector
from .filters import ShapingFilter, matched_filter
from .framing.header import FRAME_NUMBERS
from .paths import Paths
from .schemes.zak.modulator import body_start, slots
from .schemes.zak.path_model import PathModel
from .settings import Waveform
from .transmitter import Transmitter


class FrameScore(NamedTuple):
    ok: bool
    bits: int
    bit_errors: int
    raw_bits: int
    raw_bit_errors: int
    nmse: float | None  # ‖H − Ĥ‖² / ‖H‖² of the first estimate


class Trial:
    """`readoff_rows` is the paper's n_dc: how many delay rows of an exclusive pilot frame are read."""

    def __init__(
        self, waveform: Waveform, receiver: str, codec: str = "native", readoff_rows: int | None = None
    ) -> None:
        self._waveform, self._receiver = waveform, receiver
        self._detector = Detector(waveform, receiver, codec, readoff_rows)
        self._transmitter = Transmitter(waveform, codec)
        reach = waveform.max_delay_bins + min(waveform.delay_pulse.reach_bins, 3 * waveform.delay_bins // 2)
        reach = max(reach, waveform.delay_bins // 2 if waveform.pilot == "exclusive" else 0)
        self._plain = matched_filter(waveform.delay_pulse, False)
        self._first_body, self._period = body_start(waveform), waveform.frame_samples
        self._taps = np.arange(-reach, reach + 1)
        # Under a smooth window the taps vary so slowly that two times a period give their exact energy.
        self._stride = max(1, waveform.delay_bins // 2) if waveform.doppler_pulse.span > 1.05 else 1

    def send(self, first_frame: int, count: int) -> np.ndarray:
        """A whole stream of the test pattern."""
        self._transmitter.next_frame = first_frame
        return np.concatenate([self._transmitter.send_pattern(count), self._transmitter.flush()])

    def send_pilots(self, count: int) -> np.ndarray:
        """A stream of frames that hold only the pilot, with the energy of a data frame."""
        layout, shaper = self._detector.layout, ShapingFilter(self._waveform.delay_pulse)
        bins = slots(layout, np.tile(layout.impulse * layout.transmit_gain, (count, 1)))
        return np.concatenate([shaper.process(bins.ravel()), shaper.flush()])

    def receive(
        self,
        samples: np.ndarray,
        first_frame: int,
        noise_variance: float,
        paths: Sequence[Paths],
        pilot_samples: np.ndarray | None = None,
    ) -> list[FrameScore]:
        """Score one frame for each of `paths`, which only the `perfect` receiver and the NMSE use."""
        if self._waveform.pilot == "exclusive" and self._receiver == "readoff" and pilot_samples is None:
            raise ValueError("the exclusive pilot needs pilot_samples: pass send_pilots() through the same paths")
        gain = self._detector.layout.transmit_gain
        captures = [
            Capture(
                (first_frame + i) % FRAME_NUMBERS,
                self._body(samples, i),
                noise_variance,
                Paths(np.asarray(gains) * gain, delays, dopplers),
                None if pilot_samples is None else self._body(pilot_samples, i),
            )
            for i, (gains, delays, dopplers) in enumerate(paths)
        ]
        detections = self._detector.detect(captures)
        return [
            FrameScore(errors.bit_errors == 0, *errors, self._nmse(detection, capture))
            for capture, detection, errors in zip(
                captures, detections, self._detector.count_errors(detections), strict=True
            )
        ]

    def _body(self, samples: np.ndarray, frame: int) -> np.ndarray:
        samples = np.ascontiguousarray(samples, np.complex64)
        return self._detector.match(samples, self._first_body + frame * self._period, self._detector.layout.times.size)

    def _nmse(self, detection: Detection, capture: Capture) -> float | None:
        if self._receiver == "perfect" or capture.paths is None:
            return None
        truth = PathModel(self._detector.layout, capture.paths)
        weights = truth.weights(self._plain, self._taps) / detection.noise_amplitude
        true = weights.astype(np.complex64) @ truth.tones(self._stride)
        error = detection.estimate.plain_taps(self._plain, self._taps, self._stride) - true
        return float(np.vdot(error, error).real / np.vdot(true, true).real)
