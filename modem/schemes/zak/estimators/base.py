"""What a channel estimator is given, and what it offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from modem.arguments import as_grid, as_paths
from modem.paths import Paths
from modem.plugins import RunningPart
from modem.schemes.base import Bodies, Body
from modem.settings import Waveform

from ..tap_space import TapSpace
from ..taps import FrameTaps, ListedTaps, Taps
from ..transform import zak

Estimate = Paths | np.ndarray | Taps


class Observation:
    """One received frame in the paper's terms: `cells` = H_eff · (the sent cells) + noise of level `noise_variance`.

    Grids are (M, N) complex arrays, indexed [delay k, Doppler l]. A path that changes nothing has the gain 1, but a
    radio's gain scales cells and noise alike. On a live link, delay and Doppler count from the tracked first arrival
    and carrier, so a path may lie a little before delay 0.
    """

    def __init__(self, space: TapSpace, body: Body, sent_period: np.ndarray) -> None:
        # The same frame in the time domain, which is faster for the built-in estimators.
        self._space, self._body, self._sent_period = space, body, sent_period
        self._bins = body.bins if body.pilot_bins is None else body.pilot_bins

    @property
    def waveform(self) -> Waveform:
        """The receiver's settings. Modulation and code rate may differ on the air."""
        return self._space.layout.waveform

    @cached_property
    def cells(self) -> np.ndarray:
        """The received y[k, l]. With the exclusive pilot, those of the pilot's own frame."""
        return self._space.cells(self._bins) * np.float32(self._space.scale(self._body))

    @property
    def noise_variance(self) -> float:
        """N0: the noise in `cells` has the covariance N0 · `theory.noise_covariance`, whose diagonal is near 1."""
        return self._space.scale(self._body) ** 2

    @cached_property
    def sent(self) -> np.ndarray:
        """What is known of the sent x[k, l]: the pilot, and in `refine` also the expected value of each data cell.

        The embedded and the exclusive pilot are at [M // 2, N // 2]. Data has a mean power of 1 over all MN cells.
        """
        return zak(self._sent_period, self._space.layout.m)

    @property
    def pilot_rows(self) -> range:
        """The paper's pilot region: the delays k, counted from the pilot's row, that are read off."""
        return self._space.pilot_rows


class Estimator(ABC):
    """A channel estimator. Pass an instance as `receiver` to `Receiver` or `Trial`, or name its class in `--receiver`.

    An estimate is either `Paths`, or the (M, N) effective channel with h_eff[k, l] at [M // 2 + k, N // 2 + l], where
    the embedded pilot would show it. Keep no state between frames: with several workers, they come in any order and
    from several threads at once.
    """

    needs_true_paths: ClassVar[bool] = False  # so it runs only in a trial
    uses_paper_detector: ClassVar[bool] = False  # MMSE in coloured noise, without the rows of the pilot region

    def check(self, waveform: Waveform) -> None:  # noqa: B027
        """Optional. Raise ValueError, with the remedy, for a `waveform` that this estimator cannot work with."""

    @abstractmethod
    def estimate(self, observation: Observation) -> Estimate:
        """The channel that one frame's `observation` shows."""

    def estimate_frames(self, observations: Sequence[Observation]) -> Sequence[Estimate]:
        """One estimate for each of several `observations`. Define it where a batch is faster, as for a network."""
        return [self.estimate(observation) for observation in observations]

    def refine(self, observation: Observation, earlier: Any) -> Estimate:
        """Optional; with it, a frame that fails its CRC gets up to ten turbo passes.

        `observation.sent` now holds the decoder's soft symbols, and `earlier` is this estimator's last answer.
        """
        raise NotImplementedError

    def _estimate_bodies(self, space: TapSpace, bodies: Bodies) -> FrameTaps:
        layout = space.layout
        pilot = layout.impulse if layout.waveform.pilot_kind.has_own_frame else layout.pilot
        with RunningPart(self):
            answers = list(self.estimate_frames([Observation(space, body, pilot) for body in bodies]))
        if len(answers) != len(bodies):
            raise ValueError(f"estimate_frames must return {len(bodies)} estimates, one a frame, not {len(answers)}")
        return _as_frame_taps(self, space, bodies, answers)

    def _refine_bodies(
        self, space: TapSpace, bodies: Bodies, earlier: FrameTaps, sent: np.ndarray, variances: np.ndarray
    ) -> FrameTaps:
        """`sent` comes from `Layout.rows_of`, and its symbols have these `variances`."""
        answers = []
        for i, period in enumerate(sent.reshape(len(sent), -1).take(space.layout.places, axis=1)):
            last = earlier[i] if (source := earlier.source(i)) is None else source
            with RunningPart(self):
                answers.append(self.refine(Observation(space, bodies[i], period), last))
        return _as_frame_taps(self, space, bodies, answers)

    @property
    def can_refine(self) -> bool:
        """Whether the class defines `refine`."""
        return type(self).refine is not Estimator.refine


def _as_frame_taps(estimator: Estimator, space: TapSpace, bodies: Bodies, answers: Sequence[object]) -> FrameTaps:
    name = type(estimator).__name__
    return ListedTaps([_as_taps(name, space, *frame) for frame in zip(bodies, answers, strict=True)])


def _as_taps(estimator_name: str, space: TapSpace, body: Body, answer: object) -> Taps:
    if isinstance(answer, Taps):
        return answer
    scale = space.scale(body)
    if isinstance(answer, Paths):
        paths = as_paths(answer)
        taps = space.taps_of_paths(paths._replace(gains=paths.gains / scale))
        taps.source = paths
        return taps
    name = f"the h_eff that {estimator_name} returns"
    if answer is None:
        raise ValueError(f"{estimator_name} returned None; return modem.Paths or an h_eff array")
    h_eff = as_grid(answer, (space.layout.m, space.layout.n), name)
    if not np.isfinite(h_eff).all():
        raise ValueError(f"{name} holds NaN or infinity; look for a division by zero")
    taps = space.taps_of_effective_channel(h_eff / np.float32(scale))
    taps.source = h_eff
    return taps
