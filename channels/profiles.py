"""Delay profiles: the standard ones and a user's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .settings import Channel
from .tables import FIXED_DELAYS, LINE_OF_SIGHT, SCALED_DELAYS, UNFADED

MAX_PATHS = 256
MAX_DELAY_S = 1.0

Column = Sequence[float | None] | np.ndarray


@dataclass(frozen=True, eq=False)
class Profile:
    """Paths with mean powers that add up to 1. A Doppler or phase that is NaN is drawn at random.

    Each of `delays_s`, `powers` (linear), `dopplers_hz` and `phases_deg` has the shape (paths,). Make one with
    `from_table`, which checks and normalizes them.

    A path with neither a Doppler nor a phase is a Rayleigh path. One with either keeps its power, like a line of sight.
    """

    delays_s: np.ndarray
    powers: np.ndarray
    dopplers_hz: np.ndarray
    phases_deg: np.ndarray

    @classmethod
    def from_table(
        cls, delays_s: Column, powers_db: Column, dopplers_hz: Column | None = None, phases_deg: Column | None = None
    ) -> Self:
        """Check and normalize a table: `delays_s`, `powers_db`, `dopplers_hz` and `phases_deg`, a value for each path.

        A Doppler or phase may be None or NaN, and either column may be left out. There are MAX_PATHS paths at most.
        """
        count = len(delays_s)
        if not 1 <= count <= MAX_PATHS:
            raise ValueError(f"there are {count} paths; give from 1 to {MAX_PATHS}")
        delays = _column(delays_s, count, "delay", 0, MAX_DELAY_S, "s")
        powers = 10 ** (_column(powers_db, count, "power", -300, 300, "dB") / 10)
        dopplers = _column(dopplers_hz, count, "Doppler", -1e6, 1e6, "Hz", optional=True)
        phases = _column(phases_deg, count, "phase", -3600, 3600, "degrees", optional=True)
        return cls(delays, powers / powers.sum(), dopplers, phases)

    @classmethod
    def of(cls, channel: Channel) -> Self:
        """The profile of `channel`'s model. The TDL models take its delay spread, and a line of sight its Doppler."""
        if channel.model in UNFADED:
            return cls.from_table([0], [0], [0], [0])
        if channel.model in FIXED_DELAYS:
            delays_ns, powers_db = FIXED_DELAYS[channel.model]
            return cls.from_table(np.divide(delays_ns, 1e9), powers_db)
        delays, powers_db = SCALED_DELAYS[channel.model]
        dopplers_hz = np.full(len(delays), np.nan)
        dopplers_hz[0] = LINE_OF_SIGHT.get(channel.model, np.nan) * channel.max_doppler_hz
        return cls.from_table(np.multiply(delays, channel.delay_spread_s), powers_db, dopplers_hz)

    @property
    def max_delay_s(self) -> float:
        """The delay of the latest path, in seconds."""
        return float(self.delays_s.max())

    def largest_doppler_hz(self, max_doppler_hz: float) -> float:
        """The largest shift in Hz that any path can have, when those without their own reach `max_doppler_hz`."""
        return float(np.where(np.isnan(self.dopplers_hz), max_doppler_hz, np.abs(self.dopplers_hz)).max())


def _column(
    values: Column | None, count: int, name: str, low: float, high: float, unit: str, optional: bool = False
) -> np.ndarray:
    column = np.full(count, np.nan) if values is None else np.array(values, dtype=float)
    if column.shape != (count,):
        raise ValueError(f"there are {count} delays but {column.size} values of {name}; give one for each path")
    valid = ((column >= low) & (column <= high)) | (optional & np.isnan(column))
    if not valid.all():
        row = int(np.argmin(valid))
        raise ValueError(f"path {row + 1} has a {name} of {column[row]:g} {unit}; give {low:g} to {high:g} {unit}")
    return column
