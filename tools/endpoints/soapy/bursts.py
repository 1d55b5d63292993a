"""Hands samples to a transmitter in bursts, each properly ended, and counts its underflows."""

import time
from collections.abc import Callable

import numpy as np

from .library import NOT_SUPPORTED, TIMEOUT, UNDERFLOW
from .tuning import TunedRadio

_MOST_HELD_S = 2.0  # by a driver; a HackRF's holds 1 s at 2 MS/s
_MOST_EVENTS = 64  # read at once
_RETRY_S = 0.001
_PAUSE_STEP_S = 0.005
_CATCH_UP_S = 0.05  # of a pause that starts late


class Bursts:
    """Its methods raise DriverError, and send no more signal once `is_abandoned` says so."""

    def __init__(self, radio: TunedRadio, is_abandoned: Callable[[], bool]) -> None:
        self._radio, self._device, self._is_abandoned = radio, radio.device, is_abandoned
        self.underflows = 0
        self.progress = 0  # grows unless the radio has stalled
        self.is_open = False
        self.runs_dry_at = 0.0  # on the monotonic clock: an estimate of when all that was sent has left
        self._has_events = True
        self._unconfirmed_ends = 0
        self._ended_at = 0.0
        self._unprimed_samples = 0  # until a burst has filled its first transfer, the radio has nothing to send

    def send(self, samples: np.ndarray) -> None:
        self._device.activate()
        if not self.is_open:
            self.is_open, self._unprimed_samples = True, self._radio.transfer_samples
        first, rest = np.split(samples, [self._unprimed_samples])
        if len(first):
            self._write(first, ends_burst=False)
            self._unprimed_samples -= len(first)
        self._write(rest, ends_burst=False)

    def end(self) -> None:
        """Some drivers ignore the flag and keep a part-filled buffer back, so a buffer of silence carries it."""
        if self.is_open:
            self.is_open = False
            self._unconfirmed_ends += 1
            self._write(np.zeros(self._radio.transfer_samples, np.complex64), ends_burst=True)
            self._ended_at = time.monotonic()

    def pause(self, duration_s: float) -> None:
        """Between bursts, let this much time pass on the air."""
        self.runs_dry_at = max(self.runs_dry_at, time.monotonic() - _CATCH_UP_S) + duration_s
        while time.monotonic() < self.runs_dry_at and not self._is_abandoned():
            time.sleep(_PAUSE_STEP_S)
            self.progress += 1

    def wait_until_sent(self) -> None:
        """Closing a stream discards what the driver holds. Not every driver confirms the end of a burst."""
        while (
            self._unconfirmed_ends > 0 and time.monotonic() < self._ended_at + _MOST_HELD_S and not self._is_abandoned()
        ):
            time.sleep(_RETRY_S)
            self._read_events()

    def _write(self, samples: np.ndarray, ends_burst: bool) -> None:
        """The end of a burst is offered for a while even when the rest is abandoned."""
        give_up_at = time.monotonic() + _MOST_HELD_S if ends_burst else 0.0
        while len(samples) and not (self._is_abandoned() and time.monotonic() > give_up_at):
            count = self._device.write(samples, ends_burst)
            if count > 0:
                samples, now = samples[count:], time.monotonic()
                self.progress += 1
                held_s = max(0.0, self.runs_dry_at - now) + count / self._radio.tuning.sample_rate_hz
                self.runs_dry_at = now + min(held_s, _MOST_HELD_S)
            elif count not in (0, TIMEOUT, UNDERFLOW):
                raise self._device.error_for(count)
            else:
                self.underflows += count == UNDERFLOW
                time.sleep(_RETRY_S)
        self._read_events()

    def _read_events(self) -> None:
        for _ in range(_MOST_EVENTS if self._has_events else 0):
            code, is_end_of_burst = self._device.next_event()
            if code in (TIMEOUT, NOT_SUPPORTED):
                self._has_events = code == TIMEOUT
                return
            self.underflows += code == UNDERFLOW and self.is_open and not self._unprimed_samples
            self._unconfirmed_ends -= is_end_of_burst
