"""One pass over a recording, in flat memory: its levels, its spectrum over time, and its frames."""

import math
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

import modem
from tools.diagnosis import Stretch
from tools.diagnosis.identify import stretch_samples
from tools.endpoints.base import Block
from tools.endpoints.recordings import RecordingSource
from tools.endpoints.recordings.formats import SampleFormat
from tools.errors import UsageError
from tools.frontend import Frontend, check_rate
from tools.spectrum import SPECTRUM_BINS, occupied_band, periodograms

_OPENING_SAMPLES, _LONGEST_OPENING = 1 << 20, 1 << 23
_KEPT_FAILURES = 16
_SPECTROGRAM_ROWS = 512
_RAIL_VISITS = 3  # an unclipped signal reaches its largest value once, or nearly


class Levels:
    """Power, and how often I or Q sits at its largest or smallest value."""

    def __init__(self) -> None:
        self.samples = self.invalid = 0
        self.energy = self.peak = 0.0
        self._rails = [(-math.inf, 0)] * 4  # the furthest level and its visits, for I, Q, −I and −Q

    def add(self, samples: np.ndarray) -> np.ndarray:
        """Returns the samples with NaN and infinities zeroed."""
        valid = np.isfinite(samples)
        samples = np.where(valid, samples, 0).astype(np.complex128)
        strengths = samples.real**2 + samples.imag**2
        self.samples += len(samples)
        self.invalid += len(samples) - int(valid.sum())
        self.energy += strengths.sum()
        self.peak = max(self.peak, strengths.max())
        sides = samples.real, samples.imag, -samples.real, -samples.imag
        for side, values in enumerate(sides):
            level, visits = self._rails[side]
            top = max(level, values.max())
            self._rails[side] = top, int((values == top).sum()) + (visits if top == level else 0)
        return samples

    def clipped(self, stored: SampleFormat) -> int:
        """Visits to levels that a converter could stop at. A noiseless pilot also visits one level again and again."""
        is_square = len({level for level, _ in self._rails}) == 1

        def is_rail(level: float) -> bool:
            if stored.dtype.itemsize == 1:
                return level > 0.99
            return -math.log2(level) % 1 < 0.003 or (is_square and not stored.is_integer)  # 2047 of 32768, say

        return sum(visits for level, visits in self._rails if visits >= _RAIL_VISITS and level > 0 and is_rail(level))


class Spectrogram:
    """Rows of summed spectra. When they run out, neighbours merge and each row covers twice the time."""

    def __init__(self) -> None:
        self._sums = np.zeros((_SPECTROGRAM_ROWS, SPECTRUM_BINS))
        self._per_row = 1
        self._count = 0
        self._rest = np.empty(0, np.complex128)

    def add(self, samples: np.ndarray) -> None:
        samples = np.concatenate([self._rest, samples])
        spectra = periodograms(samples)
        self._rest = samples[spectra.size :]
        for spectrum in spectra:
            if self._count == self._per_row * _SPECTROGRAM_ROWS:
                merged = self._sums[::2] + self._sums[1::2]
                self._sums, self._per_row = np.concatenate([merged, np.zeros_like(merged)]), 2 * self._per_row
            self._sums[self._count // self._per_row] += spectrum
            self._count += 1

    @property
    def rows(self) -> np.ndarray:
        return self._sums[: max(1, self._count // self._per_row)] / self._per_row

    @property
    def spectrum(self) -> np.ndarray:
        return self._sums.sum(axis=0) / max(1, self._count)


class FrameSearch:
    """Runs the receiver, and keeps totals and the clearest frame."""

    def __init__(self, waveform: modem.Waveform, rate_hz: float, freq_offset_hz: float) -> None:
        self.frontend = Frontend(rate_hz, waveform.sample_rate_hz, freq_offset_hz, waveform.bandwidth_hz)
        self.receiver = modem.Receiver(waveform, codec="native")
        self.found = self.ok = 0
        self.signal = self.noise = self.cfo_sum_hz = 0.0
        self.clearest: modem.ReceivedFrame | None = None
        self.clock_ppm: float | None = None
        self.failed: deque[modem.ReceivedFrame] = deque(maxlen=_KEPT_FAILURES)

    def add(self, samples: np.ndarray) -> None:
        self._count(self.receiver.process(self.frontend.process(samples)))

    def flush(self) -> None:
        self._count(self.receiver.process(self.frontend.flush()) + self.receiver.flush())

    def _count(self, frames: list[modem.ReceivedFrame]) -> None:
        for frame in frames:
            self.found += 1
            self.ok += frame.ok
            if not frame.ok:
                self.failed.append(frame)
            self.signal += frame.signal_power
            self.noise += frame.noise_power
            self.cfo_sum_hz += frame.cfo_hz
            self.clock_ppm = frame.clock_ppm
            if not self.clearest or (frame.ok, frame.signal_power) > (self.clearest.ok, self.clearest.signal_power):
                self.clearest = frame


@dataclass
class Survey:
    source: RecordingSource
    opening: np.ndarray
    waveform: modem.Waveform  # what the frames were searched with
    freq_offset_hz: float
    levels: Levels
    spectrogram: Spectrogram
    search: FrameSearch | None = None
    why_no_search: str | None = None
    gaps: int = 0

    def facts(self) -> dict[str, Any]:
        recording, rate_hz, levels = self.source.recording, self.source.info.sample_rate_hz, self.levels
        band = occupied_band(self.spectrogram.spectrum, rate_hz)
        search = self.search
        frame = search.clearest if search else None
        return {
            "container": recording.container,
            "format": recording.format.name,
            "sample_rate": rate_hz,
            "samples": levels.samples,
            "duration_s": levels.samples / rate_hz,
            "gaps": self.gaps,
            "invalid_samples": levels.invalid,
            "power_dbfs": _decibels(levels.energy / levels.samples),
            "peak_dbfs": _decibels(levels.peak),
            "clipped_samples": levels.clipped(recording.format),
            "dc_dbfs": search and _decibels(abs(search.frontend.balancer.dc) ** 2),
            "image_db": search and _decibels(abs(search.frontend.balancer.image) ** 2),
            "occupied_bandwidth_hz": band and band.width_hz,
            "occupied_centre_hz": band and band.centre_hz,
            "frames_found": search.found if search else 0,
            "frames_ok": search.ok if search else 0,
            "modulation": frame and frame.modulation,
            "code_rate": frame and frame.code_rate,
            "snr_db": _decibels(search.signal / search.noise) if search and search.noise else None,
            "freq_offset_hz": self.freq_offset_hz if frame else None,
            "cfo_hz": self._carrier_hz(search) if search and frame else None,
            "clock_ppm": search and search.clock_ppm,
            "swapped_iq": search.receiver.swapped_iq if search and frame else None,
            "likely_cause": self.why_no_search,
            "waveform": self._decoded_waveform(frame) if frame and frame.ok else None,
        }

    def _decoded_waveform(self, frame: modem.ReceivedFrame) -> dict[str, Any]:
        pdr_db = round(10 * math.log10(self.waveform.pilot_to_data_ratio), 6)
        return self.waveform.model_dump() | {
            "modulation": frame.modulation,
            "code_rate": frame.code_rate,
            "pdr_db": pdr_db,
        }

    def _carrier_hz(self, search: FrameSearch) -> float:
        """Where the carrier lies in the recording as it is stored. Swapping I and Q mirrors it."""
        return self.freq_offset_hz + search.cfo_sum_hz / search.found * (-1 if search.receiver.swapped_iq else 1)


def survey(
    source: RecordingSource, waveform: modem.Waveform, freq_offset_hz: float | None, stated: Collection[str]
) -> Survey:
    """Settings of the waveform that are not among the `stated` ones are measured, as are those that decode nothing."""
    rate_hz, blocks = source.info.sample_rate_hz, iter(source.read, None)
    first_blocks = list(_opening_blocks(blocks, min(_LONGEST_OPENING, stretch_samples(waveform, rate_hz))))
    if not first_blocks:
        raise UsageError("the input is empty: it holds no samples")
    opening = np.concatenate([block.samples for block in first_blocks])
    if freq_offset_hz is None:
        freq_offset_hz = _signal_centre_hz(opening, rate_hz, waveform)
    else:
        check_rate(rate_hz, waveform.bandwidth_hz, freq_offset_hz)
    found = Survey(source, opening, waveform, freq_offset_hz, Levels(), Spectrogram())
    try:
        if stretch := Stretch.find(opening, rate_hz, waveform, freq_offset_hz):
            found.waveform = stretch.identify(stated) or waveform
        found.search = FrameSearch(found.waveform, rate_hz, freq_offset_hz)
    except (UsageError, ValueError) as error:
        found.why_no_search = str(error)
    end = 0
    for block in chain(first_blocks, blocks):
        found.spectrogram.add(found.levels.add(block.samples))
        found.gaps += block.index != end
        if found.search:
            if block.index != end:
                found.search.flush()
            found.search.add(block.samples)
        end = block.end
    if found.search:
        found.search.flush()
    return found


def _opening_blocks(blocks: Iterator[Block], at_least: int) -> Iterator[Block]:
    count = 0
    while count < max(at_least, _OPENING_SAMPLES) and (block := next(blocks, None)):
        count += len(block.samples)
        yield block


def _signal_centre_hz(samples: np.ndarray, rate_hz: float, waveform: modem.Waveform) -> float:
    """The middle of a band as wide as the waveform's, if the receiver would not find it by itself."""
    spectrogram = Spectrogram()
    spectrogram.add(Levels().add(samples))
    band = occupied_band(spectrogram.spectrum, rate_hz)
    if band and abs(band.width_hz / waveform.bandwidth_hz - 1) < 0.2 and abs(band.centre_hz) > 0.03 * band.width_hz:
        return round(band.centre_hz, -int(math.log10(waveform.bandwidth_hz / 200)))
    return 0.0


def _decibels(power: float) -> float | None:
    return 10 * math.log10(power) if power > 0 else None
