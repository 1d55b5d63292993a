"""The Eb/N0 at which a curve of frame errors passes its target, from counts around it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TARGET_FER = 0.01
_LIKELIHOOD_DROP = 3.841 / 2  # half the 95 % point of χ² with one degree of freedom
_OFFSETS_DB = np.arange(-200, 201) * 0.05
_SLOPES_PER_DB = np.geomspace(0.02, 8, 48)  # flat Rayleigh fading has 0.23, and each order of diversity adds as much
_FLOORS = TARGET_FER * np.array([0, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99])


class Count(NamedTuple):
    ebn0_db: float
    frames: int
    errors: int
    clustering: float = 1.0  # how many frames are worth one independent frame


class Estimate(NamedTuple):
    """A figure with its 95 % interval. An end that the counts leave open is infinite."""

    db: float
    low_db: float
    high_db: float

    def less(self, other: "Estimate") -> "Estimate":
        """The difference of two finite, independent figures. Its interval is by Zou and Donner's MOVER."""
        db = self.db - other.db
        below = math.hypot(self.db - self.low_db, other.high_db - other.db)
        above = math.hypot(self.high_db - self.db, other.db - other.low_db)
        return Estimate(db, db - below, db + above)


def fit_threshold(counts: Sequence[Count], near_db: float) -> tuple[Estimate, float]:
    """The threshold t, within 10 dB of `near_db`, and the slope s of the likeliest curve

        FER(x) = (f + r) / (1 + r),  r = c · exp(−s (x − t)),  with the floor f, and c such that FER(t) is the target.

    The interval is the profile likelihood's: each t for which some slope and floor explain the counts nearly as well.
    It widens where errors came in bursts, by the mean clustering of an error.
    """
    floors, slopes, offsets_db = np.ix_(*(axis.astype(np.float32) for axis in (_FLOORS, _SLOPES_PER_DB, _OFFSETS_DB)))
    at_threshold = np.log((TARGET_FER - floors) / (1 - TARGET_FER))
    likelihood = np.zeros((floors.size, slopes.size, offsets_db.size))
    for ebn0_db, frames, errors, _ in counts:
        odds = np.exp(np.clip(at_threshold - slopes * (ebn0_db - near_db - offsets_db), -60, 60))
        likelihood += errors * np.log(floors + odds) + (frames - errors) * np.log1p(-floors) - frames * np.log1p(odds)
    likelihood /= np.average([count.clustering for count in counts], weights=[count.errors + 1 for count in counts])
    _, best_slope, best = np.unravel_index(likelihood.argmax(), likelihood.shape)
    held = np.flatnonzero(likelihood.max(axis=(0, 1)) >= likelihood.max() - _LIKELIHOOD_DROP)
    edges_db = np.concatenate([[-math.inf], near_db + (_OFFSETS_DB[1:] + _OFFSETS_DB[:-1]) / 2, [math.inf]])
    estimate = Estimate(float(near_db + _OFFSETS_DB[best]), float(edges_db[held[0]]), float(edges_db[held[-1] + 1]))
    return estimate, float(_SLOPES_PER_DB[best_slope])
