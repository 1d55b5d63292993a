"""From a frame's matched-filter output to its bits: estimate, equalize, decode, and iterate where that fails."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .coded_modulation import CodedModulation
from .codes.base import Code
from .paths import Paths
from .schemes.base import Bodies, BodyReceiver
from .settings import Waveform
from .turbo import Outcomes, Pass, iterate

_HIGHEST_SNR = 1e5  # float32 solves stay accurate up to here
_LEAST_GAP = 10**0.08  # to Shannon's bound: no code of a frame's length works within 0.8 dB of it
_FAINT_MARGIN = 3.0  # over that


class Captures(NamedTuple):
    """Some frames as the detector gets them."""

    numbers: Sequence[int]
    bins: Sequence[np.ndarray]  # the matched filter's output over each body
    noise_variances: Sequence[float]
    true_paths: Sequence[Paths | None] | None = None  # known only in a trial
    pilot_bins: Sequence[np.ndarray] | None = None  # of a pilot that has a frame of its own


class Detections(NamedTuple):
    signal_powers: np.ndarray
    first: Pass
    outcomes: Outcomes


class Findings(NamedTuple):
    """What a receiver reports of each frame, apart from its arrays."""

    packets: list[tuple[int, bytes] | None]
    errors: list[tuple[int, int, int, int]]  # in the bits after the decoder and before it: how many, and how many wrong
    signal_powers: list[float]
    noise_variances: list[float]
    passes: list[int]
    paths: list[Paths | None]


class Detector:
    """For one modulation and code rate. It keeps nothing between frames, so any thread may call it."""

    def __init__(self, waveform: Waveform, receiver: BodyReceiver[Any], codec: str | Code) -> None:
        self._receiver, self.coding = receiver, CodedModulation(waveform, codec)
        # Every codec gives the same bits, so the fastest one encodes the test pattern for counting.
        self._reference = CodedModulation(waveform, "native") if isinstance(codec, str) else self.coding
        self._iterates = receiver.can_refine and self.coding.code.has_soft_output
        bits_a_symbol = self.coding.code.info_bits / waveform.data_cells
        self._least_snr = _LEAST_GAP * (2**bits_a_symbol - 1) / receiver.symbol_energy

    def detect(self, captures: Captures) -> Detections:
        coding, numbers = self.coding, captures.numbers
        bodies, signal_powers = self._normalize(captures)
        first = Pass.through(self._receiver, coding, bodies, self._receiver.estimate(bodies))
        bits = coding.code.decode(first.llrs).copy()  # a user's code may keep its array
        outcomes = Outcomes(numbers, bits, coding.packets.unpack_frames(numbers, bits), [1] * len(numbers))
        if self._iterates and None in outcomes.packets:
            # Under a margin of 1, a frame would be hopeless even on a flat channel.
            margins = (signal_powers / (self._least_snr * bodies.noise_amplitudes**2)).tolist()
            hopeful = [i for i, packet in enumerate(outcomes.packets) if packet is None and margins[i] >= 1]
            faint = (i for i in hopeful if margins[i] < _FAINT_MARGIN)
            loose = {i for i in faint if self._receiver.is_loose(first.estimates, i)}
            for are_loose in (False, True):
                if frames := [i for i in hopeful if (i in loose) == are_loose]:
                    iterate(self._receiver, coding, outcomes, frames, first.of(frames), are_loose)
        return Detections(signal_powers, first, outcomes)

    def examine(self, captures: Captures, is_pattern: bool) -> tuple[Findings, Pass]:
        """Errors are counted only in the test pattern."""
        signal_powers, first, outcomes = detections = self.detect(captures)
        errors = self.count_errors(detections) if is_pattern else [(0, 0, 0, 0)] * len(outcomes.numbers)
        powers = signal_powers.tolist(), (first.bodies.noise_amplitudes**2).tolist()
        paths = [self._receiver.paths(first.estimates, i) for i in range(len(errors))]
        return Findings(outcomes.packets, errors, *powers, outcomes.passes, paths), first

    def count_errors(self, detections: Detections) -> list[tuple[int, int, int, int]]:
        """Against the test pattern, after the decoder and before it."""
        sent = self.coding.packets.patterns(detections.outcomes.numbers)
        air = self._reference.code.encode(sent)
        wrong, raw_wrong = _ones(sent != detections.outcomes.bits), _ones(air.view(bool) != (detections.first.llrs > 0))
        return [(sent.shape[1], coded, air.shape[1], raw) for coded, raw in zip(wrong, raw_wrong, strict=True)]

    def _normalize(self, captures: Captures) -> tuple[Bodies, np.ndarray]:
        """The bodies at unit noise, and the data's received power: a body's energy, less its noise, over that sent."""
        bins = np.array(captures.bins)
        parts = bins.view(np.float32)
        powers = np.vecdot(parts, parts).astype(float) / bins.shape[1]
        noises = np.maximum(captures.noise_variances, powers / _HIGHEST_SNR + 1e-36)
        scales = (noises**-0.5).astype(np.float32)[:, None]
        parts *= scales
        pilot_bins = None if captures.pilot_bins is None else np.array(captures.pilot_bins) * scales
        bodies = Bodies(bins, np.sqrt(noises), captures.true_paths or [None] * len(bins), pilot_bins)
        return bodies, np.maximum(powers - noises, 0) * bins.shape[1] / self._receiver.sent_energy


def _ones(flags: np.ndarray) -> list[int]:
    """In each row. Counting along an axis takes numpy several times as long."""
    return np.bitwise_count(np.packbits(flags, axis=1)).sum(axis=1, dtype=np.uint32).tolist()
