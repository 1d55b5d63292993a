"""Serial list Viterbi decoding under a linear check, as a tree of detours from the best path.

Going back in time, a path leaves its parent at one step, the fork, by taking the branch that lost there, and follows
the survivors from then on. That costs it the branch's margin. So the next best path is always the cheapest detour not
yet taken from any path found so far.
"""

import numpy as np

from .trellis import MEMORY
from .vectors import kernel

_NEVER = 1e30  # the cost of a detour that is impossible, or was taken already
_OLDEST_BIT = 32  # of a state: the two predecessors of a state differ in it


@kernel
def search_list(margins: np.ndarray, checks: np.ndarray, target: int, size: int, reach: float) -> np.ndarray:
    """The (k,) bits of the likeliest of the `size` best paths whose ones select `checks` that XOR to `target`.

    Without such a path, those of the best. `margins` are from `trellis.forward`. Paths whose log-likelihood is more
    than `reach` below the best are not tried.
    """
    steps = margins.shape[0]
    states = np.zeros((size, steps), np.uint8)  # after each step; its lowest bit is that step's input
    detours = np.empty((size, steps), np.float32)  # the cost of the path that forks from this one at each step
    cheapest, syndromes = np.zeros(size, np.int64), np.zeros(size, np.int64)
    parent, fork, cost, state, found = 0, steps, np.float32(0), 0, 0  # the best path: a detour from all zeros
    for path in range(size):
        own = states[path]
        for t in range(steps):
            own[t] = states[parent, t]
        syndromes[path] = syndromes[parent] ^ _trace_back(own, fork, state, margins, checks, path > 0)
        if syndromes[path] == target:
            found = path
            break
        for t in range(steps):
            detours[path, t] = cost + abs(margins[t, own[t]]) if MEMORY <= t < fork else _NEVER
        cheapest[parent], cheapest[path] = _least(detours[parent]), _least(detours[path])
        for other in range(path + 1):
            if detours[other, cheapest[other]] < detours[parent, cheapest[parent]]:
                parent = other
        fork = cheapest[parent]
        cost, state = detours[parent, fork], states[parent, fork - 1] ^ _OLDEST_BIT
        if cost > reach or cost >= _NEVER:
            break
        detours[parent, fork] = _NEVER
    bits = np.empty(steps - MEMORY, np.uint8)
    for t in range(bits.size):
        bits[t] = states[found, t] & 1
    return bits


@kernel
def _trace_back(
    states: np.ndarray, fork: int, state: int, margins: np.ndarray, checks: np.ndarray, can_merge: bool
) -> int:
    """Overwrite the `states` before `fork` with the survivors into `state`. Returns the change of the syndrome."""
    change = 0
    for t in range(fork - 1, -1, -1):
        if can_merge and states[t] == state:
            break
        if (states[t] ^ state) & 1 and t < checks.size:
            change ^= checks[t]
        states[t] = state
        state = state >> 1 | (_OLDEST_BIT if margins[t, state] > 0 else 0)
    return change


@kernel
def _least(costs: np.ndarray) -> int:
    least, place = np.float32(2 * _NEVER), 0
    for t in range(costs.size):
        if costs[t] < least:
            least, place = costs[t], t
    return place
