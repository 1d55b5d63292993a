"""From a frame's matched-filter output to its bits: estimate, equalize, decode, and iterate where that fails."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .coded_modulation import CodedModulation
from .codes.base import Code
from .paths import Paths
from .schemes.base import Body, BodyReceiver
from .settings import Waveform
from .turbo import Outcome, Pass, iterate

_HIGHEST_SNR = 1e5  # float32 solves stay accurate up to here
_LEAST_GAP = 10**0.08  # to Shannon's bound: no code of a frame's length works within 0.8 dB of it


class Capture(NamedTuple):
    """One frame as the detector gets it."""

    number: int
    bins: np.ndarray  # the matched filter's output over the body
    noise_variance: float
    true_paths: Paths | None = None  # known only in a trial
    pilot_bins: np.ndarray | None = None  # of a pilot that has a frame of its own


class BitErrors(NamedTuple):
    bits: int = 0
    bit_errors: int = 0
    raw_bits: int = 0
    raw_bit_errors: int = 0


class Detection(NamedTuple):
    """Estimate, symbols, variances and LLRs are those of the first pass."""

    number: int
    signal_power: float
    body: Body
    estimate: Any
    symbols: np.ndarray
    variances: np.ndarray
    llrs: np.ndarray
    outcome: Outcome


class Detector:
    """For one modulation and code rate. It keeps nothing between frames, so any thread may call it."""

    def __init__(self, waveform: Waveform, receiver: BodyReceiver[Any], codec: str | Code) -> None:
        self._receiver, self.coding = receiver, CodedModulation(waveform, codec)
        # Every codec gives the same bits, so the fastest one encodes the test pattern for counting.
        self._reference = CodedModulation(waveform, "native") if isinstance(codec, str) else self.coding
        self._iterates = receiver.can_refine and self.coding.code.has_soft_output
        bits_a_symbol = self.coding.code.info_bits / waveform.data_cells
        self._least_snr = _LEAST_GAP * (2**bits_a_symbol - 1) / receiver.symbol_energy

    def detect(self, captures: Sequence[Capture]) -> list[Detection]:
        coding, numbers = self.coding, [capture.number for capture in captures]
        bodies, signal_powers = self._normalize(captures)
        first = Pass.through(self._receiver, coding, bodies, self._receiver.estimate(bodies))
        outcomes = [
            Outcome(bits, coding.packets.unpack(number, bits), passes=1)
            for number, bits in zip(numbers, coding.code.decode(first.llrs), strict=True)
        ]
        failed = [i for i, outcome in enumerate(outcomes) if outcome.packet is None and self._iterates]
        # The rest would be hopeless even on a flat channel.
        hopeful = [i for i in failed if signal_powers[i] >= self._least_snr * bodies[i].noise_amplitude ** 2]
        if hopeful:
            later = iterate(self._receiver, coding, [numbers[i] for i in hopeful], first.of(hopeful))
            for i, outcome in zip(hopeful, later, strict=True):
                outcomes[i] = outcome
        return list(map(Detection, numbers, signal_powers, *first, outcomes))

    def count_errors(self, detections: Sequence[Detection]) -> list[BitErrors]:
        """Against the test pattern, after the decoder and before it."""
        if not detections:
            return []
        sent = self.coding.packets.patterns([detection.number for detection in detections])
        return [
            BitErrors(
                bits.size,
                int(np.count_nonzero(bits != detection.outcome.bits)),
                air.size,
                int(np.count_nonzero(air.view(bool) != (detection.llrs > 0))),
            )
            for detection, bits, air in zip(detections, sent, self._reference.code.encode(sent), strict=True)
        ]

    def _normalize(self, captures: Sequence[Capture]) -> tuple[list[Body], list[float]]:
        """The bodies at unit noise, and the data's received power: a body's energy, less its noise, over that sent."""
        bins = np.array([capture.bins for capture in captures])
        powers = np.vecdot(bins, bins).real.astype(float) / bins.shape[1]
        noises = np.maximum([capture.noise_variance for capture in captures], powers / _HIGHEST_SNR + 1e-36)
        bins.view(np.float32)[...] *= (noises**-0.5).astype(np.float32)[:, None]
        bodies = [
            Body(own, amplitude, c.true_paths, None if c.pilot_bins is None else c.pilot_bins / amplitude)
            for c, own, amplitude in zip(captures, bins, np.sqrt(noises).tolist(), strict=True)
        ]
        return bodies, (np.maximum(powers - noises, 0) * bins.shape[1] / self._receiver.sent_energy).tolist()
