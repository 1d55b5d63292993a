"""The turbo loop: expectation propagation between any scheme's equalizer and any code's decoder."""

import math
from typing import Any, NamedTuple

import numpy as np

from .coded_modulation import CodedModulation
from .schemes.base import Body, BodyReceiver, SymbolPrior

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


def iterate(
    receiver: BodyReceiver[Any],
    coding: CodedModulation,
    number: int,
    body: Body,
    estimate: Any,
    symbols: np.ndarray,
    variances: np.ndarray,
    llrs: np.ndarray,
) -> Outcome:
    """Go on from the first pass over frame `number`, until its CRC passes or the decoder stops gaining.

    Each pass decodes softly, estimates the channel again with the soft symbols as pilots, and equalizes with them as
    its prior.
    """
    check, prior = coding.parity_check(number), SymbolPrior(np.zeros_like(symbols), 1.0)
    passes, stalls, least_variance = 1, 0, math.inf
    while True:
        bits, posteriors = coding.code.decode_softly(llrs, check)
        packet = coding.packets.unpack(number, bits)
        if packet or passes == _MOST_PASSES:
            break
        means, spreads = coding.constellation.soft_symbols(posteriors)
        variance = float(spreads.mean())
        belief = SymbolPrior(
            means.reshape(symbols.shape), variance if receiver.has_even_symbols else spreads.reshape(symbols.shape)
        )
        stalls += variance > _PROGRESS * least_variance
        least_variance = min(least_variance, variance)
        if stalls == _MOST_STALLS:
            break
        prior = _towards(prior, _extrinsic(belief, symbols, variances), 1.0 if passes == 1 else _DAMPING)
        estimate = receiver.refine(body, estimate, belief)
        (symbols,), (variances,) = receiver.equalize([body], [estimate], prior)
        llrs, passes = coding.constellation.llrs(symbols, variances), passes + 1
    return Outcome(bits, packet, passes)


def _extrinsic(belief: SymbolPrior, symbols: np.ndarray, variances: np.ndarray) -> SymbolPrior:
    """The decoder's Gaussian belief divided by the equalizer's, which had gone into it.

    With share = belief's variance / equalizer's, the mean is (belief − share · symbol) / (1 − share), and the variance
    is the belief's / (1 − share).
    """
    share = np.minimum(belief.variance / np.maximum(variances[:, None], 1e-12), _LARGEST_SHARE)
    variance = np.clip(
        belief.variance / (1 - (share if np.ndim(belief.variance) else share.mean())), _LEAST_VARIANCE, 1
    )
    return SymbolPrior((belief.means - share * symbols) / (1 - share), variance)


def _towards(old: SymbolPrior, new: SymbolPrior, step: float) -> SymbolPrior:
    return SymbolPrior(old.means + step * (new.means - old.means), old.variance + step * (new.variance - old.variance))
