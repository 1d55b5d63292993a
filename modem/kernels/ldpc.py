"""Encoder and layered decoder of a quasi-cyclic LDPC code of the 5G NR kind. LLRs are positive for a 1.

A codeword is a row of columns of Z bits each. Check z of a row of the graph is the XOR, over the row's edges, of bit
(z + shift) mod Z of the edge's column.
"""

from typing import Any, NamedTuple

import numpy as np

from .vectors import (
    LANES,
    batch_kernel,
    choose,
    fill8,
    greater_bits,
    kernel,
    load8,
    magnitude,
    maximum,
    minimum,
    popcount,
    store,
    times_sign,
)

_CORE_ROWS = 4
_CERTAIN = 1e4  # the LLR of a filler bit
_LARGEST_MESSAGE = 40.0
_PATIENCE = 6  # rounds without a new low in the count of failed checks


class Graph(NamedTuple):
    lift: int  # Z
    info_bits: int  # the rest of the information columns is zeros
    info_columns: int  # row r from 4 on ends with the parity column info_columns + r, unshifted
    row_starts: np.ndarray  # (rows + 1,): where each row's edges start
    columns: np.ndarray  # (edges,)
    shifts: np.ndarray  # (edges,)
    sent: np.ndarray  # (n,): the places in the codeword of the bits that are sent


@kernel
def encode(bits: np.ndarray, graph: Graph) -> np.ndarray:
    """(blocks, k) bits to (blocks, n).

    In the sum of the four core rows, only one shifted copy of the first parity column is left, which gives that column.
    Each row in turn then has one unknown column, its last.
    """
    lift, first, rows = graph.lift, graph.info_columns, graph.row_starts.size - 1
    coded, total = np.empty((len(bits), graph.sent.size), np.uint8), np.empty(lift, np.uint8)
    word = np.empty((first + rows) * lift, np.uint8)
    for block in range(len(bits)):
        word[:], total[:], lone_shift = 0, 0, 0
        for i in range(graph.info_bits):
            word[i] = bits[block, i]
        for edge in range(graph.row_starts[_CORE_ROWS]):
            _add_shifted(total, word[graph.columns[edge] * lift :], graph.shifts[edge])
            lone_shift ^= graph.shifts[edge] * (graph.columns[edge] == first)  # the two equal shifts cancel
        _add_shifted(word[first * lift : (first + 1) * lift], total, -lone_shift % lift)
        for row in range(rows):
            last = graph.row_starts[row + 1] - 1
            if row != _CORE_ROWS - 1:
                unknown = word[graph.columns[last] * lift :][:lift]
                for edge in range(graph.row_starts[row], last):
                    _add_shifted(unknown, word[graph.columns[edge] * lift :], graph.shifts[edge])
        for i in range(graph.sent.size):
            coded[block, i] = word[graph.sent[i]]
    return coded


@kernel
def _add_shifted(total: np.ndarray, column: np.ndarray, shift: int) -> None:
    """total[z] ^= column[(z + shift) mod Z]."""
    late, wrapped = column[shift:], total[total.size - shift :]
    for z in range(total.size - shift):
        total[z] ^= late[z]
    for z in range(shift):
        wrapped[z] ^= column[z]


@batch_kernel
def decode(llrs: np.ndarray, graph: Graph, most_rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """(blocks, n) LLRs to (blocks, k) bits and (blocks, n) a-posteriori LLRs, by belief propagation row after row.

    Inside, a belief is log(P(0) / P(1)), so that signs multiply. Each column is stored twice over, turned by the shift
    of the row that last wrote it, so that any shift of it is one run of memory.
    """
    lift, rows = graph.lift, graph.row_starts.size - 1
    padded, columns = -(-lift // LANES) * LANES, graph.info_columns + rows
    bits, posteriors = np.empty((len(llrs), graph.info_bits), np.uint8), np.empty(llrs.shape, np.float32)
    word, beliefs = np.empty(columns * lift, np.float32), np.zeros((columns, 2 * padded + LANES), np.float32)
    messages, turns = np.empty((graph.columns.size, padded), np.float32), np.empty(columns, np.int64)
    incoming, starts = np.empty((columns, padded), np.float32), np.empty(columns, np.int64)
    for block in range(len(llrs)):
        word[:], messages[:], turns[:] = 0, 0, 0
        word[graph.info_bits : graph.info_columns * lift] = _CERTAIN
        for i in range(graph.sent.size):
            word[graph.sent[i]] = -llrs[block, i]
        for column in range(columns):
            _store_twice(beliefs, column, word[column * lift :], lift)

        fewest, stalled = graph.columns.size * lift, 0
        for _ in range(most_rounds):
            failed = 0
            for row in range(rows):
                failed += _update_row(graph, row, beliefs, turns, messages, incoming, starts)
            fewest, stalled = (failed, 0) if failed < fewest else (fewest, stalled + 1)
            if not failed or stalled == _PATIENCE:
                break

        for column in range(columns):
            source, target = beliefs[column, lift - turns[column] :], word[column * lift :]
            for z in range(lift):
                target[z] = -source[z]
        for i in range(graph.info_bits):
            bits[block, i] = word[i] > 0
        for i in range(graph.sent.size):
            posteriors[block, i] = word[graph.sent[i]]
    return bits, posteriors


@kernel
def _store_twice(beliefs: np.ndarray, column: int, values: np.ndarray, lift: int) -> None:
    first, second = beliefs[column], beliefs[column, lift:]
    for z in range(lift):
        first[z] = second[z] = values[z]


@kernel
def _update_row(
    graph: Graph,
    row: int,
    beliefs: np.ndarray,
    turns: np.ndarray,
    messages: np.ndarray,
    incoming: np.ndarray,
    starts: np.ndarray,
) -> int:
    """Replace a row's messages, and the beliefs that they go into. Returns how many of its Z checks had failed.

    The least reliable bit of a check is told what all the others say. The others are told what all say, themselves
    included, which is nearly the same (Jones, Vallés, Smith and Villasenor's A-Min*).
    """
    lift, padded, width = graph.lift, messages.shape[1], beliefs.shape[1]
    first, degree, failed = graph.row_starts[row], graph.row_starts[row + 1] - graph.row_starts[row], 0
    for i in range(degree):
        column, shift = graph.columns[first + i], graph.shifts[first + i]
        starts[i], turns[column] = column * width + shift - turns[column] + lift * (shift < turns[column]), shift
    for z in range(0, lift, LANES):
        parity, sign, least, others = fill8(1), fill8(1), fill8(_LARGEST_MESSAGE), fill8(_LARGEST_MESSAGE)
        for i in range(degree):
            belief = load8(beliefs, starts[i] + z)
            value, parity = belief - load8(messages, (first + i) * padded + z), times_sign(parity, belief)
            store(incoming, i * padded + z, value)
            sign, others = times_sign(sign, value), _both(others, maximum(least, magnitude(value)))
            least = minimum(least, magnitude(value))
        everyone = _both(others, least)
        for i in range(degree):
            value = load8(incoming, i * padded + z)
            message = times_sign(times_sign(choose(magnitude(value), least, everyone, others), sign), value)
            store(messages, (first + i) * padded + z, message)
            store(incoming, i * padded + z, value + message)
        failed += popcount(greater_bits(fill8(0), parity) & (1 << min(LANES, lift - z)) - 1)
    for i in range(degree):
        for copy in range(2):  # the second copy overwrites what the first one's last vector spills
            for z in range(0, lift, LANES):
                store(beliefs, graph.columns[first + i] * width + copy * lift + z, load8(incoming, i * padded + z))
    return failed


@kernel
def _both(a: Any, b: Any) -> Any:
    """|LLR| of the XOR of two bits: min(a, b) + c(a + b) − c(|a − b|), with a parabola for c(x) = log(1 + e⁻ˣ)."""
    top, slope, zero = fill8(0.8326), fill8(0.26), fill8(0)
    near, far = maximum(top - slope * magnitude(a - b), zero), maximum(top - slope * (a + b), zero)
    return minimum(a, b) + far * far - near * near
