"""The receiver's front end, and the sample rates that it takes."""

import numpy as np

from tools.errors import UsageError

from .balance import Balancer
from .decimator import Decimator, suits_decimator
from .tones import Tone, ToneCanceller
from .tuning import Mixer, Resampler

MIN_SAMPLES_PER_BIN = 1.25
MAX_SAMPLES_PER_BIN = 4096
_AUDIO_RATES_HZ = (8000, 11025, 16000, 22050, 32000, 44100, 48000, 96000, 192000)


def check_rate(rate_hz: float, bandwidth_hz: float, freq_offset_hz: float = 0.0) -> None:
    """Refuse a sample rate that cannot hold the signal."""
    lowest_hz, highest_hz = MIN_SAMPLES_PER_BIN * bandwidth_hz, MAX_SAMPLES_PER_BIN * bandwidth_hz
    if rate_hz < lowest_hz and rate_hz in _AUDIO_RATES_HZ:
        raise UsageError(
            f"{rate_hz:.10g} S/s is a sound card's rate, so this is likely real-valued audio; record baseband IQ at "
            f"{lowest_hz:.10g} S/s or more, or correct the rate with --sample-rate"
        )
    if not lowest_hz <= rate_hz <= highest_hz:
        raise UsageError(
            f"a signal {bandwidth_hz:.10g} Hz wide needs {lowest_hz:.10g} to {highest_hz:.10g} samples a second, "
            f"not {rate_hz:.10g}; check --sample-rate, which is in Hz (2.4e6)"
        )
    if not abs(freq_offset_hz) <= rate_hz / 2:
        raise UsageError(
            f"--freq-offset {freq_offset_hz:.10g} lies outside the ±{rate_hz / 2:.10g} Hz that the samples hold; "
            "give the distance from the centre of the recording, not the radio frequency"
        )


class Frontend:
    """Turns samples at `in_rate` with the signal at `freq_offset_hz` into clean, centred ones at `out_rate`.

    Output sample n lies at input time n / out_rate, however the input is cut.
    """

    def __init__(self, in_rate: float, out_rate: float, freq_offset_hz: float, bandwidth_hz: float) -> None:
        check_rate(in_rate, bandwidth_hz, freq_offset_hz)
        self.balancer = Balancer(in_rate / bandwidth_hz)
        self._mixer = Mixer(in_rate, -freq_offset_hz)
        self._resampler = (Decimator if suits_decimator(in_rate, out_rate) else Resampler)(in_rate, out_rate)
        self._canceller = ToneCanceller(out_rate, freq_offset_hz, bandwidth_hz)

    @property
    def tones(self) -> list[Tone]:
        """The tones being removed now, strongest first. The DC offset is not among them: see `balancer.dc`."""
        return self._canceller.tones

    def process(self, samples: np.ndarray) -> np.ndarray:
        return self._after_balancer(self.balancer.process(samples))

    def drain(self) -> np.ndarray:
        """The output for every sample so far. The stream goes on, with no sample doubled, lost or shifted."""
        held = self._after_balancer(self.balancer.drain())
        return np.concatenate([held, self._canceller.process(self._resampler.drain()), self._canceller.drain()])

    def flush(self) -> np.ndarray:
        """What is held back. A new stretch may follow, with the radio's faults still known."""
        held = self._after_balancer(self.balancer.drain())
        return np.concatenate([held, self._canceller.process(self._resampler.flush()), self._canceller.flush()])

    def _after_balancer(self, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return samples
        return self._canceller.process(self._resampler.process(self._mixer.process(samples)))
