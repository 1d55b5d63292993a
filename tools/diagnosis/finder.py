"""Finds this modem's signals in a capture whose format, sample rate and tuning may all be other than was said.

Each is measured and then tried: the format from the bytes, the band from the spectrum, the rate from the lines in the
band's power and the spacing of its sync words. Only what then decodes a frame counts as a signal.
"""

import math
from collections import deque
from collections.abc import Collection, Iterator
from typing import NamedTuple

from modem.settings import SAMPLES_PER_BIN, Waveform
from tools.errors import UsageError
from tools.frontend.chain import MIN_SAMPLES_PER_BIN

from ..endpoints.recordings.formats import CF32, SampleFormat
from ..spectrum import Band, separate_bands
from .bin_rate import measure_bin_rates
from .capture import Capture
from .excerpts import Excerpt
from .identify import Stretch, framings_with, stretch_samples
from .isolation import tuned
from .sync_words import SyncWords, find_sync_words

_PROBE_FRAMES = 6
_MOST_BANDS, _MOST_PLACES, _MOST_FAILURES = 12, 256, 6  # in one excerpt; these bound the work
_REMEMBERED_BANDS, _REMEMBERED_EXCERPTS = 64, 16
_PLACE_STEP = 1 / 4  # of the bandwidth: the search follows a carrier for half of this on each side
_WIDTH_ERRORS = 1.0, 0.96, 1.04  # the search bears a rate that is 2 % off
_ROUGH_RATE_ERROR = 0.05  # sync words can show at a rate this far off
_FINE_RATE_ERROR = 0.0015  # the lines' measurement is better than this
_CLOCK_ERROR, _RATE_ROUNDING = 500e-6, 100e-6
_CENTRED, _OFFSET_ROUNDING = 0.03, 0.003  # of the bandwidth


class Tuning(NamedTuple):
    """All that it takes to receive an input."""

    waveform: Waveform
    rate_hz: float
    freq_offset_hz: float = 0.0
    format: SampleFormat = CF32

    @property
    def centre(self) -> float:
        """In cycles a sample, as is the width."""
        return self.freq_offset_hz / self.rate_hz

    @property
    def width(self) -> float:
        return self.waveform.bandwidth_hz / self.rate_hz

    def covers(self, frequency: float) -> bool:
        return Band(self.centre, self.width, 0).distance_to(frequency) < self.width / 2


class Attempt(NamedTuple):
    """A tuning at which sync words showed."""

    tuning: Tuning  # with the sender's waveform if it decodes
    stretch: Stretch
    decodes: bool
    is_guess: bool  # the rate was chosen to fit the words' spacing, and nothing else bears it out


class _Probe(NamedTuple):
    """A tuning that may be near enough for sync words to show."""

    tuning: Tuning
    is_rough: bool  # in its rate
    any_length: bool  # it is likely enough to be worth every chirp length


class SignalFinder:
    """Takes one input's excerpts in turn. A band that it has just searched in vain is skipped, so noise costs little.

    The settings of the waveform that are named in `stated` are tried as `taken` has them before they are measured.
    With `recentres`, a signal that decodes as taken is still given its own offset.
    """

    def __init__(self, taken: Tuning, stated: Collection[str] = (), recentres: bool = False) -> None:
        self.taken, self._stated, self._recentres = taken, stated, recentres
        self.signals: list[Tuning] = []  # that have decoded a frame
        self.attempts: list[Attempt] = []  # on the latest excerpt
        self._searched: deque[tuple[int, SampleFormat, Band]] = deque(maxlen=_REMEMBERED_BANDS)
        self._excerpts = 0

    def search(self, excerpt: Excerpt, insists: bool = False) -> Capture:
        """Returns the excerpt in its likeliest format. With `insists`, the taken tuning is tried whatever shows."""
        self.attempts = []
        self._excerpts += 1
        if self.signals:
            formats = [self.signals[0].format]
        else:
            formats = [*excerpt.likelier_formats(self.taken.format), self.taken.format]
        captures = []
        for stored in formats:
            captures.append(Capture(excerpt if stored == excerpt.format else excerpt.read_as(stored)))
            self._search_capture(captures[-1], insists)
            if self.signals:
                return captures[-1]
        return captures[0]

    def _search_capture(self, capture: Capture, insists: bool) -> None:
        bands = [band for band in capture.bands[:_MOST_BANDS] if self._is_news(capture.format, band)]
        self._searched.extend((self._excerpts, capture.format, band) for band in bands)
        taken = self.taken._replace(format=capture.format)
        if (bands or insists) and not self._is_known(taken.centre):
            self._attempt(capture, taken)
        for band in bands:
            for probe in self._probes(capture, band):
                self._follow(capture, probe)
        if any(not self._is_explained(band) for band in bands):
            self._search_places(capture, (self.signals or [taken])[0]._replace(waveform=taken.waveform))

    def _probes(self, capture: Capture, band: Band) -> Iterator[_Probe]:
        """A band's rate by its lines, as taken if its width allows, and last by its width alone."""
        waveform = self.taken.waveform
        if self._is_done_with(band.centre):
            return

        def at_width(width: float) -> Tuning:
            rate_hz = waveform.bandwidth_hz / width
            return Tuning(waveform, rate_hz, band.centre * rate_hz, capture.format)

        samples = capture.strongest(band.centre, band.width, stretch_samples(waveform, at_width(band.width).rate_hz))
        for width in measure_bin_rates(samples, band, waveform):
            yield _Probe(at_width(width), is_rough=False, any_length=True)
        if band.is_like(band._replace(width=self.taken.width)):
            yield _Probe(at_width(self.taken.width), is_rough=False, any_length=True)
        is_whole = band in separate_bands(capture.bands)
        for error in _WIDTH_ERRORS:
            yield _Probe(at_width(band.width * error), is_rough=True, any_length=is_whole and error == 1)

    def _search_places(self, capture: Capture, like: Tuning) -> None:
        """Step through the occupied spectrum, for a signal that touches a neighbour or lies under one."""
        for centre in list(capture.places_for(like.width, _PLACE_STEP * like.width))[:_MOST_PLACES]:
            place = like._replace(freq_offset_hz=centre * like.rate_hz)
            self._follow(capture, _Probe(place, is_rough=False, any_length=False))

    def _follow(self, capture: Capture, probe: _Probe) -> None:
        """Look for sync words with a probe, and try the exact tunings that they point to."""
        if self._is_done_with(probe.tuning.centre) or not (words := _sync_words(capture, probe)):
            return
        centre, known_hz = _carrier(probe.tuning, words), (self.signals or [self.taken])[0].rate_hz
        for measured_hz in _rates(probe, words):
            is_known = abs(measured_hz / known_hz - 1) < _CLOCK_ERROR
            rate_hz = known_hz if is_known else _shortest(measured_hz, _RATE_ROUNDING * measured_hz)
            if not self._is_done_with(centre):
                tuning = self._rounded(probe.tuning._replace(rate_hz=rate_hz), centre)
                self._attempt(capture, tuning, words.chirp_bins if probe.any_length else None, probe.is_rough)

    def _rounded(self, tuning: Tuning, centre: float) -> Tuning:
        """With an offset near `centre` that is short to write: the one that was taken, or none, if that will do."""
        offset_hz, bandwidth_hz = centre * tuning.rate_hz, tuning.waveform.bandwidth_hz
        for usual_hz in (self.taken.freq_offset_hz, 0.0):
            if abs(offset_hz - usual_hz) < _CENTRED * bandwidth_hz:
                return tuning._replace(freq_offset_hz=usual_hz)
        return tuning._replace(freq_offset_hz=_shortest(offset_hz, _OFFSET_ROUNDING * bandwidth_hz))

    def _attempt(self, capture: Capture, tuning: Tuning, chirp_bins: int | None = None, is_guess: bool = False) -> None:
        """Receive as rx would, and note the signal if a frame decodes."""
        if any(_is_near(tuning, earlier.tuning) for earlier in self.attempts):
            return
        samples = capture.strongest(tuning.centre, tuning.width, stretch_samples(tuning.waveform, tuning.rate_hz))
        try:
            stretch = Stretch.find(samples, tuning.rate_hz, tuning.waveform, tuning.freq_offset_hz, chirp_bins)
        except UsageError:  # the rate cannot hold the signal
            return
        if stretch is None:
            return
        sender = stretch.identify(self._stated)
        self.attempts.append(
            Attempt(tuning._replace(waveform=sender or tuning.waveform), stretch, sender is not None, is_guess)
        )
        if sender:
            known = len(self.signals)
            if self._recentres and tuning.freq_offset_hz == self.taken.freq_offset_hz:
                self._attempt(capture, self._rounded(tuning, _carrier(tuning, stretch.words)), stretch.words.chirp_bins)
            if len(self.signals) == known:
                self.signals.append(tuning._replace(waveform=sender))

    def _is_known(self, frequency: float) -> bool:
        return any(signal.covers(frequency) for signal in self.signals)

    def _is_done_with(self, frequency: float) -> bool:
        return self._is_known(frequency) or sum(not attempt.decodes for attempt in self.attempts) >= _MOST_FAILURES

    def _is_explained(self, band: Band) -> bool:
        return any(signal.covers(band.centre) and band.width < 1.5 * signal.width for signal in self.signals)

    def _is_news(self, stored: SampleFormat, band: Band) -> bool:
        return not any(
            self._excerpts - when < _REMEMBERED_EXCERPTS
            and stored == its_format
            and old.is_like(band)
            and band.power < 1.5 * old.power
            for when, its_format, old in self._searched
        )


def _sync_words(capture: Capture, probe: _Probe) -> SyncWords | None:
    """A few frames show whether there are any, and a whole stretch then gives their spacing."""
    tuning, waveform, words = probe.tuning, probe.tuning.waveform, None
    if tuning.width * MIN_SAMPLES_PER_BIN > 1 + _ROUGH_RATE_ERROR:
        return None
    rate, chirp_bins = SAMPLES_PER_BIN * tuning.width, None if probe.any_length else waveform.chirp_bins
    for count in (_PROBE_FRAMES * waveform.frame_samples / rate, stretch_samples(waveform, tuning.rate_hz)):
        samples = tuned(capture.strongest(tuning.centre, tuning.width, count), tuning.centre, rate)
        if samples.size < waveform.cells or not (words := find_sync_words(samples, waveform, chirp_bins)):
            return None
        chirp_bins = words.chirp_bins
    return words


def _rates(probe: _Probe, words: SyncWords) -> list[float]:
    """Frames of F samples that seem P samples long at a rate R were taken at R P / F. The likeliest F come first."""
    waveform, rate_hz, period = probe.tuning.waveform, probe.tuning.rate_hz, words.period
    if period is None:
        return [rate_hz]
    lengths = {framing.frame_samples for framing in framings_with(words.chirp_bins, waveform)}
    nearest = sorted(lengths, key=lambda length: abs(length - period))[:2]
    ratios = [period / length for length in [*nearest[:1], *lengths & {waveform.frame_samples}, *nearest[1:]]]
    error = _ROUGH_RATE_ERROR if probe.is_rough else _FINE_RATE_ERROR
    return [rate_hz * ratio for ratio in ratios if abs(ratio - 1) < error] or [rate_hz]


def _carrier(tuning: Tuning, words: SyncWords) -> float:
    """In cycles a sample of the capture. Swapping I and Q mirrors it."""
    shift = words.carrier * SAMPLES_PER_BIN * tuning.width
    return (tuning.centre + (-shift if words.swapped else shift) + 0.5) % 1 - 0.5


def _is_near(one: Tuning, other: Tuning) -> bool:
    return (
        one.format == other.format
        and abs(one.rate_hz / other.rate_hz - 1) < 2 * _RATE_ROUNDING
        and abs(one.centre - other.centre) < _CENTRED * one.width
    )


def _shortest(value: float, tolerance: float) -> float:
    """The number with the fewest digits within the tolerance."""
    places = -math.ceil(math.log10(abs(value) + tolerance))
    while abs(round(value, places) - value) > tolerance:
        places += 1
    return round(value, places)
