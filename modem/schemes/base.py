"""What a scheme offers: symbols to a frame's body, and a body back to symbols and their variances."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..framing.sync.rays import RaySource
from ..paths import Paths

Item = TypeVar("Item")


class Body(NamedTuple):
    """The matched filter's output over a frame's body."""

    bins: np.ndarray  # (body bins,), scaled to unit noise
    noise_amplitude: float  # what they were divided by
    true_paths: Paths | None = None  # known only in a trial
    pilot_bins: np.ndarray | None = None  # of a pilot that has a frame of its own, scaled alike


@dataclass(slots=True)
class Bodies:
    """Several frames' bodies, as arrays with a first axis of frames. They go together to share the cost of calls."""

    bins: np.ndarray
    noise_amplitudes: np.ndarray
    true_paths: Sequence[Paths | None]
    pilot_bins: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, i: int) -> Body:
        pilot_bins = None if self.pilot_bins is None else self.pilot_bins[i]
        return Body(self.bins[i], float(self.noise_amplitudes[i]), self.true_paths[i], pilot_bins)

    def __iter__(self) -> Iterator[Body]:
        return map(self.__getitem__, range(len(self)))

    def of(self, frames: list[int]) -> "Bodies":
        """For later passes, which have no use for a pilot's own frame."""
        return Bodies(self.bins[frames], self.noise_amplitudes[frames], [self.true_paths[i] for i in frames])


class Batch(Protocol):
    """One item for each frame."""

    def of(self, frames: list[int]) -> Self: ...


class Listed(list[Item]):
    """The plainest `Batch`."""

    def of(self, frames: list[int]) -> Self:
        return type(self)(self[i] for i in frames)


Estimates = TypeVar("Estimates", bound=Batch)


class SymbolPriors(NamedTuple):
    """What the decoder believes of some frames' symbols."""

    means: np.ndarray  # (frames, groups, symbols)
    variances: np.ndarray  # the same, or (frames, 1, 1) if the scheme has even symbols


class Scheme(ABC):
    """The sending side: one stream of samples at the waveform's nominal power."""

    @abstractmethod
    def send(self, symbols: np.ndarray, preambles: np.ndarray) -> np.ndarray:
        """The next samples, for (frames, data cells) symbols of unit energy and their (frames, bins) preambles."""

    @abstractmethod
    def flush(self) -> np.ndarray:
        """The samples still held: the end of the last frame."""


class BodyReceiver(ABC, Generic[Estimates]):
    """The receiving side. It keeps nothing between frames, so they can come in any order and from any thread.

    Its symbols come in groups that share one variance, such as the delay rows of Zak-OTFS.
    """

    ray_source: RaySource  # for sync
    sent_energy: float  # of a body whose data has unit power
    symbol_energy: float  # of one data symbol in it
    has_even_symbols: bool  # each meets the whole channel, so that one variance describes a prior
    can_refine: bool
    needs_true_paths: bool
    needs_pilot_frames = reads_pilot_frames = False  # of a pilot that has a frame of its own

    @abstractmethod
    def estimate(self, bodies: Bodies) -> Estimates:
        """Each frame's channel, from its pilot."""

    @abstractmethod
    def refine(self, bodies: Bodies, earlier: Estimates, beliefs: SymbolPriors) -> Estimates:
        """Better estimates, given the decoder's a-posteriori `beliefs`."""

    def is_loose(self, estimates: Estimates, frame: int) -> bool:
        """Whether that estimate has so many unknowns that `refine` would fit them to the decoder's own errors."""
        return False

    @abstractmethod
    def equalize(
        self, bodies: Bodies, estimates: Estimates, priors: SymbolPriors | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased (frames, groups, symbols), and the (frames, groups) variances of their errors.

        A symbol's own prior is left out of it, so the result is extrinsic.
        """

    @abstractmethod
    def grid(self, body: Body) -> np.ndarray:
        """The received (M, N) cells."""

    @abstractmethod
    def paths(self, estimates: Estimates, frame: int) -> Paths | None:
        """The paths, if that frame's estimate is made of any."""

    @abstractmethod
    def response(self, body: Body, estimates: Estimates, frame: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Delays in seconds, Dopplers in hertz, and the estimated gains[delay, Doppler]."""

    @abstractmethod
    def nmse(self, body: Body, estimates: Estimates, frame: int) -> float | None:
        """‖H − Ĥ‖² / ‖H‖² against the body's true paths, or None if the estimator was told them."""
