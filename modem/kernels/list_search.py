"""Serial list Viterbi decoding under a linear check, as a tree of detours from the best path.

Going back in time, a path leaves its parent at one step, the fork, by taking the branch that lost there, and follows
the survivors from then on. That costs it the branch's margin. So the next best path is always the cheapest detour not
yet taken from any path found so far. A path soon meets the best one again, and from there has the same detours, so
only the short stretch in between is walked.
"""

import numpy as np

from .memory import empty
from .trellis import MEMORY, Survivors, forward, margin, posteriors, trace_back
from .vectors import batch_kernel, inner_kernel, kernel

_OLDEST_BIT = 32  # of a state: the two predecessors of a state differ in it
_NO_LIMIT = 1e9
# A table of paths has a row for each, cheapest first. The syndrome is that of the path's bits from its fork on, with
# the best path's before.
_COST, _PARENT, _FORK, _STATE, _SYNDROME = range(5)


@kernel
def search_list(survivors: Survivors, checks: np.ndarray, target: int, size: int, reach: float) -> np.ndarray:
    """The (k,) bits of the likeliest of the `size` best paths whose ones select `checks` that XOR to `target`.

    Without such a path, those of the best. `survivors` are from `trellis.forward`, and are used up. Paths whose
    log-likelihood is more than `reach` below the best are not tried.
    """
    bits = empty(survivors.choices.size - MEMORY, np.uint8)
    trace_back(survivors.choices, bits)
    _improve(survivors, checks, target, size, reach, bits)
    return bits


@kernel
def _improve(survivors: Survivors, checks: np.ndarray, target: int, size: int, reach: float, bits: np.ndarray) -> None:
    """`search_list`, from the best path's `bits` and into them."""
    metrics, choices, steps, syndrome = survivors.metrics, survivors.choices, survivors.choices.size, np.int64(0)
    for t in range(bits.size):
        syndrome ^= checks[t] * bits[t]
    if syndrome == target:
        return

    too_costly = 2 * reach * survivors.scale + 1
    limit = int(too_costly if too_costly < _NO_LIMIT else _NO_LIMIT)
    paths, detours = empty((size, 5), np.int64), empty((size, 5), np.int64)  # the second, from the best path
    for rank in range(size):
        paths[rank, _COST] = detours[rank, _COST] = limit if rank else -1
    states, state = empty(steps, np.uint8), np.int64(0)  # of the best path, after each step
    for t in range(steps):
        before, state = state, state << 1 & 63 | (bits[t] if t < bits.size else 0)
        states[t], cost = state, margin(metrics, t, state)
        if t >= MEMORY and cost < detours[size - 1, _COST]:
            _insert(detours, cost, np.int64(0), t, before ^ _OLDEST_BIT, syndrome)

    cost, t = np.int64(0), steps
    for rank in range(size):
        if rank:
            cost, t, state = paths[rank, _COST], paths[rank, _FORK] - 1, paths[rank, _STATE]
            syndrome = paths[rank, _SYNDROME]
            if cost == limit:
                break
            while t >= 0 and state != states[t]:
                if (state ^ states[t]) & 1:
                    syndrome ^= checks[t]
                before = state >> 1 | (choices[t] >> (state >> 1 | (state & 1) << 5) & 1) << 5
                further = cost + margin(metrics, t, state)
                if t >= MEMORY and further < paths[size - 1, _COST]:
                    _insert(paths, further, rank, t, before ^ _OLDEST_BIT, syndrome)
                t, state = t - 1, before
            if syndrome == target:
                path = rank
                while path:
                    choices[paths[path, _FORK]] ^= -1
                    path = paths[path, _PARENT]
                trace_back(choices, bits)
                break
        for i in range(1, size):
            further = cost + detours[i, _COST]
            if further >= paths[size - 1, _COST]:
                break
            if detours[i, _FORK] <= t:
                _insert(paths, further, rank, detours[i, _FORK], detours[i, _STATE], syndrome)


@inner_kernel
def _insert(paths: np.ndarray, cost: int, parent: int, fork: int, state: int, syndrome: int) -> None:
    """Behind all that cost no more. The last path drops out."""
    rank = len(paths) - 1
    while paths[rank - 1, _COST] > cost:
        for field in range(5):
            paths[rank, field] = paths[rank - 1, field]
        rank -= 1
    for field, value in enumerate((cost, parent, fork, state, syndrome)):
        paths[rank, field] = value


@inner_kernel
def _has_doubts(survivors: Survivors, bits: np.ndarray, most: int) -> bool:
    """Whether `most` detours from the best path, which has these `bits`, are within a factor e of its likelihood.

    Each is right about three times in eight. Once they number a third of a list, it all but never holds the right one.
    """
    count, state, level = 0, np.int64(0), int(2 * survivors.scale) if survivors.scale < _NO_LIMIT else 0
    for t in range(bits.size):
        state = state << 1 & 63 | bits[t]
        count += margin(survivors.metrics, t, state) < level
        if count == most:
            return True
    return False


@batch_kernel
def decode_softly(
    llrs: np.ndarray, outputs: tuple, checks: np.ndarray, targets: np.ndarray, size: int, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """For (frames, n) `llrs`: each frame's bits by `search_list` for its own of the `targets`, and its `posteriors`."""
    bits = empty((len(llrs), llrs.shape[1] // len(outputs) - MEMORY), np.uint8)
    later = empty((len(llrs), llrs.shape[1]), np.float32)
    for frame in range(len(llrs)):
        levels, survivors = forward(llrs[frame], outputs)
        trace_back(survivors.choices, bits[frame])
        if not _has_doubts(survivors, bits[frame], size // 3):
            _improve(survivors, checks, targets[frame], size, reach, bits[frame])
        posteriors(levels, survivors, outputs, later[frame])
    return bits, later
