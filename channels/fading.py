"""Multipath fading. Each path is a sum of rays, and each ray has a gain and a Doppler shift."""

from functools import lru_cache

import numpy as np

from .delay import delay_taps
from .kernels import LOOKAHEAD, propagate
from .profiles import Profile
from .settings import Channel

MAX_DELAY_SAMPLES = 2**20
_JAKES_RAYS = 16
_PAST_BLOCKS_KEPT = 256
_KNOT_SPACING_TURNS = 0.06  # cubic interpolation of a ray is then right to −66 dB


class Multipath:
    """The paths of one channel, as they change from block to block."""

    def __init__(self, channel: Channel, profile: Profile, sample_rate_hz: float, rng: np.random.Generator) -> None:
        doppler_hz = profile.largest_doppler_hz(channel.max_doppler_hz)
        if doppler_hz > sample_rate_hz / 2:
            raise ValueError(f"a Doppler of {doppler_hz:g} Hz is over half the sample rate; lower the max Doppler")
        if profile.max_delay_s * sample_rate_hz > MAX_DELAY_SAMPLES:
            raise ValueError(
                f"a delay of {profile.max_delay_s:g} s is over {MAX_DELAY_SAMPLES} samples; delays are in seconds"
            )
        self.profile = profile
        self._channel, self._sample_rate_hz, self._rng = channel, sample_rate_hz, rng
        self._delays = profile.delays_s * sample_rate_hz
        self._taps = delay_taps(self._delays % 1)
        spacing = _KNOT_SPACING_TURNS * sample_rate_hz / doppler_hz if doppler_hz else np.inf
        self._weights = _cubic_weights(2 ** int(np.log2(np.clip(spacing, 1, 512))))
        self.memory = int(self._delays.max()) + LOOKAHEAD
        self._starts = np.array([-(2**62)])
        self._gains, self._rates = self._draw(1)

    @property
    def awaits_marks(self) -> bool:
        """True while block fading has random paths and has never been told to draw them again."""
        is_random = np.isnan(self.profile.dopplers_hz + self.profile.phases_deg).any()
        return bool(self._channel.fading == "block" and is_random and len(self._starts) == 1)

    def start_blocks(self, marks: np.ndarray, position: int) -> None:
        """Draw new paths at each new mark, and forget those that ended long before sample `position`."""
        if self._channel.fading != "block" or not len(marks):
            return
        starts = np.unique(marks)
        starts = starts[starts > self._starts[-1]]
        gains, rates = self._draw(len(starts))
        keep = max(0, self._block_at(position - self.memory) - _PAST_BLOCKS_KEPT)
        self._starts = np.concatenate([self._starts[keep:], starts])
        self._gains = np.concatenate([self._gains[keep:], gains])
        self._rates = np.concatenate([self._rates[keep:], rates])

    def apply(self, line: np.ndarray, line_start: int, start: int, count: int) -> np.ndarray:
        """Output samples from `start` on. `line` reaches `memory` samples before them and LOOKAHEAD after."""
        out = np.zeros(count, np.complex64)
        first = self._block_at(start - self.memory)
        blocks = self._starts[first:], self._gains[first:], self._rates[first:]
        source, target = line.view(np.float32), out.view(np.float32)
        propagate(source, line_start, self._delays, self._taps, *blocks, self._weights, start, target)
        return out

    def rays_at(self, index: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if index < self._starts[0]:
            raise ValueError(f"the paths at sample {index:.0f} are forgotten; ask within {_PAST_BLOCKS_KEPT} blocks")
        block = self._block_at(index)
        rates = self._rates[block].ravel()
        gains = self._gains[block].ravel() * np.exp(2j * np.pi * index * rates)
        return gains, self.profile.delays_s.repeat(self._rates.shape[2]), rates * self._sample_rate_hz

    def _block_at(self, index: float) -> int:
        return max(0, int(self._starts.searchsorted(index, "right")) - 1)

    def _draw(self, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        """Gains and Dopplers (cycles a sample) of shape [block, path, ray]."""
        doppler_hz, phase_deg = self.profile.dopplers_hz[:, None], self.profile.phases_deg[:, None]
        scattered = np.isnan(doppler_hz) & np.isnan(phase_deg)
        rays = _JAKES_RAYS if self._channel.fading == "jakes" and scattered.any() else 1
        strength, phase, angle = np.moveaxis(self._rng.random((blocks, len(scattered), rays, 3)), -1, 0)
        ray = np.arange(rays)
        # Jakes: equal rays, one from each sector of arrival. Otherwise one ray with an exponential power.
        power = np.where(scattered, 1 / rays if rays > 1 else -np.log1p(-strength), ray == 0)
        angle = np.pi * np.where(scattered, (ray + angle) / rays, angle)
        phase = np.where(np.isnan(phase_deg), phase, phase_deg / 360)
        dopplers_hz = np.where(np.isnan(doppler_hz), self._channel.max_doppler_hz * np.cos(angle), doppler_hz)
        gains = np.sqrt(power * self.profile.powers[:, None]) * np.exp(2j * np.pi * phase)
        return np.ascontiguousarray(gains), np.ascontiguousarray(dopplers_hz / self._sample_rate_hz)


@lru_cache(maxsize=10)  # the spacings are the powers of two up to 512
def _cubic_weights(spacing: int) -> np.ndarray:
    """Lagrange weights [4, spacing] of the knots at −1, 0, 1 and 2 for the samples from knot 0 up to knot 1."""
    x = np.arange(spacing) / spacing
    a, b, c, d = x + 1, x, x - 1, x - 2
    return np.array([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], np.float32)
