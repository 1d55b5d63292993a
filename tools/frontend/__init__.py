"""From a radio's samples to the modem's: DC and IQ imbalance out, signal centred, rate converted."""

from .chain import Frontend, check_rate
from .tones import Tone
from .tuning import Mixer, Resampler

__all__ = ["Frontend", "Mixer", "Resampler", "Tone", "check_rate"]
