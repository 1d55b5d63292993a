"""One scheme on one channel: choose among its candidates, then measure the chosen one on fresh frames.

A search is a generator. It yields the probes that it needs next, and is sent their counts.
"""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import Literal, NamedTuple, TypeVar

from .threshold import TARGET_FER, Count, Estimate, fit_threshold

HIGHEST_DB = 30.0  # a candidate that needs more does not reach the target
_LOWEST_DB = -2.0  # under Shannon's limit
_FIRST_DB = 11.0
_USUAL_SLOPE_PER_DB = 0.5  # of ln FER
_LONGEST_STEP_DB = 5.0
_MOST_RETRIES = 4


class _Round(NamedTuple):
    entrants: int | None  # the best so many, or all
    frames: int  # for each
    fer: float  # that its Eb/N0 aims to give the leader. Early rounds see more errors in fewer frames


_ROUNDS = (_Round(None, 128, 0.08), _Round(12, 256, 0.04), _Round(5, 512, 0.02), _Round(2, 1280, 0.013))
_TELLING_FER = (0.01, 0.4)  # a first round whose leader is outside this tells the candidates apart too little
_STEP_SIZES = (1, 2, 4)
_STEP_FRAMES = {-1: 128, 0: 512, 1: 256}  # below the threshold, for the slope; at it; and above, to rule out a floor
_FLANK = 1.5  # in ln FER, from the threshold to the probes beside it
_TAIL_FER = 0.25
_FLANK_LIMITS_DB = (0.5, 6.0)


class Probe(NamedTuple):
    candidate: int
    ebn0_db: float
    frames: int
    draw: int  # probes of one draw meet the same fades
    stage: Literal["screen", "choose", "measure"]


class Finding(NamedTuple):
    candidate: int
    threshold: Estimate  # infinite if the target is not reached
    counts: list[Count]  # that it rests on


Result = TypeVar("Result")
Search = Generator[list[Probe], list[Count], Result]


def search(candidates: int, effort: float) -> Search[Finding]:
    """`effort` scales the frames of every probe."""
    chosen, level_db = yield from _choose(candidates, effort, itertools.count(1, 2))
    return (yield from _measure(chosen, level_db, effort, itertools.count(2, 2)))


def _choose(candidates: int, effort: float, draws: Iterator[int]) -> Search[tuple[int, float]]:
    """Rounds of elimination by the errors so far. Gives the winner, and a guess at its threshold."""
    totals, level = dict.fromkeys(range(candidates), 0), _Level()
    for stage, next_fer in zip(_ROUNDS, [*(each.fer for each in _ROUNDS[1:]), TARGET_FER], strict=True):
        entrants, frames = sorted(totals, key=totals.__getitem__)[: stage.entrants], math.ceil(stage.frames * effort)
        for retries_left in range(0 if stage.entrants else _MOST_RETRIES, -1, -1):
            draw = next(draws)
            counts = yield [
                Probe(each, level.db, frames, draw, "choose" if stage.entrants else "screen") for each in entrants
            ]
            errors = [count.errors for count in counts]
            is_telling = _TELLING_FER[0] <= min(errors) / frames <= _TELLING_FER[1]
            if is_telling or not retries_left or not level.aim(min(errors), frames, stage.fer):
                break
        totals = {entrant: totals[entrant] + count for entrant, count in zip(entrants, errors, strict=True)}
        level.aim(min(errors), frames, next_fer)
    return min(totals, key=totals.__getitem__), level.db


def _measure(chosen: int, level_db: float, effort: float, draws: Iterator[int]) -> Search[Finding]:
    """Steps of three probes around the latest estimate.

    A step is done again if it finds the threshold far off, and the last one also if it leaves the interval open.
    """
    counts: list[Count] = []
    flank_db, sizes, retries_left = _FLANK / _USUAL_SLOPE_PER_DB, list(_STEP_SIZES), _MOST_RETRIES
    while sizes:
        probes = [
            Probe(
                chosen,
                round(level_db + side * flank_db, 2),
                math.ceil(sizes[0] * frames * effort),
                next(draws),
                "measure",
            )
            for side, frames in _STEP_FRAMES.items()
        ]
        counts += yield probes
        near = [count for count in counts if _is_near(count, level_db, flank_db)]
        threshold, slope = fit_threshold(near, level_db)
        if level_db == HIGHEST_DB and threshold.low_db > HIGHEST_DB:
            break
        before_db, level_db = level_db, _moved(level_db, threshold.db - level_db)
        ends_open = len(sizes) == 1 and math.isinf(threshold.high_db - threshold.low_db)
        if (ends_open or abs(level_db - before_db) > flank_db) and retries_left:
            retries_left -= 1
        else:
            sizes.pop(0)
        flank_db = _clipped(_FLANK / slope, max(_FLANK_LIMITS_DB[0], flank_db / 2), _FLANK_LIMITS_DB[1])
    if threshold.db > HIGHEST_DB:
        threshold = Estimate(math.inf, min(threshold.low_db, HIGHEST_DB), math.inf)
    return Finding(chosen, threshold, near)


def _is_near(count: Count, level_db: float, flank_db: float) -> bool:
    """Whether one logistic curve can be trusted to pass through both the count and the threshold."""
    is_in_the_tail = count.errors <= _TAIL_FER * count.frames
    return abs(count.ebn0_db - level_db) <= max(1.5 * flank_db, _LONGEST_STEP_DB if is_in_the_tail else 0)


class _Level:
    """An Eb/N0 that steps towards a frame error rate. Its steps halve at each turn, as a steep curve needs."""

    def __init__(self) -> None:
        self.db, self._slope, self._last_step_db = _FIRST_DB, _USUAL_SLOPE_PER_DB, 0.0

    def aim(self, errors: int, frames: int, fer: float) -> bool:
        """Whether it has moved."""
        excess = math.log((errors + 0.5) / (frames + 1) / fer)
        if excess * self._last_step_db < 0:
            self._slope *= 2
        before_db, self.db = self.db, _moved(self.db, excess / self._slope)
        self._last_step_db = self.db - before_db
        return self.db != before_db


def _moved(level_db: float, step_db: float) -> float:
    return round(_clipped(level_db + _clipped(step_db, -_LONGEST_STEP_DB, _LONGEST_STEP_DB), _LOWEST_DB, HIGHEST_DB), 2)


def _clipped(value: float, low: float, high: float) -> float:
    return min(high, max(low, value))
