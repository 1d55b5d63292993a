"""The receiving radio: its oscillator, interference, noise, mixer, converter and host."""

import math

import numpy as np

from .kernels import gaussian, rotate
from .settings import Channel

_DEFAULT_FULL_SCALE_DB = 20.0


class Noise:
    """An endless sequence of complex normal samples."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._key = rng.integers(2**32, size=2, dtype=np.uint32)
        self._drawn = 0

    def draw(self, count: int, variance: float) -> np.ndarray:
        out = np.empty(count, np.complex64)
        gaussian(self._key, self._drawn, math.sqrt(variance), out.view(np.float32))
        self._drawn += count
        return out


class _Phase:
    """φ(t) = φ0 + f t + ramp · t² / 2, in turns. When f or the ramp changes, t starts again and φ stays continuous."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._origin_turns, self._count = 0.0, 0
        self._rate = self._ramp = 0.0  # in turns a sample, and turns a sample squared

    @property
    def is_zero(self) -> bool:
        return not (self._origin_turns or self._rate or self._ramp)

    def tune(self, frequency_hz: float, ramp_hz_per_s: float = 0.0) -> None:
        rate, ramp = frequency_hz / self._sample_rate_hz, ramp_hz_per_s / self._sample_rate_hz**2
        if (rate, ramp) != (self._rate, self._ramp):
            self._origin_turns = float(self.advance(1)[0]) % 1
            self._rate, self._ramp, self._count = rate, ramp, 0

    def advance(self, count: int) -> np.ndarray:
        """The phases of the next `count` samples."""
        n = np.arange(self._count, self._count + count, dtype=float)
        self._count += count
        return self._origin_turns + (self._rate + self._ramp / 2 * n if self._ramp else self._rate) * n


class Oscillator:
    """Carrier offset and its ramp, and phase noise as a random walk. The phase stays continuous when any changes."""

    def __init__(self, sample_rate_hz: float, rng: np.random.Generator) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._steps = Noise(rng)
        self._phase = _Phase(sample_rate_hz)
        self._walk_turns = 0.0

    def mix(self, samples: np.ndarray, channel: Channel) -> None:
        self._phase.tune(channel.cfo_hz, channel.cfo_rate_hz_per_s)
        if self._phase.is_zero and not (channel.phase_noise_hz or self._walk_turns):
            return
        turns = self._phase.advance(len(samples))
        if channel.phase_noise_hz:
            # A Lorentzian line of width W has phase steps of variance 2πW / fs in rad²; I holds half of a draw.
            steps = self._steps.draw(len(samples), channel.phase_noise_hz / (math.pi * self._sample_rate_hz)).real
            walk = np.cumsum(np.concatenate([[self._walk_turns], steps]))
            turns += walk[1:]
            self._walk_turns = walk[-1]
        else:
            turns += self._walk_turns
        rotate(samples.view(np.float32), turns)


class Interferer:
    """A steady tone at the receiver, which neither the paths nor the carrier offset move."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._phase = _Phase(sample_rate_hz)

    def add(self, samples: np.ndarray, channel: Channel, signal_rms: float) -> None:
        if channel.tone_hz is None:
            return
        self._phase.tune(channel.tone_hz)
        tone = np.full(len(samples), signal_rms * 10 ** (channel.tone_level_db / 20), np.complex64)
        rotate(tone.view(np.float32), self._phase.advance(len(samples)))
        samples += tone


def distort(samples: np.ndarray, channel: Channel, signal_rms: float) -> None:
    """Apply IQ imbalance, DC offset, clipping and quantization, in that order and in place."""
    if channel.iq_gain_db or channel.iq_phase_deg:
        gain, skew = 10 ** (channel.iq_gain_db / 20), math.radians(channel.iq_phase_deg)
        samples.imag = gain * math.cos(skew) * samples.imag + gain * math.sin(skew) * samples.real
    rails = samples.view(np.float32)
    if channel.dc_offset_db is not None:
        rails += signal_rms * 10 ** (channel.dc_offset_db / 20) / math.sqrt(2)
    full_scale = signal_rms * 10 ** ((_DEFAULT_FULL_SCALE_DB if channel.clip_db is None else channel.clip_db) / 20)
    if channel.adc_bits and full_scale:
        half = 2 ** (channel.adc_bits - 1)
        step = full_scale / half
        rails[:] = (np.clip(np.floor(rails / step), -half, half - 1) + 0.5) * step
    elif channel.clip_db is not None:
        np.clip(rails, -full_scale, full_scale, out=rails)


class Dropper:
    """Loses runs of samples at random times, as a host that falls behind does."""

    def __init__(self, sample_rate_hz: float, rng: np.random.Generator) -> None:
        self._sample_rate_hz, self._rng = sample_rate_hz, rng
        self._rate_hz = 0.0
        self._to_keep = self._to_drop = 0
        self.dropped = 0

    def process(self, samples: np.ndarray, channel: Channel) -> np.ndarray:
        if channel.drop_rate_hz != self._rate_hz:
            self._rate_hz, self._to_keep, self._to_drop = channel.drop_rate_hz, 0, 0
        if not self._rate_hz:
            return samples
        kept = [samples[:0]]
        while len(samples):
            if not self._to_drop:
                self._to_keep = int(self._rng.geometric(min(1, max(1e-15, self._rate_hz / self._sample_rate_hz))))
                self._to_drop = channel.drop_samples
            keep = min(self._to_keep, len(samples))
            drop = min(self._to_drop, len(samples) - keep)
            kept.append(samples[:keep])
            samples = samples[keep + drop :]
            self._to_keep -= keep
            self._to_drop -= drop
            self.dropped += drop
        return np.concatenate(kept)
