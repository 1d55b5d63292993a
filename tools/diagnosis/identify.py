"""Which waveform a stretch of samples holds, given its grid and Doppler period: measured, then proved by decoding."""

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np

import modem
from modem.filters import matched_filter
from modem.schemes.zak.pilots import PILOTS
from modem.settings import HEADER_BINS, SAMPLES_PER_BIN, Waveform
from tools.frontend import Frontend
from tools.guard import changed

from ..spectrum import usable
from .framings import framings_for, stock_waveforms
from .isolation import strongest
from .pilots import guess_pilots
from .scattering import Scattering, measure_scattering, with_far_echoes
from .sync_words import SyncWords, find_sync_words

_STRETCH_FRAMES, _FEWEST_FRAMES, _LONGEST_STRETCH = 48, 5, 1 << 18  # the last in samples at the waveform's rate
_SILENCE = 1e-30  # integers that are read as floats are this small, and single precision cannot scale them
_TRIAL_FRAMES = 8
_MOST_TRIALS = 4
_FLAT_BAND = 0.45  # of the sample rate, on each side: a radio's filter falls beyond
_ENOUGH_DECODED = 0.75
_SAME_PDR_DB = 0.6  # about the error of the measurement at a low SNR


def stretch_samples(waveform: Waveform, rate_hz: float) -> int:
    """How many samples at `rate_hz` a diagnosis looks at."""
    frames = max(_FEWEST_FRAMES, min(_STRETCH_FRAMES, _LONGEST_STRETCH // waveform.frame_samples))
    return math.ceil(frames * waveform.frame_samples * rate_hz / waveform.sample_rate_hz)


class Stretch:
    """Samples behind the front end, with the sync words in them and the pulses and max delays that those allow."""

    def __init__(self, samples: np.ndarray, words: SyncWords, waveform: Waveform, band: tuple[float, float]) -> None:
        self.samples, self.words, self.waveform = samples, words, waveform
        self.band = band  # what the input's sample rate passed, in cycles a bin
        self.framings = framings_for(words, waveform)
        self.frames: list[modem.ReceivedFrame] = []  # of all trials
        self._decoded: dict[Waveform, int] = {}

    @classmethod
    def find(
        cls,
        samples: np.ndarray,
        rate_hz: float,
        waveform: Waveform,
        freq_offset_hz: float,
        chirp_bins: int | None = None,
    ) -> "Stretch | None":
        """From the strongest part of samples as they came in. None if it holds no sync word."""
        frontend = Frontend(rate_hz, waveform.sample_rate_hz, freq_offset_hz, waveform.bandwidth_hz)
        samples = strongest(usable(samples), stretch_samples(waveform, rate_hz))
        samples = np.concatenate([frontend.process(samples), frontend.flush()])
        if samples.size < SAMPLES_PER_BIN * waveform.cells or np.abs(samples).max() < _SILENCE:
            return None
        samples /= np.abs(samples).max()
        words = find_sync_words(samples, waveform, chirp_bins)
        low, high = ((side * _FLAT_BAND * rate_hz - freq_offset_hz) / waveform.bandwidth_hz for side in (-1, 1))
        return cls(samples, words, waveform, (low, high)) if words else None

    @cached_property
    def channel(self) -> Scattering:
        framing = self.framings[0]
        words = self.bins(framing, 0, 2 * framing.chirp_bins)
        near = measure_scattering(words, framing, matched_filter(framing.delay_pulse, True))
        return with_far_echoes(near, framing, self.words.echo_delays, self.words.echo_shares)

    def bins(self, framing: Waveform, first: int, count: int) -> np.ndarray:
        """(frames, count) of the whitened matched filter's output, from bin `first` after each sync word's start."""
        words, match = self.words, matched_filter(framing.delay_pulse, True)
        step = SAMPLES_PER_BIN * (words.period or framing.frame_samples) / framing.frame_samples
        starts = words.starts + first * step
        whole = starts[starts + count * step <= self.samples.size]
        starts = whole if whole.size else starts
        return np.array([match(self.samples, start, count, step, words.carrier, words.swapped) for start in starts])

    def bodies(self, framing: Waveform) -> np.ndarray:
        return self.bins(framing, 2 * framing.chirp_bins + HEADER_BINS + framing.gap_bins, framing.body_bins)

    @cached_property
    def guesses(self) -> list[Waveform]:
        """Every framing with its likeliest pilot, and then with the less likely ones."""
        ranked = [
            (rank, guess)
            for framing in self.framings[:_MOST_TRIALS]
            for rank, guess in enumerate(self._guesses_for(framing))
        ]
        return [guess for _, guess in sorted(ranked, key=lambda pair: pair[0])]

    def _guesses_for(self, framing: Waveform) -> Iterator[Waveform]:
        if framing in stock_waveforms() or not framing.pilot_kind.is_spread:
            yield framing
        if not framing.pilot_kind.is_spread:
            return
        match = matched_filter(framing.delay_pulse, True)
        for pilot in guess_pilots(self.bodies(framing), framing, match, self.channel):
            if guess := changed(framing, **self._tidy(pilot, framing)):
                yield guess

    def _tidy(self, pilot: dict[str, Any], framing: Waveform) -> dict[str, Any]:
        """Keeps the PDR as given, or the default, where the measurement cannot tell it from them."""
        settings = pilot | {"pdr_db": round(2 * pilot["pdr_db"]) / 2 + 0.0}
        for usual in (None, self.waveform.pdr_db):
            ratio = framing.model_copy(update=pilot | {"pdr_db": usual}).pilot_to_data_ratio
            if abs(10 * math.log10(ratio) - pilot["pdr_db"]) < _SAME_PDR_DB:
                settings["pdr_db"] = usual
        if PILOTS[pilot["pilot"]].has_guard:
            settings["pilot_before"] = min(framing.pilot_before, framing.max_delay_bins + pilot["guard_before"])
            settings["pilot_after"] = min(framing.pilot_after, pilot["guard_after"])
        return settings

    def decoded(self, waveform: Waveform) -> int:
        """How many of the first frames pass their CRC with these settings."""
        if waveform not in self._decoded:
            starts, reach = self.words.starts[:_TRIAL_FRAMES], waveform.frame_samples
            samples = self.samples[max(0, int(starts[0]) - reach // 2) : int(starts[-1]) + 3 * reach // 2]
            frames = []
            if waveform.payload_bytes:
                receiver = modem.Receiver(waveform)
                frames = receiver.process(samples) + receiver.flush()
            self.frames += frames
            self._decoded[waveform] = sum(frame.ok for frame in frames)
        return self._decoded[waveform]

    def identify(self, stated: Collection[str] = ()) -> Waveform | None:
        """The waveform that decodes most, if any does. The settings named in `stated` are first tried as given."""
        as_stated = {name: getattr(self.waveform, name) for name in stated}
        first = [changed(guess, **as_stated) for guess in self.guesses[:1]]
        trials = list(dict.fromkeys(guess for guess in first + self.guesses if guess))[:_MOST_TRIALS]
        best = None
        for guess in trials:
            if best and _layout(guess) != _layout(best):
                continue  # once one layout has decoded, no other can
            if self.decoded(guess) > (self.decoded(best) if best else 0):
                best = guess
            if self.decoded(guess) >= _ENOUGH_DECODED * min(_TRIAL_FRAMES, self.words.starts.size):
                break
        return best


def _layout(waveform: Waveform) -> tuple[int, str, str, range]:
    return waveform.frame_samples, waveform.scheme, waveform.pilot, waveform.guard_rows
