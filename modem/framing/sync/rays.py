"""A frame's strongest paths, as its pilot shows them before anything is decoded. Sync knows no more of the body."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SIGNIFICANT_ARRIVAL = 0.15  # of the strongest ray's power; side lobes of unresolved paths stay under it


class Rays(NamedTuple):
    """Strongest first."""

    delays: np.ndarray  # bins
    dopplers: np.ndarray  # cycles a bin
    powers: np.ndarray  # of a bin of unit power, over the noise
    ambiguity: float  # the pilot gives each Doppler only to within a multiple of this
    lowest_costs: np.ndarray | None = None  # the body's evidence against each ray being the lowest in Doppler

    @property
    def first_arrival(self) -> float:
        """The delay of the earliest ray that matters."""
        powers = self.powers.tolist()
        return min(self.delays.tolist()[: sum(power >= _SIGNIFICANT_ARRIVAL * powers[0] for power in powers)])

    def doppler_span(self, widest: float) -> tuple[float, float]:
        """The lowest and highest Doppler. A ray that would part the stronger ones by over `widest` is left out."""
        low, *others = self.dopplers.tolist()
        high = low
        for doppler in others:
            if high - widest <= doppler < low:
                low = doppler
            elif high < doppler <= low + widest:
                high = doppler
        return low, high


class RaySource(ABC):
    """What a scheme gives to sync."""

    reach_samples: int  # how far past a body `sample` looks
    faint_bins: int  # at a body's end, with so little energy that it decodes as well without them
    least_share: float  # rays whose powers add up to less, for each unit of the body's signal power, are no pilot's

    @abstractmethod
    def sample_frames(
        self, samples: np.ndarray, starts: Sequence[float], step: float, carriers: Sequence[float], swapped: bool
    ) -> np.ndarray:
        """The matched filter's (frames, bins) output for the bodies at `starts`, as by `PolyphaseFilter.frames`."""

    def sample(self, samples: np.ndarray, start: float, step: float, carrier: float, swapped: bool) -> np.ndarray:
        return self.sample_frames(samples, [start], step, [carrier], swapped)[0]

    @abstractmethod
    def find(self, body: np.ndarray, noise_variance: float) -> Rays | None:
        """The rays in a body's matched-filter output, or None if no pilot stands out."""
