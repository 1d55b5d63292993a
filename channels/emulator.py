"""The streaming emulator: paths, then clock, oscillator, interference, noise and the radio's faults."""

import math
import secrets
import warnings
from collections.abc import Sequence

import numpy as np

from .arguments import (
    LARGEST_SAMPLE,
    as_channel,
    as_marks,
    as_position,
    as_power,
    as_profile,
    as_rate,
    as_samples,
    as_stream_number,
)
from .delay import Clock, DelayLine
from .fading import Multipath
from .kernels import LOOKAHEAD
from .profiles import Profile
from .radio import Dropper, Interferer, Noise, Oscillator, distort
from .settings import Channel

_POWER_WINDOW = 2048
_UNMARKED_SAMPLES = 2**14  # about four of the paper's frames: by then a caller who has marks has passed one
_PATH_SETTINGS = ("model", "fading", "max_doppler_hz", "delay_spread_s")


class Emulator:
    """r(t) = Σ gain · s(t − delay) · exp(j2π doppler (t − delay)) + noise. The output is the same however s is cut.

    `channel` holds the settings, and s is sampled at `sample_rate_hz`. The SNR is `signal_power`, the mean of |s|²,
    over the noise power within `noise_bandwidth_hz`. If `signal_power` is None it is measured on the input so far,
    leaving out stretches of zeros. `profile` takes the place of the channel's model. With one seed, each
    `noise_stream` (0, 1, 2 …) gives the same paths and independent noise.

    The attributes `channel`, `seed` and `signal_power` tell what is in use, also where it was drawn or measured.
    """

    def __init__(
        self,
        channel: Channel,
        sample_rate_hz: float,
        signal_power: float | None,
        noise_bandwidth_hz: float,
        profile: Profile | None = None,
        noise_stream: int = 0,
    ) -> None:
        channel, profile = as_channel(channel), as_profile(profile)
        sample_rate_hz = as_rate(sample_rate_hz, "sample rate")
        noise_bandwidth_hz = as_rate(noise_bandwidth_hz, "noise bandwidth")
        signal_power, noise_stream = as_power(signal_power), as_stream_number(noise_stream)
        self.seed = secrets.randbits(32) if channel.seed is None else channel.seed
        self.signal_power = signal_power or 0.0
        self._sample_rate_hz, self._oversampling = sample_rate_hz, sample_rate_hz / noise_bandwidth_hz
        self._fading_rng = np.random.default_rng(self.seed)
        radio_rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[noise_stream]))
        self._own_profile = profile
        self._check_frequencies(channel)
        self.channel = channel
        self._multipath = Multipath(channel, profile or Profile.of(channel), sample_rate_hz, self._fading_rng)
        self._line, self._position = DelayLine(), 0
        self._clock = Clock()
        self._oscillator = Oscillator(sample_rate_hz, radio_rng)
        self._interferer = Interferer(sample_rate_hz)
        self._noise = Noise(radio_rng)
        self._dropper = Dropper(sample_rate_hz, radio_rng)
        self._measures_power = signal_power is None
        self._unmeasured = np.zeros(0, np.complex64)
        self._measured_samples = 0
        self._signal_energy = self._noise_energy = 0.0
        self._knows_of_marks, self._unmarked_samples = False, 0

    def process(self, samples: np.ndarray, marks: Sequence[int] | np.ndarray | None = None) -> np.ndarray:
        """Take the next `samples` and return those that are ready, as flat complex64.

        The shape is (n,); axes of length 1, as in a column or Sionna's (1, 1, 1, n), are dropped. NaN and Inf count
        as zero.
        Block fading draws new paths at `marks`: absolute input indices, each given no later than its sample.
        A caller who never passes `marks`, not even empty ones, gets one draw and one warning.
        Output n lines up with input n, unless the clock is off or samples are dropped.
        """
        samples = _finite(as_samples(samples))
        if marks is not None:
            self._multipath.start_blocks(as_marks(marks), self._position)
            self._knows_of_marks = True
        elif not self._knows_of_marks and self._multipath.awaits_marks:
            self._unmarked_samples += int(np.count_nonzero(samples))
            self._warn_if_unmarked(_UNMARKED_SAMPLES)
        if not self._measures_power:
            return self._run(samples)
        pending = np.concatenate([self._unmeasured, samples])
        whole = len(pending) - len(pending) % _POWER_WINDOW
        self._unmeasured = pending[whole:]
        return np.concatenate([pending[:0], *map(self._run, pending[:whole].reshape(-1, _POWER_WINDOW))])

    def drain(self) -> np.ndarray:
        """Return the samples held back, for an input that has paused. The stream may go on, with no sample shifted.

        The delay filters take silence for the input they lack, so the last 12 samples (24 with a clock offset)
        are approximate if the pause fell within a signal.
        """
        rest, self._unmeasured = self._unmeasured, self._unmeasured[:0]
        return self._run(rest, last=True)

    def flush(self) -> np.ndarray:
        """End the stream: return the samples held back, as if silence followed them."""
        self._warn_if_unmarked(1)
        return self.drain()

    def update(self, channel: Channel) -> None:
        """Use `channel` from the next sample on; the seed stays. A new model replaces the user's own profile."""
        self._check_frequencies(as_channel(channel))
        if any(getattr(channel, name) != getattr(self.channel, name) for name in _PATH_SETTINGS):
            profile = self._own_profile if channel.model == self.channel.model else None
            self._multipath = Multipath(channel, profile or Profile.of(channel), self._sample_rate_hz, self._fading_rng)
            self._own_profile = profile
        if channel.snr_db != self.channel.snr_db:
            self._signal_energy = self._noise_energy = 0.0
        self.channel = channel

    def paths_at(self, sample_index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Complex gains, delays (s) and Dopplers (Hz), each of shape (paths,), without the carrier offset.

        Time t = 0 is at input sample `sample_index`, which may be up to 256 marks in the past. With Jakes fading
        each path is listed as its 16 rays.
        """
        return self._multipath.rays_at(as_position(sample_index))

    @property
    def max_delay_s(self) -> float:
        """The delay of the latest path, in seconds."""
        return self._multipath.profile.max_delay_s

    @property
    def max_doppler_hz(self) -> float:
        """The largest Doppler shift that any path can have, in Hz."""
        return self._multipath.profile.largest_doppler_hz(self.channel.max_doppler_hz)

    @property
    def noise_variance(self) -> float:
        """The variance of the noise added to one complex sample: signal power · sample rate / (SNR · bandwidth)."""
        return self.signal_power * self._oversampling * 10 ** (-self.channel.snr_db / 10)

    @property
    def measured_snr_db(self) -> float | None:
        """The SNR in dB, from the noise added since it was last set; None if there was none."""
        if not self._noise_energy:
            return None
        return 10 * math.log10(self._signal_energy * self._oversampling / self._noise_energy)

    @property
    def dropped_samples(self) -> int:
        """How many samples the channel's `drop_rate_hz` has taken out so far."""
        return self._dropper.dropped

    @property
    def notice(self) -> str | None:
        """What the user should know if the input has had no marks so far."""
        if not (self._position and self._multipath.awaits_marks):
            return None
        return (
            "the input marks no frames, so block fading keeps its first paths; use jakes fading to keep them changing"
        )

    def _warn_if_unmarked(self, samples_needed: int) -> None:
        if not self._knows_of_marks and self._unmarked_samples >= samples_needed:
            self._knows_of_marks = True
            warnings.warn(
                "block fading has had no marks, so it keeps its first paths for the whole run; pass each frame's "
                'first sample index as process(samples, marks), or choose fading="jakes" or "static"',
                stacklevel=3,
            )

    def _check_frequencies(self, channel: Channel) -> None:
        for name, frequency_hz in (("carrier offset", channel.cfo_hz), ("tone", channel.tone_hz or 0)):
            if abs(frequency_hz) > self._sample_rate_hz / 2:
                raise ValueError(f"a {name} of {frequency_hz:g} Hz is over half the sample rate; lower it")

    def _run(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._measures_power and (energy := _energy(samples)):
            self._measured_samples += len(samples)
            self.signal_power += (energy - len(samples) * self.signal_power) / self._measured_samples
        out = self._clock.process(self._propagate(samples, last), self.channel.clock_ppm, last)
        self._oscillator.mix(out, self.channel)
        self._interferer.add(out, self.channel, math.sqrt(self.signal_power))
        if self.noise_variance:
            noise = self._noise.draw(len(out), self.noise_variance)
            self._signal_energy += self.signal_power * len(out)
            self._noise_energy += _energy(noise)
            out += noise
        distort(out, self.channel, math.sqrt(self.signal_power))
        return self._dropper.process(out, self.channel)

    def _propagate(self, samples: np.ndarray, last: bool) -> np.ndarray:
        line, start = self._line, self._position
        line.extend(samples, start - self._multipath.memory)
        self._position = max(start, line.end - (0 if last else LOOKAHEAD))
        source = line.followed_by_silence() if last else line.samples
        return self._multipath.apply(source, line.start, start, self._position - start)


def _energy(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real)


def _finite(samples: np.ndarray) -> np.ndarray:
    """The samples, with zero for any that is not a number or too large to be a signal."""
    if _energy(samples) <= LARGEST_SAMPLE**2:
        return samples
    return np.where(np.abs(samples) <= LARGEST_SAMPLE, samples, np.complex64(0))
