"""What the samples show at one place where a frame may start: its preamble, and the rays of its pilot."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..coding.header import Header, read_header
from ..filters import MatchedFilter
from ..layout import Layout
from ..settings import HEADER_BINS, SAMPLES_PER_BIN, Waveform
from .history import History
from .preamble_reader import PreambleReader
from .ray_fit import RayFit
from .rays import RayFinder, Rays

_EVIDENCE = 8.0  # a log-likelihood ratio, which chance passes less than once in e⁸ = 3000 tries
_HIGHEST_SNR = 1e5

DopplerPrior = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Aim(NamedTuple):
    """Where and how to sample a frame."""

    position: float  # of the sync word's first bin, in samples
    carrier: float  # cycles a sample
    swapped: bool  # I and Q
    step: float = SAMPLES_PER_BIN  # samples a bin


class Sampler:
    """The matched filter's output for the parts of a frame, and what reads them."""

    def __init__(self, waveform: Waveform, match: MatchedFilter, history: History) -> None:
        self.waveform, self._match, self._history = waveform, match, history
        self.reader, self.ray_finder = PreambleReader(waveform), RayFinder(Layout(waveform), match)
        self.body_offset_bins = 2 * waveform.chirp_bins + HEADER_BINS + waveform.gap_bins
        self._body_bins = waveform.body_bins

    def preamble(self, aim: Aim) -> np.ndarray:
        samples, start = self._history.samples, aim.position - self._history.start
        return self.reader.match(samples, start, self.reader.length, aim.step, aim.carrier, aim.swapped)

    def body(self, aim: Aim) -> np.ndarray:
        start = aim.position + self.body_offset_bins * aim.step - self._history.start
        return self._match(self._history.samples, start, self._body_bins, aim.step, aim.carrier, aim.swapped)


class Sighting:
    """The cheap reading of the preamble is made at once. The fit to the rays is made only if a question needs it.

    `doppler_prior` is as for `RayFit.unwrap_dopplers`.
    """

    def __init__(self, sampler: Sampler, aim: Aim, doppler_prior: DopplerPrior) -> None:
        self.aim, self._sampler, self._doppler_prior = aim, sampler, doppler_prior
        self._preamble, self.body = sampler.preamble(aim), sampler.body(aim)
        self.reading = sampler.reader.read(self._preamble)
        power = float(np.vdot(self.body, self.body).real) / self.body.size
        self._noise_variance = max(self.reading.noise_variance, power / _HIGHEST_SNR, 1e-36)
        self.rays: Rays | None = sampler.ray_finder.find(self.body, self._noise_variance)
        self._fit: RayFit | None = None

    def fit(self) -> RayFit | None:
        """The preamble's fit to the rays, which settles their Dopplers."""
        if self.rays and not self._fit:
            sampler, bins = self._sampler, self._preamble * self._noise_variance**-0.5
            self._fit = RayFit(sampler.waveform, sampler.reader.match, bins, self.rays)
            self._fit.unwrap_dopplers(self._doppler_prior)
            self.rays = self._fit.rays
        return self._fit

    @property
    def sync_evidence(self) -> float:
        fit = self.fit()
        return fit.sync_evidence if fit else 0.0

    @property
    def has_sync(self) -> bool:
        return bool(self.reading.header) or self.sync_evidence > _EVIDENCE

    @cached_property
    def header_turns(self) -> np.ndarray:
        """The best estimate of the header's phase steps."""
        fit = self.fit()
        return fit.header_turns() if fit else self.reading.turns

    @cached_property
    def header(self) -> Header | None:
        """As decoded from this frame alone."""
        return self.reading.header or (read_header(self.header_turns) if self.has_sync else None)

    def confirm(self, expected: Header) -> Header | None:
        """The `expected` header, with this frame's own `last` flag, if the frame carries it."""
        header = self.reading.header
        if header is None and (fit := self.fit()):
            guesses = [expected, expected._replace(last=True)]
            evidence, guess = max(zip(fit.header_evidence(guesses), guesses, strict=True))
            header = guess if evidence > _EVIDENCE else self.header
        return header if header and header._replace(last=False) == expected else None

    @property
    def arrival(self) -> float:
        """The position at which the first path brings the sync word. Without a pilot, the preamble has to tell."""
        return self.aim.position + self.aim.step * (self.rays.first_arrival if self.rays else self.reading.delay_bins)

    def doppler_span(self, widest: float) -> tuple[float, float]:
        """The frequencies of the lowest and the highest path, at most `widest` apart, in cycles a sample."""
        low = high = self.reading.carrier
        if self.rays:
            low, high = self.rays.doppler_span(widest * self.aim.step)
        return self.aim.carrier + low / self.aim.step, self.aim.carrier + high / self.aim.step
