"""From a frame's matched-filter output to its bits: estimate, equalize, decode, and iterate where that fails."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from .codes.codecs import load_codec
from .codes.frame_code import FrameCode
from .constellations import Constellation
from .filters import matched_filter
from .framing.packets import Packets
from .paths import Paths
from .schemes.zak.equalizer import Blocks
from .schemes.zak.estimators.readoff import ColouredEqualizer, ReadOff
from .schemes.zak.estimators.wiener import Wiener, WienerEstimate
from .schemes.zak.layout import Layout
from .schemes.zak.path_model import PathModel
from .schemes.zak.taps import Estimate, tap_reach
from .schemes.zak.transform import zak
from .settings import ReceiverName, Waveform

_HIGHEST_SNR = 1e5  # float32 solves stay accurate up to here
_MOST_PASSES = 10
_DAMPING = 0.7
_PROGRESS = 0.95  # two passes that leave more of the doubt than this end the attempt
_LARGEST_SHARE = 0.8


class Capture(NamedTuple):
    """One frame as the detector gets it."""

    number: int
    body: np.ndarray  # the matched filter's output
    noise_variance: float
    paths: Paths | None = None  # for the `perfect` receiver
    pilot_body: np.ndarray | None = None  # for the exclusive pilot


class BitErrors(NamedTuple):
    bits: int = 0
    bit_errors: int = 0
    raw_bits: int = 0
    raw_bit_errors: int = 0


@dataclass
class Detection:
    number: int
    body: np.ndarray  # scaled to unit noise
    noise_amplitude: float  # what it was divided by
    signal_power: float
    estimate: Estimate
    symbols: np.ndarray
    variances: np.ndarray
    llrs: np.ndarray  # of the first pass
    bits: np.ndarray
    packet: tuple[int, bytes] | None = None
    passes: int = 1


class Detector:
    """It keeps nothing from one frame to the next, so frames can go to it in any order and from any thread."""

    def __init__(self, waveform: Waveform, receiver: str, codec: str, readoff_rows: int | None = None) -> None:
        check_receiver(waveform, receiver)
        self.layout = layout = Layout(waveform)
        self.match = matched_filter(waveform.delay_pulse, receiver != "readoff")
        self._receiver = receiver
        self._packets = Packets(waveform)
        self._code = FrameCode(waveform, load_codec(codec))
        self._reference_code = FrameCode(waveform, load_codec("native"))
        self._constellation = Constellation(waveform.modulation)
        self.data_variances = np.full(layout.m, layout.data_amplitude**2, np.float32)
        reach = tap_reach(layout)
        self._taps = np.arange(-reach, reach + 1)
        self._blocks = Blocks(layout, reach, skip_pilot_region=receiver == "readoff")
        self._equalizer: Blocks | ColouredEqualizer = self._blocks
        if receiver == "readoff":
            count = min(readoff_rows or layout.m, layout.m)
            rows = waveform.pilot_rows if waveform.pilot == "embedded" else range(-(count // 2), count - count // 2)
            self._readoff = ReadOff(layout, self._blocks, rows)
            self._equalizer = ColouredEqualizer(self.match, self._blocks)
        elif receiver != "perfect":
            self._wiener = Wiener(layout, self.match, self._blocks, self._taps)

    def detect(self, captures: Sequence[Capture]) -> list[Detection]:
        layout = self.layout
        bodies = np.array([capture.body for capture in captures])
        powers = np.vecdot(bodies, bodies).real.astype(float) / bodies.shape[1]
        noises = np.maximum([capture.noise_variance for capture in captures], powers / _HIGHEST_SNR + 1e-36)
        # The data's received power: the energy of the body, less its noise, over what was sent.
        signals = np.maximum(powers - noises, 0) * bodies.shape[1] / (layout.cells + layout.pilot_energy)
        amplitudes = np.sqrt(noises).tolist()
        bodies *= (noises**-0.5).astype(np.float32)[:, None]
        estimates = self.estimate(captures, bodies, amplitudes)
        symbols, variances = self.equalize(bodies, estimates, layout.pilot, self.data_variances)
        llrs = self._constellation.llrs(symbols.reshape(-1, layout.n), variances.ravel()).reshape(len(bodies), -1)
        numbers, decoded = [capture.number for capture in captures], self._code.decode(llrs)
        detections = list(
            map(Detection, numbers, bodies, amplitudes, signals.tolist(), estimates, symbols, variances, llrs, decoded)
        )
        for detection in detections:
            detection.packet = self._packets.unpack(detection.number, detection.bits)
            if detection.packet is None and self._receiver == "turbo" and self._code.coded:
                self._iterate(detection)
        return detections

    def count_errors(self, detections: Sequence[Detection]) -> list[BitErrors]:
        """Against the test pattern, after the decoder and before it."""
        sent = np.array([self._packets.pattern(detection.number) for detection in detections])
        return [
            BitErrors(
                bits.size,
                int(np.count_nonzero(bits != detection.bits)),
                air.size,
                int(np.count_nonzero(air.view(bool) != (detection.llrs > 0))),
            )
            for detection, bits, air in zip(detections, sent, self._reference_code.encode(sent), strict=True)
        ]

    def estimate(
        self, captures: Sequence[Capture], bodies: np.ndarray, amplitudes: Sequence[float]
    ) -> Sequence[Estimate]:
        """`bodies` are the captures' over `amplitudes`, which leaves unit noise."""
        frames = zip(captures, bodies, amplitudes, strict=True)
        if self._receiver == "readoff":
            return [self._readoff.estimate(body if c.pilot_body is None else c.pilot_body / a) for c, body, a in frames]
        if self._receiver == "perfect":
            return [self._estimate_from(c.paths._replace(gains=c.paths.gains / a)) for c, _, a in frames if c.paths]
        sounder = self._wiener.sounder
        if self._receiver == "paths":
            from .schemes.zak.estimators.path_search import find_paths  # scipy.optimize is slow to load

            found = (find_paths(self.layout, self.match, each, sounder.delays) for each in sounder.from_pilot(bodies))
            return [self._estimate_from(paths) for paths in found]
        return self._wiener.estimate(sounder.from_pilot(bodies))

    def _estimate_from(self, paths: Paths) -> Estimate:
        estimate = PathModel(self.layout, paths).estimate(self.match, self._blocks, self._taps)
        estimate.paths = paths
        return estimate

    def equalize(
        self, bodies: np.ndarray, estimates: Sequence[Estimate], mean: np.ndarray, prior: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased (frames, data rows, N) symbols less their prior mean, and the extrinsic variance of each row."""
        layout = self.layout
        observed = self._blocks.observe(layout.fold(bodies))
        corrections, posteriors = self._equalizer.solve_frames(estimates, observed, mean, prior)
        posterior = posteriors.take(layout.data_rows, axis=1)
        gain = np.maximum(1 - posterior / prior[layout.data_rows], 1e-5) * layout.data_amplitude
        symbols = zak(corrections, layout.m).take(layout.data_rows, axis=1)
        symbols.view(np.float32)[...] /= gain[..., None]
        return symbols, posterior / (gain * layout.data_amplitude)

    def _iterate(self, detection: Detection) -> None:
        """Expectation propagation between equalizer and decoder, with a new channel estimate on each pass."""
        layout, estimate = self.layout, detection.estimate
        assert isinstance(estimate, WienerEstimate)
        symbols, variances, llrs = detection.symbols, detection.variances, detection.llrs
        expected, doubt, least_doubt, stalls = np.zeros_like(symbols), 1.0, np.inf, 0
        target = self._packets.target(detection.number)
        while True:
            detection.bits, posteriors = self._code.decode_softly(llrs, self._packets.checks, target)
            detection.packet = self._packets.unpack(detection.number, detection.bits)
            if detection.packet or detection.passes == _MOST_PASSES:
                return
            means, spreads = self._constellation.soft_symbols(posteriors)
            means, spread = means.reshape(symbols.shape), float(spreads.mean())
            stalls += spread > _PROGRESS * least_doubt
            least_doubt = min(least_doubt, spread)
            if stalls == 2:
                return
            detection.passes += 1
            sounding = self._wiener.resound(detection.body, estimate, layout.period_of(means))
            (estimate,) = self._wiener.estimate([sounding])

            # Take out of the posterior what the equalizer itself put in.
            share = np.minimum(spread / variances, _LARGEST_SHARE)[:, None]
            step = 1.0 if detection.passes == 2 else _DAMPING
            expected += step * ((means - share * symbols) / (1 - share) - expected)
            doubt += step * (min(1.0, max(spread / (1 - float(share.mean())), 1e-3)) - doubt)
            prior = self.data_variances * np.float32(doubt)
            (symbols,), (variances,) = self.equalize(
                detection.body[None], [estimate], layout.period_of(expected), prior
            )
            symbols += expected
            llrs = self._constellation.llrs(symbols, variances)


def check_receiver(waveform: Waveform, receiver: str) -> None:
    if receiver not in get_args(ReceiverName):
        raise ValueError(f"there is no receiver {receiver!r}; choose from {', '.join(get_args(ReceiverName))}")
    if waveform.pilot == "superimposed" and receiver == "readoff":
        raise ValueError("a superimposed pilot has no pilot region to read off; use the turbo receiver")
    if waveform.pilot == "exclusive" and receiver not in ("readoff", "perfect"):
        raise ValueError("the exclusive pilot is the paper's; use it with the readoff or perfect receiver")
