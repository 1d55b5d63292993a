"""A worker's task: a run of frames through the transmitter, the emulator and a receiver."""

import math
import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

import modem
from channels import Channel, Emulator

from ..errors import UsageError
from ..guard import guard_warning
from .parts import Part, instance, refusals_in_words
from .settings import Method, Point
from .tally import Tally

TASK_FRAMES = 128
_BATCH_FRAMES = 32
_PROPAGATION = {"model", "fading", "snr_db", "max_doppler_hz", "delay_spread_s"}  # the rest of a channel is the radio


def check(point: Point) -> str | None:
    """Refuse a point that cannot run. Return a warning if its channel outruns the guard."""
    waveform, channel, method = point.waveform, point.channel, point.method
    if method.sync == "ideal" and (channel.clock_ppm or channel.drop_rate_hz):
        raise UsageError("--clock-ppm and --drop-rate spoil ideal timing; add --sync live")
    if method.sync == "live" and (method.receiver == "perfect" or waveform.pilot == "exclusive"):
        raise UsageError("the perfect receiver and the exclusive pilot need --sync ideal; sweep them apart")
    if method.readoff_rows and (waveform.pilot != "exclusive" or method.readoff_rows > waveform.delay_bins):
        raise UsageError(f"--readoff-rows needs --pilot exclusive, and at most the grid's {waveform.delay_bins} rows")
    with refusals_in_words():
        if method.sync == "live":
            waveform.require_streamable()
        emulator = _emulator(point, channel, 0, 0)
        _trial(replace(point, method=method.model_copy(update={"codec": "native"})))
    return guard_warning(waveform, emulator.max_delay_s, emulator.max_doppler_hz)


def run_task(point: Point, seed: int, first_frame: int) -> Tally:
    """Count the next TASK_FRAMES frames. Paths and noise depend on the seed and the frame numbers alone."""
    end = min(first_frame + TASK_FRAMES, point.max_frames)
    batches = [range(first, min(first + _BATCH_FRAMES, end)) for first in range(first_frame, end, _BATCH_FRAMES)]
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
    waveform, seed = point.waveform, _batch_seed(point, seed, batch)
    trial = _trial(point)
    marks, number = _marks(waveform, batch), batch.start % modem.FRAME_NUMBERS
    emulator = _emulator(point, point.channel, seed, batch.start)
    samples = _through(emulator, trial.send(number, len(batch)), marks)
    pilots = None
    if trial.needs_pilot_samples:
        channel = point.channel.model_copy(update={"snr_db": point.method.pilot_snr_db})
        pilots = _through(_emulator(point, channel, seed, batch.start + 1), trial.send_pilots(len(batch)), marks)
    paths = [_paths(emulator, centre, waveform.sample_rate_hz) for centre in (marks + waveform.centre_sample).tolist()]
    return trial.receive(samples, number, emulator.noise_variance, paths, pilots)


def _score_live(point: Point, seed: int, batches: list[range]) -> list[modem.FrameScore]:
    """The frames that rx's front end and receiver demodulate, starting cold. The others are lost."""
    from ..frontend import Frontend

    waveform, rate_hz = point.waveform, point.waveform.sample_rate_hz
    frontend = Frontend(rate_hz, rate_hz, 0.0, waveform.bandwidth_hz)
    receiver = _cached_receiver(*_receiving_end(point))
    samples = np.concatenate([frontend.process(_live_stream(point, seed, batches)), frontend.flush()])
    found = {frame.number: frame for frame in receiver.process(samples) + receiver.flush() if frame.is_pattern}
    frames = (found.get(number % modem.FRAME_NUMBERS) for batch in batches for number in batch)
    return [
        modem.FrameScore(not f.bit_errors, f.bits, f.bit_errors, f.raw_bits, f.raw_bit_errors, None)
        for f in frames
        if f
    ]


def _live_stream(point: Point, seed: int, batches: list[range]) -> np.ndarray:
    """The paths and noise that ideal timing gets, joined into one stream, then the radio's faults over all of it."""
    waveform = point.waveform
    trial = _trial(point)
    air = Channel(**point.channel.model_dump(include=_PROPAGATION))
    pieces = []
    for batch in batches:
        emulator, marks = _emulator(point, air, _batch_seed(point, seed, batch), batch.start), _marks(waveform, batch)
        samples = _through(emulator, trial.send(batch.start % modem.FRAME_NUMBERS, len(batch)), marks)
        start = 0 if batch is batches[0] else marks[0]
        pieces.append(samples[start : None if batch is batches[-1] else marks[-1] + waveform.frame_samples])
    if air == point.channel:
        return np.concatenate(pieces)
    radio = point.channel.model_copy(update={"model": "awgn", "fading": "static", "snr_db": math.inf})
    return _through(_emulator(replace(point, profile=None), radio, seed, batches[0].start + 1), np.concatenate(pieces))


def _batch_seed(point: Point, seed: int, batch: range) -> int:
    if point.channel.fading == "static":
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=[batch.start]).generate_state(1, np.uint64)[0]) >> 1


def _marks(waveform: modem.Waveform, batch: range) -> np.ndarray:
    return waveform.lead_samples + waveform.frame_samples * np.arange(len(batch))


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


def _emulator(point: Point, channel: Channel, seed: int, noise_stream: int) -> Emulator:
    waveform, channel = point.waveform, channel.model_copy(update={"seed": seed})
    rates = waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz
    return Emulator(channel, *rates, point.profile, noise_stream)


def _through(emulator: Emulator, samples: np.ndarray, marks: Sequence[int] | np.ndarray = ()) -> np.ndarray:
    return np.concatenate([emulator.process(samples, marks), emulator.flush()])


def _paths(emulator: Emulator, centre: int, sample_rate_hz: float) -> modem.Paths:
    """The true paths of a frame, with the carrier offset as one more Doppler shift."""
    gains, delays_s, dopplers_hz = emulator.paths_at(centre)
    channel, time_s = emulator.channel, centre / sample_rate_hz
    ramp_hz = channel.cfo_rate_hz_per_s * time_s
    if cfo_hz := channel.cfo_hz + ramp_hz:
        gains = gains * np.exp(2j * np.pi * (cfo_hz * (time_s + delays_s) - ramp_hz * time_s / 2))
    return modem.Paths(gains, delays_s, dopplers_hz + cfo_hz)
