"""The turbo loop: expectation propagation between any scheme's equalizer and any code's decoder."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .coded_modulation import CodedModulation
from .schemes.base import Body, BodyReceiver, SymbolPriors

# Four passes leave a quarter more failures than ten, and twenty leave no fewer.
_MOST_PASSES = 10
_DAMPING = 0.7  # how far the prior moves towards each new one; 0.6 to 1 do nearly as well
_PROGRESS, _MOST_STALLS = 0.95, 2  # a pass stalls if it leaves more of the symbols' least variance so far than this
_LARGEST_SHARE = 0.8  # keeps the division by 1 − share from blowing up
_LEAST_VARIANCE = 1e-3


class Outcome(NamedTuple):
    bits: np.ndarray
    packet: tuple[int, bytes] | None  # the offset and payload, if the CRC passed
    passes: int


class Pass(NamedTuple):
    """Where some frames stand after a pass. Each field has one item for each frame."""

    bodies: Sequence[Body]
    estimates: Sequence[Any]
    symbols: np.ndarray
    variances: np.ndarray
    llrs: np.ndarray

    @classmethod
    def through(
        cls,
        receiver: BodyReceiver[Any],
        coding: CodedModulation,
        bodies: Sequence[Body],
        estimates: Sequence[Any],
        priors: SymbolPriors | None = None,
    ) -> "Pass":
        symbols, variances = receiver.equalize(bodies, estimates, priors)
        llrs = coding.constellation.llrs(symbols.reshape(variances.size, -1), variances.ravel())
        return cls(bodies, estimates, symbols, variances, llrs.reshape(len(bodies), -1))

    def of(self, frames: list[int]) -> "Pass":
        bodies, estimates = [self.bodies[i] for i in frames], [self.estimates[i] for i in frames]
        return Pass(bodies, estimates, self.symbols[frames], self.variances[frames], self.llrs[frames])


class _Attempt:
    """One frame's way through the loop."""

    def __init__(self, coding: CodedModulation, number: int) -> None:
        self._coding, self._number, self.check = coding, number, coding.parity_check(number)
        self._stalls, self._least_variance = 0, math.inf

    def record(self, bits: np.ndarray, passes: int) -> None:
        self.outcome = Outcome(bits, self._coding.packets.unpack(self._number, bits), passes)

    def goes_on(self, variance: float) -> bool:
        """Whether another pass is worth its time, after one that left the symbols with this mean variance."""
        self._stalls += variance > _PROGRESS * self._least_variance
        self._least_variance = min(self._least_variance, variance)
        return not self.outcome.packet and self.outcome.passes < _MOST_PASSES and self._stalls < _MOST_STALLS


def iterate(
    receiver: BodyReceiver[Any], coding: CodedModulation, numbers: Sequence[int], latest: Pass
) -> list[Outcome]:
    """Go on from the first pass over these frames, until each passes its CRC or its decoder stops gaining.

    Each pass decodes softly, estimates the channel again with the soft symbols as pilots, and equalizes with them as
    its prior. The frames go in step only to share the cost of the calls.
    """
    attempts = in_work = [_Attempt(coding, number) for number in numbers]
    priors = None
    for passes in itertools.count(1):
        decoded, posteriors = coding.code.decode_softly(latest.llrs, [attempt.check for attempt in in_work])
        for attempt, bits in zip(in_work, decoded, strict=True):
            attempt.record(bits, passes)
        means, spreads = (part.reshape(latest.symbols.shape) for part in coding.constellation.soft_symbols(posteriors))
        variances = spreads.mean(axis=(1, 2), keepdims=True)
        left = [i for i, variance in enumerate(variances.ravel().tolist()) if in_work[i].goes_on(variance)]
        if not left:
            break
        beliefs = SymbolPriors(means, variances if receiver.has_even_symbols else spreads)
        if len(left) < len(in_work):
            in_work, latest = [in_work[i] for i in left], latest.of(left)
            beliefs, priors = _chosen(beliefs, left), priors and _chosen(priors, left)
        extrinsic = _extrinsic(beliefs, latest.symbols, latest.variances)
        priors = _towards(priors, extrinsic) if priors else extrinsic
        estimates = receiver.refine(latest.bodies, latest.estimates, beliefs)
        latest = Pass.through(receiver, coding, latest.bodies, estimates, priors)
    return [attempt.outcome for attempt in attempts]


def _chosen(priors: SymbolPriors, frames: list[int]) -> SymbolPriors:
    return SymbolPriors(priors.means[frames], priors.variances[frames])


def _extrinsic(beliefs: SymbolPriors, symbols: np.ndarray, variances: np.ndarray) -> SymbolPriors:
    """The decoder's Gaussian belief divided by the equalizer's, which had gone into it.

    With share = belief's variance / equalizer's, the mean is (belief − share · symbol) / (1 − share), and the variance
    is the belief's / (1 − share).
    """
    share = np.minimum(beliefs.variances / np.maximum(variances[..., None], 1e-12), _LARGEST_SHARE)
    is_even = beliefs.variances.shape[1] == 1
    variance = beliefs.variances / (1 - (share.mean(axis=1, keepdims=True) if is_even else share))
    means = beliefs.means + (beliefs.means - symbols) * (share / (1 - share)).astype(np.complex64)
    return SymbolPriors(means, np.clip(variance, _LEAST_VARIANCE, 1))


def _towards(old: SymbolPriors, new: SymbolPriors) -> SymbolPriors:
    return SymbolPriors(*(before + _DAMPING * (after - before) for before, after in zip(old, new, strict=True)))
