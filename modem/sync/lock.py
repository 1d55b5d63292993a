"""What is known of one transmitter: the place, carrier, noise and header of its next frame."""

import numpy as np

from ..coding.header import Header
from ..settings import SAMPLES_PER_BIN, Waveform
from .header_sum import HeaderSum
from .sighting import Aim, Sighting
from .track import Track

# Timing, in samples. Fading moves the apparent first arrival.
_ARRIVAL_SCATTER, _LEAST_ARRIVAL_SCATTER = 0.4, 0.1
_CLOCK_SPREAD, _CLOCK_WANDER = 100e-6, 2e-8  # two crystals' difference, and its change in a frame
_OWN_TIMING = 1.0  # a frame whose first arrival is further from the track is sampled by that

# The carrier, in Doppler bins
_CARRIER_SCATTER, _LEAST_CARRIER_SCATTER = 0.3, 0.02
_RAMP_SPREAD, _RAMP_WANDER = 0.02, 1e-4  # a frame

# Log priors for the Doppler of each ray, which the pilot gives only to within a period
_WIDE_SPAN_COST = 4.0  # of rays that span a whole period
_MOVE_COST, _LARGEST_MOVE_COST = 100.0, 15.0  # of rays that a settled carrier holds only if it moves, by a period
_SETTLED_FRAMES = 8
_NARROW_SPAN = 0.2  # of a period. Rays this close to a settled carrier are checked only now and then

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
        self._doppler_period = waveform.doppler_bins * self._doppler_bin
        self._doppler_reach = waveform.max_doppler_hz / waveform.sample_rate_hz
        self._timing = Track(
            aim.position, period, _CLOCK_SPREAD * period, _CLOCK_WANDER * period, _LEAST_ARRIVAL_SCATTER
        )
        spreads = (self._doppler_bin * bins for bins in (_RAMP_SPREAD, _RAMP_WANDER, _LEAST_CARRIER_SCATTER))
        self._carrier = Track(aim.carrier, 0.0, *spreads)
        self._noise_readings = 0

    @property
    def position(self) -> float:
        return self._timing.value

    @property
    def aim(self) -> Aim:
        step = SAMPLES_PER_BIN * self._timing.rate / self._frame_samples
        return Aim(self._timing.value, self._carrier.value, self.swapped, step)

    def advance(self) -> None:
        """Go on to the next frame."""
        self._timing.advance()
        self._carrier.advance()
        self.header = self.header and self.header.moved(1)

    def doppler_prior(self, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """The log prior of rays between these Dopplers, in cycles a bin from the carrier."""
        period, reach = SAMPLES_PER_BIN * self._doppler_period, SAMPLES_PER_BIN * self._doppler_reach
        move = (np.maximum(highest, -lowest) - reach).clip(0) / period
        settled = min(1, self._carrier.measurements / _SETTLED_FRAMES)
        return -_WIDE_SPAN_COST * (highest - lowest) / period - settled * (_MOVE_COST * move).clip(
            0, _LARGEST_MOVE_COST
        )

    def is_in_step(self, sighting: Sighting) -> bool:
        """Whether the frame is where those before it predict, so that no samples are missing since."""
        slip = abs(sighting.arrival - self.position)
        return not self._timing.measurements or slip < max(self._timing.tolerance, 2 * _OWN_TIMING)

    def learn(self, sighting: Sighting) -> None:
        """Take in the frame at `aim`."""
        if self._doubts_dopplers(sighting):
            sighting.fit()
        low, high = sighting.doppler_span(2 * self._doppler_reach)
        if self._carrier.measurements:
            self._timing.update(sighting.arrival)
            self._carrier.update((low + high) / 2)
        else:
            self._timing.start(sighting.arrival, _ARRIVAL_SCATTER)
            self._carrier.start((low + high) / 2, (high - low) / 4 + _CARRIER_SCATTER * self._doppler_bin)
        reading = sighting.reading.noise_variance
        if not self.noise_variance / _NOISE_STEP < reading < self.noise_variance * _NOISE_STEP:
            self._noise_readings = 0
        self._noise_readings += 1
        self.noise_variance += (reading - self.noise_variance) / min(self._noise_readings, _NOISE_MEMORY)

    def centre_on(self, sighting: Sighting) -> Aim:
        """The aim that this frame alone suggests."""
        sighting.fit()
        return Aim(sighting.arrival, sum(sighting.doppler_span(2 * self._doppler_reach)) / 2, self.swapped)

    def aim_at(self, sighting: Sighting) -> Aim:
        """The tracked aim, moved if this frame's own paths would lie outside what the estimator follows."""
        aim = self.aim
        if sighting.rays is None:
            return aim
        low, high = sighting.doppler_span(2 * self._doppler_reach)
        carrier = max(high - self._doppler_reach, min(low + self._doppler_reach, aim.carrier))
        arrival = sighting.arrival
        return aim._replace(
            position=arrival if abs(arrival - aim.position) > _OWN_TIMING else aim.position, carrier=carrier
        )

    def _doubts_dopplers(self, sighting: Sighting) -> bool:
        frames = self._carrier.measurements
        if sighting.rays is None or frames < _SETTLED_FRAMES or frames % _SETTLED_FRAMES == 0:
            return True
        return np.abs(sighting.rays.dopplers).max() > _NARROW_SPAN * SAMPLES_PER_BIN * self._doppler_period
