"""The terminated (133, 171) and (133, 171, 165) codes in numba. LLRs are positive for a 1.

A state holds the last six bits, newest lowest. States i and i + 32 both lead to 2i and 2i + 1, and since all
generators tap the newest and the oldest bit, the four branches of that butterfly share one metric up to its sign.
"""

from typing import Any

import numpy as np

from .vectors import (
    batch_kernel,
    evens,
    fill32,
    greater_bits,
    kernel,
    largest,
    load32,
    maximum,
    odds,
    store,
    zip_high,
    zip_low,
)

GENERATORS = ("1011011", "1111001", "1110101")  # newest bit first
MEMORY = len(GENERATORS[0]) - 1

_MASKS = [int(generator[::-1], 2) for generator in GENERATORS]
# ±1 for the coded bits on the branch from state i to state 2i.
_SIGNS = np.array([[2 * ((2 * i & mask).bit_count() % 2) - 1 for i in range(32)] for mask in _MASKS], np.float32)
# The generators in use. They are a tuple so that each code gets its own kernels, with the loops over them unrolled.
HALF_RATE, THIRD_RATE = (0, 1), (0, 1, 2)
_START = np.array([0] + [-1e9] * 63, np.float32)


@kernel
def encode(bits: np.ndarray, outputs: tuple) -> np.ndarray:
    """(frames, k) bits to (frames, outputs · (k + 6))."""
    (frames, count), n = bits.shape, len(outputs)
    coded = np.empty((frames, n * (count + MEMORY)), np.uint8)
    x = np.zeros(count + 2 * MEMORY, np.uint8)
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


@kernel
def _branch(llrs: np.ndarray, t: int, outputs: tuple) -> Any:
    n = len(outputs)
    metric = load32(_SIGNS, 0) * fill32(0.5 * llrs[n * t]) + load32(_SIGNS, 32) * fill32(0.5 * llrs[n * t + 1])
    return metric + load32(_SIGNS, 64) * fill32(0.5 * llrs[n * t + 2]) if n > 2 else metric


@kernel
def viterbi(llrs: np.ndarray, outputs: tuple) -> np.ndarray:
    """(frames, outputs · (k + 6)) LLRs to the most likely (frames, k) bits."""
    frames, steps = llrs.shape[0], llrs.shape[1] // len(outputs)
    bits = np.empty((frames, steps - MEMORY), np.uint8)
    choices = np.empty(steps, np.int64)
    for frame in range(frames):
        row = llrs[frame]
        low, high = load32(_START, 0), load32(_START, 32)
        for t in range(steps):
            branch = _branch(row, t, outputs)
            low0, high0, low1, high1 = low + branch, high - branch, low - branch, high + branch
            choices[t] = greater_bits(high0, low0) | greater_bits(high1, low1) << 32
            even, odd = maximum(high0, low0), maximum(high1, low1)
            low, high = zip_low(even, odd), zip_high(even, odd)
        state = 0
        for t in range(steps - 1, -1, -1):
            if t < steps - MEMORY:
                bits[frame, t] = state & 1
            state = state >> 1 | (choices[t] >> (state >> 1 | (state & 1) << 5) & 1) << 5
    return bits


@batch_kernel
def viterbi_frames(llrs: np.ndarray, outputs: tuple) -> np.ndarray:
    return viterbi(llrs, outputs)


@kernel
def forward(llrs: np.ndarray, outputs: tuple) -> tuple[np.ndarray, np.ndarray]:
    """For one frame: the best metric into each state before each step, and by how much the high predecessor wins."""
    steps = llrs.size // len(outputs)
    metrics, margins = np.empty((steps, 64), np.float32), np.empty((steps, 64), np.float32)
    low, high = load32(_START, 0), load32(_START, 32)
    for t in range(steps):
        store(metrics, 64 * t, low)
        store(metrics, 64 * t + 32, high)
        branch = _branch(llrs, t, outputs)
        low0, high0, low1, high1 = low + branch, high - branch, low - branch, high + branch
        store(margins, 64 * t, zip_low(high0 - low0, high1 - low1))
        store(margins, 64 * t + 32, zip_high(high0 - low0, high1 - low1))
        even, odd = maximum(high0, low0), maximum(high1, low1)
        low, high = zip_low(even, odd), zip_high(even, odd)
    return metrics, margins


@kernel
def posteriors(llrs: np.ndarray, metrics: np.ndarray, outputs: tuple) -> np.ndarray:
    """Max-log BCJR: the a-posteriori LLR of each coded bit, given the `forward` metrics."""
    out = np.empty(llrs.size, np.float32)
    after_low, after_high = load32(_START, 0), load32(_START, 32)
    for t in range(llrs.size // len(outputs) - 1, -1, -1):
        branch = _branch(llrs, t, outputs)
        even, odd = evens(after_low, after_high), odds(after_low, after_high)
        low, high = load32(metrics, 64 * t), load32(metrics, 64 * t + 32)
        same, flipped = maximum(low + even, high + odd) + branch, maximum(low + odd, high + even) - branch
        for bit in range(len(outputs)):
            sign = load32(_SIGNS, 32 * bit) * fill32(1e9)
            bar0, bar1 = maximum(fill32(0) - sign, fill32(0)), maximum(sign, fill32(0))
            one, zero = maximum(same - bar0, flipped - bar1), maximum(same - bar1, flipped - bar0)
            out[len(outputs) * t + bit] = largest(one)[0] - largest(zero)[0]
        after_low, after_high = maximum(even + branch, odd - branch), maximum(even - branch, odd + branch)
    return out
