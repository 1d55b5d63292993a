"""What the samples show at one place where a frame may start: its preamble, and the rays of its pilot."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from modem.settings import HEADER_BINS, SAMPLES_PER_BIN, Waveform

from ..header import Header, read_header
from .history import History
from .preamble_reader import PreambleReader
from .ray_fit import PreambleModel, RayFit
from .rays import Rays, RaySource

_EVIDENCE = 8.0  # a log-likelihood ratio, which chance passes less than once in e⁸ = 3000 tries
_CERTAINTY = 40.0  # no other header need be tried
_HIGHEST_SNR = 1e5
_NEAR = 0.5  # of the estimator's Doppler range


class Aim(NamedTuple):
    """Where and how to sample a frame."""

    position: float  # of the sync word's first bin, in samples
    carrier: float  # cycles a sample
    swapped: bool  # I and Q
    step: float = SAMPLES_PER_BIN  # samples a bin


class Extent(NamedTuple):
    """Where a frame's paths lie."""

    arrival: float  # the position at which the first brings the sync word
    lowest: float  # frequency, in cycles a sample
    highest: float

    @property
    def centre(self) -> float:
        return (self.lowest + self.highest) / 2

    def furthest_from(self, carrier: float) -> float:
        return max(self.highest - carrier, carrier - self.lowest)


class Sampler:
    """The matched filter's output for the parts of a frame, and what reads them."""

    def __init__(self, waveform: Waveform, ray_source: RaySource, history: History) -> None:
        self.ray_source, self._history = ray_source, history
        self.reader = PreambleReader(waveform)
        self.body_offset_bins = 2 * waveform.chirp_bins + HEADER_BINS + waveform.gap_bins
        self.model = PreambleModel(waveform, self.reader.match)

    def preambles(self, aims: list[Aim]) -> np.ndarray:
        """Of frames whose aims differ only in position and carrier."""
        history, (_, _, swapped, step) = self._history, aims[0]
        starts, carriers = [aim.position - history.start for aim in aims], [aim.carrier for aim in aims]
        return self.reader.match.frames(history.samples, starts, self.reader.length, step, carriers, swapped)

    def body(self, aim: Aim) -> np.ndarray:
        start = aim.position + self.body_offset_bins * aim.step - self._history.start
        return self.ray_source.sample(self._history.samples, start, aim.step, aim.carrier, aim.swapped)


class Sighting:
    """The quick reading of the preamble is made at once. The rays are looked for only if a question needs them.

    `carrier_trust` is as for `RayFit`, and `expected` is the header that the frames before predict. Unless it
    `decodes`, the quick reading only checks for that header.
    """

    def __init__(
        self,
        sampler: Sampler,
        aim: Aim,
        carrier_trust: float = 0.0,
        expected: Header | None = None,
        decodes: bool = True,
    ) -> None:
        self.aim, self._sampler, self._carrier_trust = aim, sampler, carrier_trust
        self._preamble = sampler.preambles([aim])[0]
        self.reading = sampler.reader.read(self._preamble, expected, decodes)
        self._is_expected = expected is not None and self.reading.header is expected

    @cached_property
    def _body(self) -> np.ndarray:
        return self._sampler.body(self.aim)

    @cached_property
    def _powers(self) -> tuple[float, float]:
        """Of a bin of the body, and of its noise."""
        power = float(np.vdot(self._body, self._body).real) / self._body.size
        return power, max(self.reading.noise_variance, power / _HIGHEST_SNR, 1e-36)

    @cached_property
    def rays(self) -> Rays | None:
        """None if they hold too little of the body's power to be the pilot's."""
        (power, noise), found = self._powers, self._found
        if not found or sum(found.powers.tolist()) <= (power / noise - 1) * self._sampler.ray_source.least_share:
            return None
        # A header that holds together at a settled carrier rules out the aliases of rays that lie near it.
        near = _NEAR * self._sampler.model.doppler_reach
        is_plain = self._is_expected and self._carrier_trust == 1 and max(map(abs, found.dopplers.tolist())) < near
        return found if is_plain or not self._fit else self._fit.rays

    @cached_property
    def _found(self) -> Rays | None:
        return self._sampler.ray_source.find(self._body, self._powers[1])

    @cached_property
    def _fit(self) -> RayFit | None:
        bins = self._preamble * self._powers[1] ** -0.5
        return self._found and RayFit(self._sampler.model, bins, self._found, self._carrier_trust)

    @property
    def has_pilot(self) -> bool:
        return self._found is not None

    @property
    def sync_evidence(self) -> float:
        return self._fit.sync_evidence if self._fit else 0.0

    @property
    def has_sync(self) -> bool:
        return bool(self.reading.header) or self.sync_evidence > _EVIDENCE

    @cached_property
    def _header_reading(self) -> tuple[Header | None, np.ndarray]:
        header, turns = self.reading.header, self.reading.turns
        if header is None and self._fit and self.has_sync:
            for turns in self._fit.header_turns():
                if header := read_header(turns, thorough=True):
                    break
        return header, turns

    @property
    def header(self) -> Header | None:
        """As decoded from this frame alone."""
        return self._header_reading[0]

    @property
    def header_turns(self) -> np.ndarray:
        """The best estimate of the header's phase steps."""
        return self._header_reading[1]

    def confirm(self, expected: Header) -> Header | None:
        """The `expected` header, with this frame's own `last` flag, if the frame carries it."""
        header = self.reading.header
        if header is None and self._fit:
            evidence, guess = self._fit.header_evidence(expected), expected
            if evidence < _CERTAINTY:
                last = expected._replace(last=True)
                evidence, guess = max((evidence, guess), (self._fit.header_evidence(last), last))
            header = guess if evidence > _EVIDENCE else self.header
        return header if header and (header == expected or header.moved(0) == expected) else None

    @cached_property
    def extent(self) -> Extent:
        """By the pilot. Without one, the preamble gives a rougher figure and no spread."""
        aim, rays = self.aim, self.rays
        delay, lowest, highest = self.reading.delay_bins, self.reading.carrier, self.reading.carrier
        if rays:
            delay, (lowest, highest) = rays.first_arrival, rays.doppler_span(2 * self._sampler.model.doppler_reach)
        return Extent(
            aim.position + aim.step * delay, aim.carrier + lowest / aim.step, aim.carrier + highest / aim.step
        )

    @property
    def centred_aim(self) -> Aim:
        """The aim that this frame alone suggests."""
        return self.aim._replace(position=self.extent.arrival, carrier=self.extent.centre)
