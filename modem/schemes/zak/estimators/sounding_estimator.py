"""What the estimators that model the pilot's sounding share."""

from modem.settings import Waveform

from .base import Estimator


class SoundingEstimator(Estimator):
    def check(self, waveform: Waveform) -> None:
        if waveform.pilot_kind.has_own_frame:
            raise ValueError("the exclusive pilot is the paper's; use it with the readoff or perfect receiver")
