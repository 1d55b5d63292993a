"""The lifted graph of one block, chosen as in 3GPP TS 38.212, sections 5.2.2, 5.3.2 and 7.2.2."""

from functools import lru_cache

import numpy as np

from modem.kernels.ldpc import Graph

from .base_graphs import GRAPH_1, GRAPH_2

_SET_BASES = (2, 3, 5, 7, 9, 11, 13, 15)  # a set's lifting sizes are its base times a power of two
_LARGEST_LIFT = 384
_CORE_ROWS = 4


@lru_cache(maxsize=16)
def lifted_graph(info_bits: int, coded_bits: int) -> Graph:
    """Rows whose parity bits are not sent check nothing, and are left out."""
    if info_bits <= 292 or (info_bits <= 3824 and info_bits <= 0.67 * coded_bits):
        table, info_columns = GRAPH_2, 10
        filled_columns = 10 if info_bits > 640 else 9 if info_bits > 560 else 8 if info_bits > 192 else 6
    else:
        table, info_columns, filled_columns = GRAPH_1, 22, 22
    lifts = ((base << power, index) for index, base in enumerate(_SET_BASES) for power in range(8))
    lift, lift_set = min(each for each in lifts if info_bits / filled_columns <= each[0] <= _LARGEST_LIFT)

    # The first two columns are never sent, and nor are the zeros that fill the information columns.
    row_count = max(_CORE_ROWS, -(-(coded_bits + 2 * lift - info_bits) // lift))
    rows = [[_entry(text, lift_set, lift) for text in row.split()] for row in table.split(";")[:row_count]]
    columns, shifts = np.array([entry for row in rows for entry in row]).T.copy()
    return Graph(lift, info_bits, coded_bits, info_columns, np.cumsum([0, *map(len, rows)]), columns, shifts)


def _entry(text: str, lift_set: int, lift: int) -> tuple[int, int]:
    column, _, shifts = text.partition(":")
    return int(column), int(shifts.split(",")[lift_set]) % lift if shifts else 0
