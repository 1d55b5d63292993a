"""What is known of one transmitter: the place, carrier, noise and header of its next frame."""

from modem.settings import SAMPLES_PER_BIN, Waveform

from ..header import Header
from .header_sum import HeaderSum
from .preamble_reader import Figures
from .sighting import Aim, Sighting
from .track import Track

# Timing, in samples. Fading moves the apparent first arrival.
_ARRIVAL_SCATTER, _LEAST_ARRIVAL_SCATTER = 0.4, 0.1
_CLOCK_SPREAD, _CLOCK_WANDER = 100e-6, 2e-8  # two crystals' difference, and its change in a frame
_OWN_TIMING = 1.0  # a frame whose first arrival is further from the track is sampled by that
_LARGEST_SLIP = 2.0  # past this and the track's own tolerance, samples are taken to be missing

# The carrier, in Doppler bins
_CARRIER_SCATTER, _LEAST_CARRIER_SCATTER = 0.3, 0.02
_RAMP_SPREAD, _RAMP_WANDER = 0.01, 1e-4  # a frame
_SETTLED_FRAMES = 8

# A survey of a frame's rays is calm if they are where the tracks expect, and well inside the estimator's range.
_CALM_REACH = 0.55
_CALM_SURVEYS_A_SKIP, _MOST_SKIPS = 4, 31

# A quick decoding of the header costs twice the rays' evidence for it. While it mostly fails, it is seldom tried.
_READINGS_MEMORY, _LEAST_READ_SHARE = 8, 0.7

_NOISE_MEMORY = 16
_NOISE_STEP = 2.5  # a reading this many times off means that the gain or the noise has changed


class Lock:
    """The carrier is the middle of the paths' Dopplers, not their mean, since the estimator's range lies around it."""

    def __init__(self, waveform: Waveform, aim: Aim, header: Header | None) -> None:
        self.header = header  # None while the frame numbers are unknown
        self.swapped = aim.swapped
        self.noise_variance = 0.0
        self.missed = 0  # frames in a row that were not confirmed
        self.header_sum = HeaderSum()
        self._frame_samples = period = waveform.frame_samples
        self._doppler_bin = 1 / (SAMPLES_PER_BIN * waveform.cells)  # in cycles a sample, like all frequencies here
        self._doppler_reach = waveform.max_doppler_hz / waveform.sample_rate_hz
        self._timing = Track(
            aim.position, period, _CLOCK_SPREAD * period, _CLOCK_WANDER * period, _LEAST_ARRIVAL_SCATTER
        )
        spreads = (self._doppler_bin * bins for bins in (_RAMP_SPREAD, _RAMP_WANDER, _LEAST_CARRIER_SCATTER))
        self._carrier = Track(aim.carrier, 0.0, *spreads)
        self._noise_readings = self._calm_surveys = self._unsurveyed = self._untried = 0
        self._read_share = 1.0

    @property
    def position(self) -> float:
        return self._timing.value

    @property
    def aim(self) -> Aim:
        step = SAMPLES_PER_BIN * self._timing.rate / self._frame_samples
        return Aim(self._timing.value, self._carrier.value, self.swapped, step)

    def advance(self, frames: int = 1) -> None:
        for _ in range(frames):
            self._timing.advance()
            self._carrier.advance()
        self.header = self.header and self.header.moved(frames)

    def routine_aims(self, last_position: float) -> list[Aim]:
        """Those of the next frames that need no survey if their preambles are as expected, up to `last_position`."""
        aims: list[Aim] = []
        position, carrier, swapped, step = self.aim
        for _ in range(self._skips - self._unsurveyed):
            if position > last_position:
                break
            aims.append(Aim(position, carrier, swapped, step))
            position, carrier = position + self._timing.rate, carrier + self._carrier.rate
        return aims

    def pass_routine(self, readings: list[Figures]) -> list[float]:
        """Go past the leading frames of these that are routine. Returns the noise variance for each."""
        variances = []
        for delay_bins, carrier, variance in readings:
            if not self._is_as_tracked(delay_bins, carrier):
                break
            self._learn_noise(variance, has_header=True)
            variances.append(self.noise_variance)
        self._unsurveyed += len(variances)
        self.advance(len(variances))
        return variances

    @property
    def carrier_trust(self) -> float:
        """From 0 at first to 1 once it has settled."""
        return min(1.0, self._carrier.measurements / _SETTLED_FRAMES)

    @property
    def may_be_decoded_quickly(self) -> bool:
        """Whether the next header is worth a try without its rays."""
        return bool(self.missed) or self._read_share > _LEAST_READ_SHARE or self._untried == _READINGS_MEMORY

    def follow(self, sighting: Sighting) -> tuple[Aim, bool]:
        """Take in the frame at `aim`. Return the aim for its body, and whether it lies where those before predict."""
        self._learn_noise(sighting.reading.noise_variance, sighting.reading.header is not None)
        self._unsurveyed += 1
        self._count_reading(sighting.reading.header is not None)
        if self._is_routine(sighting):
            return sighting.aim, True
        extent, timing, carrier = sighting.extent, self._timing, self._carrier
        slip = abs(extent.arrival - timing.value)
        in_step = not timing.measurements or slip < max(timing.tolerance, _LARGEST_SLIP)
        is_calm = slip < _OWN_TIMING and extent.furthest_from(carrier.value) < _CALM_REACH * self._doppler_reach
        is_calm &= abs(extent.centre - carrier.value) < carrier.tolerance
        self._calm_surveys, self._unsurveyed = self._calm_surveys + 1 if is_calm else self._calm_surveys // 2, 0
        if timing.measurements:
            timing.update(extent.arrival)
            carrier.update(extent.centre)
        else:
            timing.start(extent.arrival, _ARRIVAL_SCATTER)
            carrier.start(extent.centre, (extent.highest - extent.lowest) / 4 + _CARRIER_SCATTER * self._doppler_bin)
        return self.aim_at(sighting), in_step

    def aim_at(self, sighting: Sighting) -> Aim:
        """The tracked aim, or this frame's own timing or carrier where its paths lie too far from the track."""
        aim, extent = self.aim, sighting.extent
        if sighting.rays and abs(extent.arrival - aim.position) > _OWN_TIMING:
            aim = aim._replace(position=extent.arrival)
        if sighting.rays and extent.furthest_from(aim.carrier) > self._doppler_reach:
            aim = aim._replace(carrier=extent.centre)
        return aim

    def _is_routine(self, sighting: Sighting) -> bool:
        """On a calm channel, a frame whose preamble is as expected can do without the search for its rays."""
        header, delay_bins, carrier, _, _ = sighting.reading
        return self._unsurveyed <= self._skips and header is not None and self._is_as_tracked(delay_bins, carrier)

    @property
    def _skips(self) -> int:
        return min(self._calm_surveys // _CALM_SURVEYS_A_SKIP, _MOST_SKIPS)

    def _is_as_tracked(self, delay_bins: float, carrier: float) -> bool:
        is_on_time = abs(SAMPLES_PER_BIN * delay_bins) < _OWN_TIMING
        return is_on_time and abs(carrier / SAMPLES_PER_BIN) < _CALM_REACH * self._doppler_reach

    def _count_reading(self, has_header: bool) -> None:
        was_tried = self.may_be_decoded_quickly
        self._untried = 0 if was_tried else self._untried + 1
        if self.header and (was_tried or has_header):
            self._read_share += (has_header - self._read_share) / _READINGS_MEMORY

    def _learn_noise(self, variance: float, has_header: bool) -> None:
        """A damaged preamble reads as much noise, so a rise counts only with a header, or when it is read again."""
        is_settled = self._noise_readings > 0
        if not self.noise_variance / _NOISE_STEP < variance < self.noise_variance * _NOISE_STEP:
            self._noise_readings = 0
            if is_settled and variance > self.noise_variance and not has_header:
                return
        self._noise_readings += 1
        self.noise_variance += (variance - self.noise_variance) / min(self._noise_readings, _NOISE_MEMORY)
