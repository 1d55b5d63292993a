"""Error rates with 95 % intervals. Errors come in bursts, so the frame is the unit, not the bit."""

import math
from dataclasses import astuple, dataclass

_Z = 1.959964


@dataclass
class ErrorRate:
    """Running sums over frames of errors out of trials: bits for a BER, or one trial a frame for frame errors."""

    frames: int = 0
    trials: int = 0
    errors: int = 0
    trials_squared: int = 0
    errors_squared: int = 0
    products: int = 0

    def add(self, errors: int, trials: int = 1, frames: int = 1) -> None:
        """Count `frames` frames, each with this many errors in this many trials. One without trials is ignored."""
        if trials:
            errors, trials = int(errors), int(trials)
            self.frames += frames
            self.trials += frames * trials
            self.errors += frames * errors
            self.trials_squared += frames * trials * trials
            self.errors_squared += frames * errors * errors
            self.products += frames * errors * trials

    def __add__(self, other: "ErrorRate") -> "ErrorRate":
        return ErrorRate(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def rate(self) -> float | None:
        return self.errors / self.trials if self.trials else None

    @property
    def standard_error(self) -> float | None:
        if self.frames < 2:
            return None
        errors, trials = self.errors, self.trials
        scatter = (
            self.errors_squared * trials**2 - 2 * errors * trials * self.products + errors**2 * self.trials_squared
        )
        return math.sqrt(scatter * self.frames / (self.frames - 1)) / trials**2

    @property
    def interval(self) -> tuple[float, float] | None:
        """Wilson's interval, for as many independent trials as would scatter like these frames do.

        Without errors nothing is known about the bursts, so each frame counts as one trial.
        """
        if (rate := self.rate) is None:
            return None
        count: float = self.frames
        if error := self.standard_error:
            count = min(self.trials, max(count, rate * (1 - rate) / error**2))
        pull = _Z**2 / count
        centre = (rate + pull / 2) / (1 + pull)
        reach = math.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
        return (centre - reach if rate > 0 else 0.0), (centre + reach if rate < 1 else 1.0)
