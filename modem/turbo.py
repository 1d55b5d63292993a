"""The turbo loop: expectation propagation between any scheme's equalizer and any code's decoder."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .coded_modulation import CodedModulation
from .kernels.vectors import batch_kernel
from .schemes.base import Bodies, BodyReceiver, SymbolPriors

# Four passes leave a quarter more failures than ten, and twenty leave no fewer.
_MOST_PASSES = 10
# A loose estimate of a faint frame decodes no more frames for being made after each pass. Any other may, as it works
# off distortion.
_REFINED_WHEN_LOOSE = (1, 2, 4, 7)
_DAMPING = 0.7  # how far the prior moves towards each new one; at 0.9, 16-QAM and 64-QAM lose many frames
_PROGRESS, _MOST_STALLS = 0.95, 2  # a pass stalls if it leaves more of the symbols' least variance so far than this
_LARGEST_SHARE = 0.8  # keeps the division by 1 − share from blowing up
_LEAST_VARIANCE = 1e-3


class Outcomes(NamedTuple):
    """Each field has one item for each frame."""

    numbers: Sequence[int]
    bits: np.ndarray
    packets: list[tuple[int, bytes] | None]  # the offset and payload, if the CRC passed
    passes: list[int]


class Pass(NamedTuple):
    """Where some frames stand after a pass. Each field has one item for each frame."""

    bodies: Bodies
    estimates: Any
    symbols: np.ndarray
    variances: np.ndarray
    llrs: np.ndarray

    @classmethod
    def through(
        cls,
        receiver: BodyReceiver[Any],
        coding: CodedModulation,
        bodies: Bodies,
        estimates: Any,
        priors: SymbolPriors | None = None,
    ) -> "Pass":
        symbols, variances = receiver.equalize(bodies, estimates, priors)
        llrs = coding.constellation.llrs(symbols.reshape(variances.size, -1), variances.ravel())
        return cls(bodies, estimates, symbols, variances, llrs.reshape(len(bodies), -1))

    def of(self, frames: list[int]) -> "Pass":
        bodies, estimates = self.bodies.of(frames), self.estimates.of(frames)
        return Pass(bodies, estimates, self.symbols[frames], self.variances[frames], self.llrs[frames])


def iterate(
    receiver: BodyReceiver[Any],
    coding: CodedModulation,
    outcomes: Outcomes,
    frames: list[int],
    latest: Pass,
    are_loose: bool,
) -> None:
    """Improve the `outcomes` of these `frames`, from their first pass on, until each passes its CRC or stops gaining.

    Each pass decodes softly, may estimate the channel again with the soft symbols as pilots, and equalizes with them
    as its prior. The frames go in step only to share the cost of the calls.
    """
    checks = {frame: coding.parity_check(outcomes.numbers[frame]) for frame in frames}
    stalls, least_variances, priors = np.zeros(len(frames), int), np.full(len(frames), np.inf), None
    for passes in itertools.count(1):
        bits, posteriors = coding.code.decode_softly(latest.llrs, [checks[frame] for frame in frames])
        packets = coding.packets.unpack_frames([outcomes.numbers[frame] for frame in frames], bits)
        outcomes.bits[frames] = bits
        for frame, packet in zip(frames, packets, strict=True):
            outcomes.packets[frame], outcomes.passes[frame] = packet, passes
        means, spreads = (part.reshape(latest.symbols.shape) for part in coding.constellation.soft_symbols(posteriors))
        variances = spreads.mean(axis=(1, 2))
        stalls += variances > _PROGRESS * least_variances
        least_variances = np.fmin(least_variances, variances)
        left = [i for i, packet in enumerate(packets) if packet is None and stalls[i] < _MOST_STALLS]
        if not left or passes == _MOST_PASSES:
            return
        beliefs = SymbolPriors(means, variances[:, None, None] if receiver.has_even_symbols else spreads)
        bodies, estimates, symbols, errors, _ = latest
        if len(left) < len(frames):
            frames, stalls, least_variances = [frames[i] for i in left], stalls[left], least_variances[left]
            bodies, estimates, symbols, errors = bodies.of(left), estimates.of(left), symbols[left], errors[left]
            beliefs, priors = _chosen(beliefs, left), priors and _chosen(priors, left)
        priors = _next_priors(priors, beliefs, symbols, errors)
        if passes in _REFINED_WHEN_LOOSE or not are_loose:
            estimates = receiver.refine(bodies, estimates, beliefs)
        latest = Pass.through(receiver, coding, bodies, estimates, priors)


def _chosen(priors: SymbolPriors, frames: list[int]) -> SymbolPriors:
    return SymbolPriors(priors.means[frames], priors.variances[frames])


def _next_priors(
    old: SymbolPriors | None, beliefs: SymbolPriors, symbols: np.ndarray, variances: np.ndarray
) -> SymbolPriors:
    """From the `old` priors towards the decoder's Gaussian belief divided by the equalizer's, which had gone into it.

    With share = belief's variance / equalizer's, the mean is (belief − share · symbol) / (1 − share), and the variance
    is the belief's / (1 − share).
    """
    share = np.minimum(beliefs.variances / np.maximum(variances[..., None], 1e-12), _LARGEST_SHARE)
    mean_share = share.mean(axis=1, keepdims=True) if beliefs.variances.shape[1] == 1 else share
    target, old = np.clip(beliefs.variances / (1 - mean_share), _LEAST_VARIANCE, 1), old or beliefs
    damping, means = 1.0 if old is beliefs else _DAMPING, np.empty_like(beliefs.means)
    _move_means(share, damping, *(each.view(np.float32) for each in (old.means, beliefs.means, symbols, means)))
    return SymbolPriors(means, old.variances + damping * (target - old.variances))


@batch_kernel
def _move_means(
    shares: np.ndarray, damping: float, old: np.ndarray, believed: np.ndarray, heard: np.ndarray, means: np.ndarray
) -> None:
    step = np.float32(damping)
    for frame in range(len(means)):
        for group in range(means.shape[1]):
            share = shares[frame, group, 0]
            for n in range(means.shape[2]):
                target = (believed[frame, group, n] - share * heard[frame, group, n]) / (np.float32(1) - share)
                means[frame, group, n] = old[frame, group, n] + step * (target - old[frame, group, n])
