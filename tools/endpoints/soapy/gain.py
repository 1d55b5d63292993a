"""Advice on a receiver's gain, from the level of its samples."""

import math

import numpy as np

from tools.endpoints.base import Warn

from .tuning import TunedRadio

_WINDOW_S = 0.25
_RAIL = 0.98  # an 8-bit converter ends at 127/128
_MOST_CLIPPED_SHARE = 1e-3  # of the I and Q values
_LEAST_STEPS = 2  # an RMS level of fewer converter steps has rounding noise within 14 dB of it
_FAINT = 1e-3  # −60 dB, for converters that are finer than a radio's own noise


class GainAdvisor:
    """Each piece of advice is given once."""

    def __init__(self, radio: TunedRadio, say: Warn) -> None:
        self._radio, self._say = radio, say
        steps = radio.converter_steps
        self._least_power = max(_FAINT, _LEAST_STEPS / steps if steps >= 8 else 0) ** 2
        self._has_said_clipped = self._has_said_faint = False
        self._start_window()

    def see(self, samples: np.ndarray) -> None:
        self._count += len(samples)
        self._clipped += int(np.count_nonzero(np.abs(samples.view(np.float32)) >= _RAIL))
        self._energy += float(np.var(samples)) * len(samples)  # a DC spike is no signal
        if self._count >= _WINDOW_S * self._radio.tuning.sample_rate_hz:
            self._advise(self._clipped / (2 * self._count), self._energy / self._count)
            self._start_window()

    def _start_window(self) -> None:
        self._count = self._clipped = 0
        self._energy = 0.0

    def _advise(self, clipped_share: float, power: float) -> None:
        gain_db, gains = self._radio.gain_db, self._radio.gains
        span = f" (it goes from {gains.lowest:g} to {gains.highest:g})" if gains else ""
        if clipped_share > _MOST_CLIPPED_SHARE and not self._has_said_clipped:
            self._has_said_clipped = True
            can_lower = not gains or gain_db > gains.lowest
            remedy = f"lower --gain from {gain_db:g} dB{span}" if can_lower else "the gain is lowest, so attenuate it"
            self._say(f"the radio's input is too strong, and {clipped_share:.1%} of it clips; {remedy}")
        elif power < self._least_power and not self._has_said_faint:
            self._has_said_faint = True
            level = f"{-10 * math.log10(power):.0f} dB under full scale" if power else "constant"
            can_raise = not gains or gain_db < gains.highest
            remedy = (
                f"raise --gain from {gain_db:g} dB{span}" if can_raise else "check the antenna, as the gain is highest"
            )
            self._say(f"the radio's input is faint ({level}); if the sender is on the air, {remedy}")
