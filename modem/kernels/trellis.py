"""The terminated (133, 171) and (133, 171, 165) codes in numba. LLRs are positive for a 1.

A state holds the last six bits, newest lowest. States i and i + 32 both lead to 2i and 2i + 1, and since all
generators tap the newest and the oldest bit, the four branches of that butterfly share one metric up to its sign.

Metrics are 16-bit sums of ±levels, which are LLRs scaled by a power of two and rounded. Two states' metrics differ by
at most twice the levels of six steps, and every fourth step takes state 0's metric off all. So with the levels of a
step held to 1,023 in all, metrics stay within ±16 · 1,023, and a forward and a backward one can be added.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .integers import (
    exponent,
    fill_words,
    folder,
    greater_bits,
    load,
    maximum,
    picker,
    quantize,
    saturated_difference,
    saturated_sum,
    store,
)
from .memory import empty, zeros
from .vectors import batch_kernel, inner_kernel, kernel

GENERATORS = ("1011011", "1111001", "1110101")  # newest bit first
MEMORY = len(GENERATORS[0]) - 1
# The generators in use. They are a tuple so that each code gets its own kernels, with the loops over them unrolled.
HALF_RATE, THIRD_RATE = (0, 1), (0, 1, 2)

_MASKS = [int(generator[::-1], 2) for generator in GENERATORS]
# ±1 for the coded bits on the branch from state i to state 2i.
_SIGNS = np.array([[2 * ((2 * i & mask).bit_count() % 2) - 1 for i in range(32)] for mask in _MASKS], np.int16)
_MOST_LEVELS = 1023
_MEDIAN_EXPONENT = 127 + 5  # the median level is from 32 up to 64
_SAMPLES = 64
_START = np.array([0] + [-16000] * 63, np.int16)

_first = picker([0] * 32)
_zip_low, _zip_high = (picker([start + i // 2 + i % 2 * 32 for i in range(32)]) for start in (0, 16))
_evens, _odds = (picker(range(start, 64, 2)) for start in (0, 1))

# The coded bits of 32 branches and of their 32 opposites. Each run of eight holds all eight labels.
_LABELS = [tuple(signs) for signs in np.hstack([_SIGNS, -_SIGNS]).T]
_best_of_labels = folder(
    *([range(half), [_LABELS.index(_LABELS[i], half + i // 8 * 8) for i in range(half)]] for half in (32, 16, 8))
)
_first_eight = picker(range(8))
_HAVING = [[i for i in range(8) if _SIGNS[bit, i] == sign] for sign in (1, -1) for bit in (0, 1, 2, 2)]
_best_of_bits = folder(list(zip(*_HAVING, strict=True)))  # for each coded bit as a one, then for each as a zero
_ones, _zeros = picker(range(4)), picker(range(4, 8))


class Survivors(NamedTuple):
    metrics: np.ndarray  # ((steps + 1) · 64,): of the best path into each state, before each step and after the last
    choices: np.ndarray  # (steps,): bit 32 b + i says whether the best path into state 2i + b comes from i + 32
    scale: float  # levels for an LLR of 1


@kernel
def encode(bits: np.ndarray, outputs: tuple) -> np.ndarray:
    """(frames, k) bits to (frames, outputs · (k + 6))."""
    (frames, count), n = bits.shape, len(outputs)
    coded = empty((frames, n * (count + MEMORY)), np.uint8)
    x = zeros(count + 2 * MEMORY, np.uint8)
    for frame in range(frames):
        row, out = bits[frame], coded[frame]
        for t in range(count):
            x[t + MEMORY] = row[t]
        for t in range(count + MEMORY):
            shared = x[t + 6] ^ x[t + 4] ^ x[t]
            out[n * t] = shared ^ x[t + 3] ^ x[t + 1]
            out[n * t + 1] = shared ^ x[t + 3] ^ x[t + 5]
            if n > 2:
                out[n * t + 2] = shared ^ x[t + 5] ^ x[t + 2]
    return coded


@inner_kernel
def _scale(llrs: np.ndarray, scratch: np.ndarray) -> float:
    """Levels for an LLR of 1. It follows a median, which neither erased nor certain bits throw off."""
    count = 0
    for i in range(min(_SAMPLES, llrs.size)):
        scratch[count] = exponent(llrs[(i * 0x9E3779B9 & 0xFFFFFFFF) * llrs.size >> 32])  # in step with no puncturing
        count += 8 <= scratch[count] < 255  # neither zero, nor infinite, nor NaN
    median = 0
    for bit in range(7, -1, -1):
        below = 0
        for i in range(count):
            below += scratch[i] < median + (1 << bit)
        median += (2 * below <= count) << bit
    return math.ldexp(1.0, _MEDIAN_EXPONENT - (median if count else 127))


@inner_kernel
def _branch(levels: np.ndarray, t: int, outputs: tuple) -> Any:
    metric = fill_words(0)
    for bit in range(len(outputs)):
        metric = metric + load(_SIGNS, 32 * bit) * fill_words(levels[np.uint64(len(outputs) * t + bit)])
    return metric


@inner_kernel
def _advance(llrs: np.ndarray, outputs: tuple, levels: np.ndarray, choices: np.ndarray, metrics: np.ndarray) -> float:
    """Fill in `levels` and `choices`, and `metrics` unless that is empty. Returns the scale."""
    scale = _scale(llrs, levels)
    quantize(llrs, scale, _MOST_LEVELS // len(outputs), levels)
    low, high = load(_START, 0), load(_START, 32)
    for t in range(choices.size):
        if metrics.size:
            store(metrics, 64 * t, low)
            store(metrics, 64 * t + 32, high)
        if t & 3 == 0:
            low, high = low - _first(low, low), high - _first(low, low)
        branch = _branch(levels, t, outputs)
        low0, high0, low1, high1 = low + branch, high - branch, low - branch, high + branch
        choices[t] = greater_bits(high0, low0) | greater_bits(high1, low1) << 32
        even, odd = maximum(high0, low0), maximum(high1, low1)
        low, high = _zip_low(even, odd), _zip_high(even, odd)
    if metrics.size:
        store(metrics, 64 * choices.size, low)
        store(metrics, 64 * choices.size + 32, high)
    return scale


@inner_kernel
def trace_back(choices: np.ndarray, bits: np.ndarray) -> None:
    """Fill in the (k,) `bits` of the path that `choices` lead back from state 0."""
    place = 0  # of the state's bit in a step's choices
    for t in range(choices.size - 1, MEMORY - 1, -1):
        oldest = choices[np.uint64(t)] >> place & 1
        bits[np.uint64(t - MEMORY)] = oldest
        place = (place & 1) << 5 | place >> 1 & 15 | oldest << 4


@inner_kernel
def margin(metrics: np.ndarray, t: int, state: int) -> int:
    """By how much the best path into `state` at step t beats the other. In their sum, the branches cancel."""
    low = np.uint64(64 * t + (state >> 1))
    best = metrics[np.uint64(64 * t + 64 + state)] + (0 if t & 3 else metrics[np.uint64(64 * t)])
    return 2 * best - metrics[low] - metrics[low + np.uint64(32)]


@inner_kernel
def _read_codeword(llrs: np.ndarray, outputs: tuple, signs: np.ndarray, bits: np.ndarray) -> bool:
    """If the LLRs' signs are a codeword of the half-rate code, none is likelier. Then fill in its `bits`.

    They are one if c₀g₁ + c₁g₀ = 0, and the bits are (D² + D⁴) c₀ + (1 + D + D² + D³ + D⁴) c₁. The rows of `signs` have
    `MEMORY` zeros at each end.
    """
    if len(outputs) > 2:
        return False
    a, b, steps = signs[0], signs[1], llrs.size // 2
    for t in range(steps):
        a[t + MEMORY], b[t + MEMORY] = llrs[2 * t] > 0, llrs[2 * t + 1] > 0
    syndrome = np.uint8(0)
    for t in range(steps + MEMORY):
        shared = a[t + 6] ^ a[t + 4] ^ a[t + 3] ^ a[t] ^ b[t + 6] ^ b[t + 4] ^ b[t + 3] ^ b[t]
        syndrome = np.uint8(syndrome | shared ^ a[t + 5] ^ b[t + 1])
    if syndrome:
        return False
    for t in range(bits.size):
        bits[t] = a[t + 4] ^ a[t + 2] ^ b[t + 6] ^ b[t + 5] ^ b[t + 4] ^ b[t + 3] ^ b[t + 2]
    return True


@batch_kernel
def viterbi(llrs: np.ndarray, outputs: tuple) -> np.ndarray:
    """(frames, outputs · (k + 6)) LLRs to the most likely (frames, k) bits."""
    frames, steps = llrs.shape[0], llrs.shape[1] // len(outputs)
    bits = empty((frames, steps - MEMORY), np.uint8)
    levels, choices, no_metrics = empty(llrs.shape[1], np.int16), empty(steps, np.int64), empty(0, np.int16)
    signs = zeros((len(outputs), steps + 2 * MEMORY), np.uint8)
    for frame in range(frames):
        if not _read_codeword(llrs[frame], outputs, signs, bits[frame]):
            _advance(llrs[frame], outputs, levels, choices, no_metrics)
            trace_back(choices, bits[frame])
    return bits


@kernel
def forward(llrs: np.ndarray, outputs: tuple) -> tuple[np.ndarray, Survivors]:
    """For one frame: the levels of its LLRs, and the best paths into every state."""
    steps = llrs.size // len(outputs)
    levels, choices = empty(llrs.size, np.int16), empty(steps, np.int64)
    metrics = empty(64 * (steps + 1), np.int16)
    return levels, Survivors(metrics, choices, _advance(llrs, outputs, levels, choices, metrics))


@kernel
def posteriors(levels: np.ndarray, survivors: Survivors, outputs: tuple, llrs: np.ndarray) -> None:
    """Max-log BCJR: fill in the a-posteriori LLR of each coded bit, from what `forward` gave."""
    metrics, steps, gaps = survivors.metrics, survivors.choices.size, empty(4 * survivors.choices.size, np.int16)
    after_low, after_high = load(_START, 0), load(_START, 32)
    for t in range(steps - 1, -1, -1):
        branch = _branch(levels, t, outputs)
        even, odd = _evens(after_low, after_high), _odds(after_low, after_high)
        low, high = load(metrics, 64 * t), load(metrics, 64 * t + 32)
        same = maximum(saturated_sum(low, even), saturated_sum(high, odd))
        flipped = maximum(saturated_sum(low, odd), saturated_sum(high, even))
        labels = saturated_sum(_best_of_labels(same, flipped), _first_eight(branch, branch))
        best = _best_of_bits(labels, labels)
        store(gaps, 4 * t, saturated_difference(_ones(best, best), _zeros(best, best)))
        if t & 3 == 0:
            even, odd = even - _first(even, even), odd - _first(even, even)
        after_low, after_high = maximum(even + branch, odd - branch), maximum(even - branch, odd + branch)
    step = np.float32(0.5 / survivors.scale)
    for t in range(steps):
        for bit in range(len(outputs)):
            llrs[len(outputs) * t + bit] = step * gaps[4 * t + bit]
