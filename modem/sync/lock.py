"""What is known of one transmitter's timing, carrier and noise, refined by each preamble."""

from ..coding.header import Header
from ..settings import SAMPLES_PER_BIN
from .preamble import Reading

_ARRIVAL_VARIANCE = 0.4**2  # samples²: fading moves the apparent first arrival
_CLOCK_PRIOR = 60e-6
_CLOCK_WANDER = 2e-8  # a frame
_STEADY_ERROR = 1.5  # samples
_STEADY_CARRIER = 1 / 400  # cycles a bin
_CARRIER_MEMORY = 64
_NOISE_MEMORY = 16


class _StepDetector:
    """One large error is fading. Six in a row on one side are a real step."""

    def __init__(self, limit: float) -> None:
        self._limit, self._streak = limit, 0

    def sees(self, error: float) -> bool:
        side = (error > self._limit) - (error < -self._limit)
        self._streak = self._streak + side if side * self._streak > 0 else side
        return self._streak != 0 and self._streak % 6 == 0


class Lock:
    """A Kalman filter on the sync word's position and the frame period, and running means of carrier and noise.

    Each path has its own Doppler, so one frame's carrier reading counts for little against the mean.
    """

    def __init__(self, position: float, period: int, carrier: float, swapped: bool, reading: Reading) -> None:
        assert reading.header
        self.header: Header = reading.header  # of the frame at `position`
        self.position, self.period = position, float(period)
        self.carrier, self.swapped = carrier, swapped
        self.noise_variance = reading.noise_variance
        self._nominal_period = period
        self._covariance = (_ARRIVAL_VARIANCE, 0.0, (_CLOCK_PRIOR * period) ** 2)
        self._readings = self._noise_readings = 1
        self._timing_step, self._carrier_step = _StepDetector(_STEADY_ERROR), _StepDetector(_STEADY_CARRIER)

    @property
    def step(self) -> float:
        """Samples a bin, by the receiver's clock."""
        return SAMPLES_PER_BIN * self.period / self._nominal_period

    def position_of(self, frames_later: int) -> float:
        return self.position + frames_later * self.period

    def advance(self, frames: int, reading: Reading) -> None:
        """Take in the preamble that was read at `position_of(frames)`."""
        assert reading.header
        self.header = reading.header
        self._track_timing(frames, SAMPLES_PER_BIN * reading.delay_bins)
        self._readings = 1 if self._carrier_step.sees(reading.carrier) else self._readings + 1
        self.carrier += reading.carrier / SAMPLES_PER_BIN / min(self._readings, _CARRIER_MEMORY)
        if not 0.4 * self.noise_variance < reading.noise_variance < 2.5 * self.noise_variance:
            self._noise_readings = 0  # the gain or the noise has changed
        self._noise_readings += 1
        self.noise_variance += (reading.noise_variance - self.noise_variance) / min(self._noise_readings, _NOISE_MEMORY)

    def _track_timing(self, frames: int, error: float) -> None:
        position, cross, period = self._covariance
        position, cross = position + 2 * frames * cross + frames**2 * period + 1e-5, cross + frames * period
        period += frames * (_CLOCK_WANDER * self.period) ** 2
        self.position = self.position_of(frames)
        if self._timing_step.sees(error):
            self.position, error = self.position + error, 0.0
            position, cross, period = _ARRIVAL_VARIANCE, 0.0, max(period, (_CLOCK_PRIOR * self.period / 4) ** 2)
        error = max(-_STEADY_ERROR, min(_STEADY_ERROR, error))
        total = position + _ARRIVAL_VARIANCE
        self.position += position / total * error
        self.period += cross / total * error
        kept = _ARRIVAL_VARIANCE / total
        self._covariance = (position * kept, cross * kept, period - cross**2 / total)
