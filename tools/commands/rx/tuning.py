"""Makes the receiver for a run, from the flags and from what the input states. Only a flag can name the estimator."""

import argparse
from typing import TYPE_CHECKING

from modem.choices import Reception
from modem.plugins import is_from_part
from modem.settings import Waveform
from tools.daemons.settings import Receiving, Sampling, Tuning, chosen_codec, streamable_waveform
from tools.endpoints.base import RadioTuning, StreamInfo
from tools.errors import UsageError
from tools.options import load

if TYPE_CHECKING:
    from tools.daemons.forks import Fork

    from .reception import Tuned


class Tuner:
    def __init__(self, args: argparse.Namespace, forks: list["Fork"]) -> None:
        """Any worker processes are added to `forks`."""
        self.flagged_waveform = streamable_waveform(args)
        self.flagged_rate_hz = load(args, Sampling).sample_rate_hz
        self.receiver_name = load(args, Reception).receiver
        self._args, self._offset_hz = args, load(args, Tuning).freq_offset_hz
        self._workers = load(args, Receiving).workers
        chosen_codec(args, self.flagged_waveform)  # one that cannot run is refused before anything is opened
        self._prepared: Tuned | None = None
        self._forks = forks

    def follow(self, radio: RadioTuning) -> None:
        """Take what the radio really does in place of the flags."""
        self.flagged_rate_hz, self._offset_hz = radio

    def prepare(self, info: StreamInfo, is_guess: bool) -> "Tuned":
        """Load a receiver before the first samples, for the first run to use if it fits.

        While the rate is a guess, --freq-offset is left out: it may lie outside that band and inside the true one.
        """
        self._prepared = self._build(*self._waveform_and_rate(info), 0.0 if is_guess else self._offset_hz)
        return self._prepared

    def tune(self, info: StreamInfo) -> "Tuned":
        """A receiver that has had no samples yet. Raises UsageError if the run cannot be received."""
        settings = *self._waveform_and_rate(info), self._offset_hz
        tuned = self._prepared if self._prepared and self._prepared.key == settings else self._build(*settings)
        self._prepared = None
        return tuned

    def _waveform_and_rate(self, info: StreamInfo) -> tuple[Waveform, float]:
        return streamable_waveform(self._args, info.waveform), self.flagged_rate_hz or info.sample_rate_hz

    def _build(self, waveform: Waveform, rate_hz: float, offset_hz: float) -> "Tuned":
        from tools.frontend import check_rate  # these load numba

        from .reception import Tuned
        from .workers import receiver_with_workers

        check_rate(rate_hz, waveform.bandwidth_hz, offset_hz)
        codec = chosen_codec(self._args, waveform)
        try:
            receiver = receiver_with_workers(waveform, self.receiver_name, codec, self._workers, self._forks)
        except ValueError as error:
            if is_from_part(error):
                raise
            raise UsageError(str(error)) from None
        return Tuned(receiver, waveform, rate_hz, offset_hz)
