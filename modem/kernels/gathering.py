"""numpy's `take` along a last axis, without its bounds checks or the GIL."""

import numpy as np

from .vectors import batch_kernel


def gather(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """rows[:, places], for uint32 `places`. They are not checked."""
    taken = np.empty((len(rows), places.size), rows.dtype)
    _gather(np.require(rows, requirements=["C", "W"]), places, taken)
    return taken


@batch_kernel
def _gather(rows: np.ndarray, places: np.ndarray, taken: np.ndarray) -> None:
    for row in range(len(rows)):
        for i in range(places.size):
            taken[row, i] = rows[row, places[i]]
