"""A quantity that drifts at a steady rate, followed through measurements that fading scatters."""

import math

_OUTLIER = 3.0  # standard deviations
_STEP_FRAMES = 4  # one outlier is fading; this many in a row on one side are a real step
_SCATTER_MEMORY = 16
_SCATTER_GROWTH = 25.0  # what one measurement can add to the mean square scatter, in units of it


class Track:
    """A Kalman filter on a value and its rate a frame. It learns the variance of its measurements from their scatter.

    `rate_spread` is how far the rate may be from the nominal one at first, `wander` how much it changes in a frame, and
    `least_scatter` the accuracy of a measurement on a still channel: all standard deviations.
    """

    def __init__(self, value: float, rate: float, rate_spread: float, wander: float, least_scatter: float) -> None:
        self.value, self.rate = value, rate
        self.measurements = 0
        self._wander, self._least_scatter = wander**2, least_scatter**2
        self._value_variance, self._cross, self._rate_variance = 0.0, 0.0, rate_spread**2
        self._scatter = self._residual = 0.0
        self._change: float | None = None
        self._outliers: list[float] = []

    def start(self, measured: float, scatter: float) -> None:
        """Take the first measurement, with a guess at how such measurements scatter."""
        self.value, self.measurements = measured, 1
        self._scatter = self._value_variance = scatter**2 + self._least_scatter

    def advance(self) -> None:
        """Go on to the next frame."""
        self.value += self.rate
        if self.measurements:
            self._value_variance += 2 * self._cross + self._rate_variance
            self._cross += self._rate_variance
            self._rate_variance += self._wander

    @property
    def tolerance(self) -> float:
        """How far from `value` a measurement may lie before it is an outlier."""
        return _OUTLIER * math.sqrt(self._value_variance + self._scatter)

    def update(self, measured: float) -> None:
        error, limit = measured - self.value, self.tolerance
        self.measurements += 1
        self._learn_scatter(error)
        self._outliers = [*(past for past in self._outliers if past * error > 0), error] if abs(error) > limit else []
        if len(self._outliers) == _STEP_FRAMES:
            self._step(measured)
        else:
            self._correct(max(-limit, min(limit, error)))
        self._residual = measured - self.value

    def _learn_scatter(self, error: float) -> None:
        """From second differences, whose variance is six times a measurement's, and which a wrong rate leaves alone."""
        change, before = error - self._residual, self._change
        self._change = change
        if before is not None:
            square = min((change - before) ** 2 / 6, _SCATTER_GROWTH * self._scatter)
            self._scatter += (square - self._scatter) / min(self.measurements, _SCATTER_MEMORY)
            self._scatter = max(self._scatter, self._least_scatter)

    def _correct(self, error: float) -> None:
        total = self._value_variance + self._scatter
        self.value += self._value_variance / total * error
        self.rate += self._cross / total * error
        self._rate_variance -= self._cross**2 / total
        self._value_variance *= self._scatter / total
        self._cross *= self._scatter / total

    def _step(self, measured: float) -> None:
        """Outliers that grow show a wrong rate as well."""
        slope = (self._outliers[-1] - self._outliers[0]) / (_STEP_FRAMES - 1)
        self.value, self._outliers = measured, []
        self._value_variance, self._cross = self._scatter, 0.0
        self._rate_variance += slope**2
