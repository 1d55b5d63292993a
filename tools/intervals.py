"""Error rates with 95 % intervals. Errors come in bursts, so the frame is the unit, not the bit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

_TAIL = 0.025
_MAX_BATCHES = 32  # the method of batch means gains little from more, and longer batches outlast slower fades
_DEPENDENCE_MARGIN = 1.5  # batches miss the part of a fade that straddles them; set by simulating Jakes fading
_SUMS = ("frames", "trials", "errors", "trials_squared", "errors_squared", "products")

Batch = tuple[int, int, int]  # the frames, trials and errors of a run of consecutive frames


@dataclass
class ErrorRate:
    """Running sums over frames of errors out of trials: bits for a BER, or one trial a frame for frame errors.

    Add frames in the order they were sent: `batches` shows whether neighbours fail together, as in slow fading.
    """

    frames: int = 0
    trials: int = 0
    errors: int = 0
    trials_squared: int = 0
    errors_squared: int = 0
    products: int = 0
    batch_frames: int = 1
    batches: tuple[Batch, ...] = ()

    def add(self, errors: int, trials: int = 1, frames: int = 1) -> None:
        """Count `frames` frames, each with this many errors in this many trials. One without trials is ignored."""
        if trials and frames:
            errors, trials, frames = int(errors), int(trials), int(frames)
            self.frames += frames
            self.trials += frames * trials
            self.errors += frames * errors
            self.trials_squared += frames * trials * trials
            self.errors_squared += frames * errors * errors
            self.products += frames * errors * trials
            self._extend_batches((frames, frames * trials, frames * errors))

    def add_each(self, errors: Sequence[int], trials: Sequence[int]) -> None:
        """As `add` for each frame in turn, but faster. All must have trials."""
        self.frames += len(trials)
        self.trials += sum(trials)
        self.errors += sum(errors)
        self.trials_squared += sum(map(mul, trials, trials))
        self.errors_squared += sum(map(mul, errors, errors))
        self.products += sum(map(mul, errors, trials))
        done = 0
        while done < len(trials):
            room = self.batch_frames - self.batches[-1][0] if self.batches else 0
            stop = min(len(trials), done + max(1, room))
            self._extend_batches((stop - done, sum(trials[done:stop]), sum(errors[done:stop])))
            done = stop

    def __add__(self, other: "ErrorRate") -> "ErrorRate":
        """These frames, followed by the other's."""
        sums = {name: getattr(self, name) + getattr(other, name) for name in _SUMS}
        total = ErrorRate(**sums, batch_frames=max(self.batch_frames, other.batch_frames), batches=self.batches)
        for batch in other.batches:
            total._extend_batches(batch)
        return total

    @property
    def rate(self) -> float | None:
        return self.errors / self.trials if self.trials else None

    @property
    def standard_error(self) -> float | None:
        """Of the rate, if the frames are independent."""
        if self.frames < 2:
            return None
        return math.sqrt(self._scatter * self.frames / (self.frames - 1)) / self.trials

    @property
    def interval(self) -> tuple[float, float] | None:
        """From the rate with one more frame that is clean, to the rate with one more that is as bad as can be.

        The worst frame has half its bits wrong, as a guess does, or is a typical burst if those were worse.
        With one trial a frame, and independent frames, this is Clopper and Pearson's exact interval.
        """
        if (rate := self.rate) is None:
            return None
        frame_trials = self.trials / self.frames
        worst = min(1, max(math.ceil(frame_trials / 2), self.errors_squared / max(1, self.errors)) / frame_trials)
        variance = self._scatter / self.frames / frame_trials**2
        independent_frames = self.frames / self._design_effect
        low = _bound(independent_frames, rate, variance, 0.0, _TAIL)
        high = _bound(independent_frames, rate, variance, worst, 1 - _TAIL)
        return min(low, rate), max(high, rate)

    @property
    def _scatter(self) -> float:
        """Σ (errors − rate · trials)² over the frames. Another thread may be halfway through `add`."""
        errors, trials = self.errors, self.trials
        exact = self.errors_squared * trials**2 - 2 * errors * trials * self.products + errors**2 * self.trials_squared
        return max(0, exact) / trials**2

    @property
    def _design_effect(self) -> float:
        """How many frames are worth one independent frame: the variance between batches over that between frames."""
        batches, scatter = self.batches, self._scatter
        if len(batches) < _MAX_BATCHES // 2 or not scatter:
            return 1.0
        frames, trials, errors = _joined(*batches)
        batch_scatter = sum((wrong - errors / trials * tried) ** 2 for _, tried, wrong in batches)
        ratio = batch_scatter / frames * len(batches) / (len(batches) - 1) / (scatter / self.frames)
        return 1 + _DEPENDENCE_MARGIN * max(0.0, ratio - 1)

    def _extend_batches(self, piece: Batch) -> None:
        batches = self.batches
        if batches and batches[-1][0] < self.batch_frames:
            frames, trials, errors = batches[-1]
            self.batches = batches[:-1] + ((frames + piece[0], trials + piece[1], errors + piece[2]),)  # noqa: RUF005
        elif len(batches) < _MAX_BATCHES:
            self.batches = (*batches, piece)
        else:
            self.batches = (*map(_joined, batches[::2], batches[1::2]), piece)
            self.batch_frames *= 2


def _joined(*batches: Batch) -> Batch:
    frames, trials, errors = map(sum, zip(*batches, strict=True))
    return frames, trials, errors


def _bound(frames: float, mean: float, variance: float, unseen: float, level: float) -> float:
    """A quantile of Σ w x, where x is the error rates of the frames and of one unseen frame, and w is Dirichlet(1).

    This is Gaffke's bound on a mean, with a beta distribution fitted to the sum's mean and variance, as Fay and Feuer
    fit a gamma. `mean` and `variance` are those of the frames' own error rates.
    """
    from scipy.special import betaincinv  # slow to import, and not needed until frames are counted

    centre = (frames * mean + unseen) / (frames + 1)
    spread = (frames * (variance + (mean - centre) ** 2) + (unseen - centre) ** 2) / ((frames + 1) * (frames + 2))
    if not (spread and 0 < centre < 1):
        return centre
    count = max(frames, centre * (1 - centre) / spread - 1)
    return float(betaincinv(centre * count, (1 - centre) * count, level))
