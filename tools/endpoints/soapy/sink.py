"""Samples to a radio. A thread feeds it from a short queue, so that it is not left dry while the next are computed."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tools.endpoints.base import Block, Fields, Warn

from .bursts import Bursts
from .device import POLL_S, RELEASE_S, STALL_S
from .library import DriverError
from .tuning import TunedRadio

if TYPE_CHECKING:
    from tools.frontend import Resampler

_QUEUE_S = 0.1  # also gathered before a burst starts, since a live input comes only just in time
_DRY_MARGIN_S = 0.005
_SHORTEST_PAUSE_S = 0.5  # samples that resume sooner after a burst ran dry were late, which is an underflow
_SILENCE = 1e-6  # far under any converter's step
_FULL_SCALE = 127 / 128  # the most that an 8-bit converter holds
_LONGEST_SILENCE_SENT_S = 0.25


class RadioSink:
    """The radio sets the pace. A burst ends when the samples pause, fall silent or end."""

    def __init__(self, radio: TunedRadio, warn: Warn) -> None:
        self._device, self._warn = radio.device, warn
        self._rate_hz = radio.tuning.sample_rate_hz
        self.clipped_samples = 0
        self._news = threading.Condition()  # guards the next five
        self._blocks: deque[Block] = deque()
        self._is_ending = self._is_abandoned = self._has_finished = False
        self._failure: Exception | None = None
        self._bursts = Bursts(radio, lambda: self._is_abandoned)
        self._resampler: Resampler | None = None
        self._resampled_hz = self._rate_hz
        self._silent_s, self._ran_dry_at = 0.0, -math.inf
        self._late_bursts = 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def figures(self) -> Fields:
        return {"underflows": self._bursts.underflows + self._late_bursts}

    def write(self, block: Block) -> None:
        if (rate_hz := block.info.sample_rate_hz) != self._rate_hz:
            self._warn(f"resampling from {rate_hz:.10g} S/s to the radio's {self._rate_hz:.10g}")
        with self._news:
            self._wait_for_radio(lambda: self._queued_s() < _QUEUE_S)
            self._blocks.append(block)
            self._news.notify_all()
        if self.figures()["underflows"]:
            self._warn("the radio ran out of samples, which breaks a frame; lower --sample-rate or free the CPU")

    def close(self) -> None:
        """Returns when the last sample has left."""
        with self._news:
            self._is_ending = True
            self._news.notify_all()
            self._wait_for_radio(lambda: self._has_finished)
        self.release()

    def release(self) -> None:
        """Drop what is queued, end the burst and let go of the radio."""
        with self._news:
            self._is_ending = self._is_abandoned = True
            self._blocks.clear()
            self._news.notify_all()
        self._thread.join(RELEASE_S)

    def _queued_s(self) -> float:
        return sum(len(block.samples) / block.info.sample_rate_hz for block in self._blocks)

    def _wait_for_radio(self, is_ready: Callable[[], bool]) -> None:
        stalled_s, seen = 0.0, self._bursts.progress
        while not self._news.wait_for(lambda: self._failure or is_ready(), POLL_S):
            stalled_s = stalled_s + POLL_S if seen == self._bursts.progress else 0.0
            seen = self._bursts.progress
            if stalled_s >= STALL_S:
                raise self._device.lost(f"it took no samples for {STALL_S:g} s")
        if self._failure:
            raise self._device.lost(self._failure)

    # The rest runs in the thread.

    def _run(self) -> None:
        failure = None
        try:
            while block := self._next_block():
                self._transmit(block)
            self._end_burst()
            self._bursts.wait_until_sent()
        except DriverError as error:
            failure = error
        finally:
            with self._news:
                self._failure, self._has_finished = failure, True
                self._news.notify_all()
            self._device.close()

    def _next_block(self) -> Block | None:
        """None at the end."""

        def has_news() -> bool:
            return bool(self._blocks) or self._is_ending

        with self._news:
            left_s = self._bursts.runs_dry_at - _DRY_MARGIN_S - time.monotonic()
            runs_dry = self._bursts.is_open and not self._news.wait_for(has_news, left_s)
        if runs_dry:
            self._ran_dry_at = -math.inf if self._silent_s else time.monotonic()
            self._end_burst()
        with self._news:
            if not self._bursts.is_open:
                self._news.wait_for(has_news)
                self._late_bursts += bool(self._blocks) and time.monotonic() < self._ran_dry_at + _SHORTEST_PAUSE_S
                self._ran_dry_at = -math.inf
                self._news.wait_for(lambda: self._is_ending or self._queued_s() >= _QUEUE_S, _QUEUE_S)
            self._news.notify_all()
            return self._blocks.popleft() if self._blocks else None

    def _transmit(self, block: Block) -> None:
        """A long silence is waited out with the burst ended, so that the radio may stop its carrier."""
        duration_s = len(block.samples) / block.info.sample_rate_hz
        is_silent = np.abs(block.samples).max(initial=0) < _SILENCE
        if is_silent and self._silent_s >= _LONGEST_SILENCE_SENT_S:
            self._end_burst()
            self._bursts.pause(duration_s)
            return
        self._silent_s = self._silent_s + duration_s if is_silent else 0.0
        if block.info.sample_rate_hz != self._resampled_hz:
            from tools.frontend import Resampler  # this loads numba

            self._flush_resampler()
            self._resampled_hz = block.info.sample_rate_hz
            self._resampler = Resampler(self._resampled_hz, self._rate_hz)
        samples = np.nan_to_num(block.samples, posinf=0, neginf=0) / np.float32(max(1.0, block.info.peak or 1.0))
        self._send(self._resampler.process(samples) if self._resampler else samples)

    def _send(self, samples: np.ndarray) -> None:
        """Past full scale a driver's integers would wrap around, and splatter over the neighbouring channels."""
        values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        self.clipped_samples += int(np.count_nonzero((np.abs(values) > 1).view(np.uint16)))
        self._bursts.send(np.clip(values, -_FULL_SCALE, _FULL_SCALE).view(np.complex64))

    def _flush_resampler(self) -> None:
        if self._resampler and self._bursts.is_open:
            self._send(self._resampler.flush())

    def _end_burst(self) -> None:
        self._flush_resampler()
        self._bursts.end()
