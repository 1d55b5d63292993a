"""Encoder and layered decoder of a quasi-cyclic LDPC code of the 5G NR kind. LLRs are positive for a 1.

A codeword is a row of columns of Z bits each. Check z of a row of the graph is the XOR, over the row's edges, of bit
(z + shift) mod Z of the edge's column. Each column is stored twice over, so that any shift of it is one run of memory.
"""

from typing import Any, NamedTuple

import numpy as np

from .integers import (
    WIDTH,
    average,
    choose,
    excess,
    fill_bytes,
    greater_bits,
    larger,
    load,
    quantize,
    saturated_difference,
    saturated_sum,
    smaller,
    store,
    times_sign,
)
from .memory import empty
from .vectors import batch_kernel, inner_kernel, kernel, popcount

_CORE_ROWS = 4
# Beliefs are bytes. With finer levels they saturate too soon, which leaves an error floor.
_LEVELS = 7.0  # for an LLR of 1
_CERTAIN, _LARGEST_INPUT, _LARGEST_MESSAGE = 127, 80, 63  # two messages must differ by less than 128
_REACH = 17  # in levels: where the line that stands for log(1 + e⁻ˣ) meets zero
# Rounds without a new low in the count of failed checks, once under a quarter have failed and before that
_PATIENCE, _PATIENCE_IF_HOPELESS = 12, 2
_CHANCE = 16  # checks: in a short block, that many more may fail by chance


class Graph(NamedTuple):
    lift: int  # Z
    info_bits: int  # the rest of the information columns is zeros
    coded_bits: int  # those from the third column on are sent, without the zeros
    info_columns: int  # row r from 4 on ends with the parity column info_columns + r, unshifted
    row_starts: np.ndarray  # (rows + 1,): where each row's edges start
    columns: np.ndarray  # (edges,)
    shifts: np.ndarray  # (edges,)


@inner_kernel
def _copy(target: np.ndarray, start: int, source: np.ndarray, first: int, count: int) -> None:
    for i in range(count):
        target[np.uint64(start + i)] = source[np.uint64(first + i)]


@inner_kernel
def _fill(target: np.ndarray, start: int, end: int, value: int) -> None:
    for i in range(start, end):
        target[np.uint64(i)] = value


@kernel
def encode(bits: np.ndarray, graph: Graph) -> np.ndarray:
    """(blocks, k) bits to (blocks, n).

    In the sum of the four core rows, only one shifted copy of the first parity column is left, which gives that column.
    Each row in turn then has one unknown column, its last.
    """
    lift, first, starts, zero = graph.lift, graph.info_columns, graph.row_starts, np.int64(0)
    rows, stride, sent_info = starts.size - 1, 2 * (lift + WIDTH), graph.info_bits - 2 * lift
    coded, word = empty((len(bits), graph.coded_bits), np.uint8), empty((first + rows) * stride, np.uint8)
    _fill(word, zero, word.size, zero)
    lone_shift = zero
    for edge in range(starts[_CORE_ROWS]):
        lone_shift ^= graph.shifts[edge] * (graph.columns[edge] == first)  # the two equal shifts cancel
    for block in range(len(bits)):
        given, sent = bits[block], coded[block]
        for copy in range(2 * first):
            start = copy // 2 * lift
            _copy(word, copy // 2 * stride + copy % 2 * lift, given, start, min(lift, graph.info_bits - start))
        _solve(graph, word, zero, starts[_CORE_ROWS], first, lone_shift)
        for row in range(rows):
            if row != _CORE_ROWS - 1:
                _solve(graph, word, starts[row], starts[row + 1], graph.columns[starts[row + 1] - 1], zero)
        _copy(sent, zero, given, 2 * lift, sent_info)
        for row in range(rows):
            start = sent_info + row * lift
            _copy(sent, start, word, (first + row) * stride, min(lift, sent.size - start))
    return coded


@inner_kernel
def _solve(graph: Graph, word: np.ndarray, first: int, end: int, unknown: int, turn: int) -> None:
    """Column `unknown`, shifted by `turn`, becomes the XOR of the earlier columns on a run of edges."""
    lift, stride = graph.lift, 2 * (graph.lift + WIDTH)
    for z in range((lift - 1) // WIDTH * WIDTH, -1, -WIDTH):  # backwards, to overwrite what the last vector spills
        total = fill_bytes(0)
        for edge in range(first, end):
            column, shift = graph.columns[edge], graph.shifts[edge] - turn
            if column < unknown:
                total = total ^ load(word, column * stride + shift + lift * (shift < 0) + z)
        store(word, unknown * stride + z, total)
        store(word, unknown * stride + z + lift, total)


@batch_kernel
def decode(llrs: np.ndarray, graph: Graph, most_rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """(blocks, n) LLRs to (blocks, k) bits and (blocks, n) a-posteriori LLRs, by belief propagation row after row.

    Inside, a belief is log(P(0) / P(1)) in levels, so that signs multiply.
    """
    lift, rows, zero = graph.lift, graph.row_starts.size - 1, np.int64(0)
    padded, columns = -(-lift // WIDTH) * WIDTH, graph.info_columns + rows
    sent_info, parity_start = graph.info_bits - 2 * lift, graph.info_columns * lift
    bits, posteriors = empty((len(llrs), graph.info_bits), np.uint8), empty(llrs.shape, np.float32)
    levels, word = empty(graph.coded_bits, np.uint8), empty(columns * lift, np.uint8)
    beliefs, messages = empty(4 * columns * padded, np.uint8), empty(graph.columns.size * padded, np.uint8)
    places, turns = empty(columns, np.int64), empty(columns, np.int64)
    sources, targets = empty(columns, np.int64), empty(columns, np.int64)
    for block in range(len(llrs)):
        quantize(llrs[block], -_LEVELS, _LARGEST_INPUT, levels)
        _fill(messages, zero, messages.size, zero)
        _fill(word, zero, word.size, zero)
        _fill(word, graph.info_bits, parity_start, np.int64(_CERTAIN))
        _copy(word, 2 * lift, levels, zero, sent_info)
        _copy(word, parity_start, levels, sent_info, levels.size - sent_info)
        for column in range(columns):
            places[column], turns[column] = 4 * column * padded, 0
            for copy in range(2):
                _copy(beliefs, places[column] + copy * lift, word, column * lift, lift)

        _propagate(graph, most_rounds, beliefs, messages, places, turns, sources, targets)

        for column in range(columns):
            _copy(word, column * lift, beliefs, places[column] + lift - turns[column], lift)
        _copy(levels, zero, word, 2 * lift, sent_info)
        _copy(levels, sent_info, word, parity_start, levels.size - sent_info)
        for i in range(graph.info_bits):
            bits[block, i] = word[i] >> 7
        for i in range(levels.size):
            posteriors[block, i] = np.float32(np.int8(levels[i])) * np.float32(-1 / _LEVELS)
    return bits, posteriors


@inner_kernel
def _propagate(
    graph: Graph,
    most_rounds: int,
    beliefs: np.ndarray,
    messages: np.ndarray,
    places: np.ndarray,
    turns: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
) -> None:
    """Update the rows, last to first, until the core rows hold or the count of failed checks stops falling.

    A column has two `places` in `beliefs`. A row reads one and writes the other, which it leaves turned by its shift.
    """
    lift, rows = graph.lift, graph.row_starts.size - 1
    padded, fewest, stalled = -(-lift // WIDTH) * WIDTH, rows * lift, 0
    for _ in range(most_rounds):
        failed = failed_outside_core = 0
        for row in range(rows - 1, -1, -1):
            first = graph.row_starts[row]
            degree = graph.row_starts[row + 1] - first
            for i in range(degree):
                column, shift = np.uint64(graph.columns[np.uint64(first + i)]), graph.shifts[np.uint64(first + i)]
                sources[i] = places[column] + shift - turns[column] + lift * (shift < turns[column])
                targets[i] = (8 * np.int64(column) + 2) * padded - places[column]
                places[column], turns[column] = targets[i], shift
            failed += _update_row(lift, degree, beliefs, sources, targets, messages, first * padded)
            if row >= _CORE_ROWS:
                failed_outside_core = failed
        fewest, stalled = (failed, 0) if failed < fewest else (fewest, stalled + 1)
        if failed == failed_outside_core and 16 * failed < rows * lift:
            break
        if stalled >= (_PATIENCE if fewest < rows * lift // 4 + _CHANCE else _PATIENCE_IF_HOPELESS):
            break


@inner_kernel
def _update_row(
    lift: int,
    degree: int,
    beliefs: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    messages: np.ndarray,
    start: int,
) -> int:
    """Replace a row's messages, and the beliefs that they go into. Returns how many of its Z checks had failed.

    The least reliable bit of a check is told what all the others say. The others are told what all say, themselves
    included, which is nearly the same (Jones, Vallés, Smith and Villasenor's A-Min*). Of a message, only as much is
    kept as its belief had room for, so that taking it back is exact.
    """
    zero, cap, failed = fill_bytes(0), fill_bytes(_LARGEST_MESSAGE), 0
    for z in range((lift - 1) // WIDTH * WIDTH, -1, -WIDTH):  # backwards, to overwrite what the last vector spills
        parity, sign, least, others = zero, zero, fill_bytes(255), fill_bytes(255)
        for i in range(degree):
            belief = load(beliefs, sources[i] + z)
            value = saturated_difference(belief, load(messages, start + i * WIDTH))
            parity, sign, size = parity ^ belief, sign ^ value, times_sign(value, value)
            least, others = smaller(least, size), _both(others, larger(least, size))
        everyone, others = times_sign(smaller(_both(others, least), cap), sign), times_sign(smaller(others, cap), sign)
        for i in range(degree):
            before, old, target = load(beliefs, sources[i] + z), load(messages, start + i * WIDTH), targets[i] + z
            value = saturated_difference(before, old)
            message = times_sign(choose(times_sign(value, value), least, others, everyone), value)
            belief = saturated_sum(before, message - old)
            store(messages, start + i * WIDTH, old + belief - before)
            store(beliefs, target, belief)
            store(beliefs, target + lift, belief)
        failed += popcount(greater_bits(zero, parity) & (1 << min(WIDTH, lift - z)) - 1)
        start += degree * WIDTH
    return failed


@inner_kernel
def _both(a: Any, b: Any) -> Any:
    """|LLR| of the XOR of two bits: min(a, b) + c(a + b) − c(|a − b|), with a line of slope −1/4 for log(1 + e⁻ˣ)."""
    low, zero = smaller(a, b), fill_bytes(0)
    return low - average(smaller(average(excess(fill_bytes(_REACH), larger(a, b) - low), zero), low), zero)
