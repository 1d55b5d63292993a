"""One pass over a recording, in flat memory: its levels, its spectrum over time, and its frames."""

import math
from collections import deque
from typing import Any

import numpy as np

import modem
from tools.diagnosis import Tuning
from tools.endpoints.base import Block
from tools.endpoints.recordings.recording import Recording
from tools.errors import UsageError
from tools.frontend import Frontend
from tools.spectrum import SPECTRUM_BINS, Band, find_bands, periodograms, separate_bands

from .levels import Levels

_KEPT_FAILURES = 16
_SPECTROGRAM_ROWS = 512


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

    @property
    def bands(self) -> list[Band]:
        return find_bands(self.spectrum, self._count)


class FrameTally:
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


class Survey:
    """Takes a recording's blocks in turn, and receives them with one tuning."""

    def __init__(self, recording: Recording, tuning: Tuning) -> None:
        self.recording, self.tuning = recording, tuning
        self.levels, self.spectrogram = Levels(), Spectrogram()
        self.tally: FrameTally | None = None
        self.refusal: str | None = None  # why no receiver could be run
        self._gaps = self._end = 0
        try:
            self.tally = FrameTally(tuning.waveform, tuning.rate_hz, tuning.freq_offset_hz)
        except (UsageError, ValueError) as error:
            self.refusal = str(error)

    def add(self, block: Block) -> None:
        self.spectrogram.add(self.levels.add(block.samples))
        if block.index != self._end:
            self._gaps += 1
            self.flush()
        if self.tally:
            self.tally.add(block.samples)
        self._end = block.end

    def flush(self) -> None:
        if self.tally:
            self.tally.flush()

    def facts(self) -> dict[str, Any]:
        recording, rate_hz, levels = self.recording, self.tuning.rate_hz, self.levels
        tally = self.tally
        frame = tally.clearest if tally else None
        bands = self.spectrogram.bands
        band = self._own_band(bands) if frame else next(iter(bands), None)
        return {
            "container": recording.container,
            "format": recording.format.name,
            "sample_rate": rate_hz,
            "samples": levels.samples,
            "duration_s": levels.samples / rate_hz,
            "gaps": self._gaps,
            "invalid_samples": levels.invalid,
            "power_dbfs": _decibels(levels.energy / levels.samples),
            "peak_dbfs": _decibels(levels.peak),
            "clipped_samples": levels.clipped(recording.format),
            "dc_dbfs": tally and _decibels(abs(tally.frontend.balancer.dc) ** 2),
            "image_db": tally and _decibels(abs(tally.frontend.balancer.image) ** 2),
            "occupied_bandwidth_hz": band and band.width * rate_hz,
            "occupied_centre_hz": band and band.centre * rate_hz,
            "bands": [
                {
                    "centre_hz": each.centre * rate_hz,
                    "width_hz": each.width * rate_hz,
                    "power_dbfs": _decibels(each.power),
                }
                for each in separate_bands(bands)
            ],
            "frames_found": tally.found if tally else 0,
            "frames_ok": tally.ok if tally else 0,
            "modulation": frame and frame.modulation,
            "code_rate": frame and frame.code_rate,
            "snr_db": _decibels(tally.signal / tally.noise) if tally and tally.noise else None,
            "freq_offset_hz": self.tuning.freq_offset_hz if frame else None,
            "cfo_hz": self._carrier_hz(tally) if tally and frame else None,
            "clock_ppm": tally and tally.clock_ppm,
            "swapped_iq": tally.receiver.swapped_iq if tally and frame else None,
            "waveform": self._decoded_waveform(frame) if frame and frame.ok else None,
        }

    def _own_band(self, bands: list[Band]) -> Band | None:
        """The band in which the frames are, without its neighbours if the spectrum parts them."""
        around = [band for band in bands if band.distance_to(self.tuning.centre) < band.width / 2]
        return min(around, key=lambda band: abs(band.width - self.tuning.width), default=None)

    def _decoded_waveform(self, frame: modem.ReceivedFrame) -> dict[str, Any]:
        pdr_db = round(10 * math.log10(self.tuning.waveform.pilot_to_data_ratio), 6)
        return self.tuning.waveform.model_dump() | {
            "modulation": frame.modulation,
            "code": frame.code,
            "code_rate": frame.code_rate,
            "pdr_db": pdr_db,
        }

    def _carrier_hz(self, tally: FrameTally) -> float:
        """Where the carrier lies in the recording as it is stored. Swapping I and Q mirrors it."""
        return self.tuning.freq_offset_hz + tally.cfo_sum_hz / tally.found * (-1 if tally.receiver.swapped_iq else 1)


def _decibels(power: float) -> float | None:
    return 10 * math.log10(power) if power > 0 else None
