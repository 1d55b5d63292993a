"""A worker's task: a run of frames through the transmitter, the emulator and a receiver."""

import threading
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

import modem
from modem.schemes.zak.estimators.table import TRIAL_ESTIMATORS

from ..errors import UsageError
from .air import BATCH_FRAMES, arrival, arriving_pilots, check_channel, live_stream
from .parts import Part, instance, refusals_in_words
from .settings import Method, Point
from .tally import Tally

TASK_FRAMES = 128


def check(point: Point) -> str | None:
    """Refuse a point that cannot run. Return a warning if its channel outruns the guard."""
    waveform, channel, method = point.waveform, point.channel, point.method
    if method.sync == "ideal" and (channel.clock_ppm or channel.drop_rate_hz):
        raise UsageError("--clock-ppm and --drop-rate spoil ideal timing; add --sync live")
    if method.sync == "live" and (method.receiver in TRIAL_ESTIMATORS or waveform.pilot_kind.has_own_frame):
        raise UsageError("the perfect receiver and the exclusive pilot need --sync ideal; sweep them apart")
    if method.readoff_rows and (not waveform.pilot_kind.has_own_frame or method.readoff_rows > waveform.delay_bins):
        raise UsageError(f"--readoff-rows needs --pilot exclusive, and at most the grid's {waveform.delay_bins} rows")
    with refusals_in_words():
        if method.sync == "live":
            waveform.require_streamable()
        _trial(replace(point, method=method.model_copy(update={"codec": "native"})))
    return check_channel(point)


def run_task(point: Point, seed: int, first_frame: int) -> Tally:
    """Count the next TASK_FRAMES frames."""
    end = min(first_frame + TASK_FRAMES, point.max_frames)
    batches = [range(first, min(first + BATCH_FRAMES, end)) for first in range(first_frame, end, BATCH_FRAMES)]
    with refusals_in_words() if point.parts else nullcontext():  # a user's part may give an answer of the wrong shape
        if point.method.sync == "live":
            scores = _score_live(point, seed, batches)
        else:
            scores = [score for batch in batches for score in _score_ideal(point, seed, batch)]
    tally = Tally(lost=end - first_frame - len(scores))
    tally.fer.add(1, frames=tally.lost)
    for score in scores:
        tally.fer.add(not score.ok)
        tally.raw_ber.add(score.raw_bit_errors, score.raw_bits)
        tally.coded_ber.add(score.bit_errors, score.bits)
        tally.nmse_sum += float(score.nmse or 0)
    return tally


def _score_ideal(point: Point, seed: int, batch: range) -> list[modem.FrameScore]:
    trial, number = _trial(point), batch.start % modem.FRAME_NUMBERS
    samples, noise_variance, paths = arrival(point, seed, batch, trial.send(number, len(batch)))
    pilots = arriving_pilots(point, seed, batch, trial.send_pilots(len(batch))) if trial.needs_pilot_samples else None
    return trial.receive(samples, number, noise_variance, paths, pilots)


def _score_live(point: Point, seed: int, batches: list[range]) -> list[modem.FrameScore]:
    """The frames that rx's front end and receiver demodulate, starting cold. The others are lost."""
    from ..frontend import Frontend

    waveform, rate_hz = point.waveform, point.waveform.sample_rate_hz
    frontend = Frontend(rate_hz, rate_hz, 0.0, waveform.bandwidth_hz)
    receiver = _cached_receiver(*_receiving_end(point))
    sent = [_trial(point).send(batch.start % modem.FRAME_NUMBERS, len(batch)) for batch in batches]
    samples = np.concatenate([frontend.process(live_stream(point, seed, batches, sent)), frontend.flush()])
    found = {frame.number: frame for frame in receiver.process(samples) + receiver.flush() if frame.is_pattern}
    frames = (found.get(number % modem.FRAME_NUMBERS) for batch in batches for number in batch)
    return [
        modem.FrameScore(not f.bit_errors, f.bits, f.bit_errors, f.raw_bits, f.raw_bit_errors, None)
        for f in frames
        if f
    ]


def _trial(point: Point) -> modem.Trial:
    return _cached_trial(*_receiving_end(point))


def _receiving_end(point: Point) -> tuple[modem.Waveform, Method, Part | None, Part | None, int]:
    """What a trial or a receiver is cached by. Each thread of a Dask worker gets its own, for the scratch arrays."""
    return point.waveform, point.method, point.estimator, point.code, threading.get_ident()


@lru_cache(maxsize=16)
def _cached_receiver(
    waveform: modem.Waveform, method: Method, estimator: Part | None, code: Part | None, thread: int
) -> modem.Receiver:
    """It remembers nothing after a flush, so one serves all of a thread's tasks."""
    return modem.Receiver(waveform, _chosen(estimator, method.receiver), _chosen(code, method.codec))


@lru_cache(maxsize=16)
def _cached_trial(
    waveform: modem.Waveform, method: Method, estimator: Part | None, code: Part | None, thread: int
) -> modem.Trial:
    return modem.Trial(waveform, _chosen(estimator, method.receiver), _chosen(code, method.codec), method.readoff_rows)


def _chosen(own: Part | None, built_in: str) -> Any:
    return instance(own) if own else built_in
