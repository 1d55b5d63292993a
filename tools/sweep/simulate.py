"""A worker's task: a run of frames through the transmitter, the emulator and a receiver with ideal timing."""

import threading
from functools import lru_cache

import numpy as np

import modem
from channels import Emulator

from ..errors import UsageError
from ..guard import guard_warning
from .settings import Method, Point
from .tally import Tally

TASK_FRAMES = 128
_BATCH_FRAMES = 32


def check(point: Point) -> str | None:
    """Refuse a point that cannot run. Return a warning if its channel outruns the guard."""
    waveform, channel, method = point.waveform, point.channel, point.method
    if channel.clock_ppm or channel.drop_rate_hz:
        raise UsageError("a sweep has ideal timing; try --clock-ppm and --drop-rate with zak link")
    if method.readoff_rows and (waveform.pilot != "exclusive" or method.readoff_rows > waveform.delay_bins):
        raise UsageError(f"--readoff-rows needs --pilot exclusive, and at most the grid's {waveform.delay_bins} rows")
    try:
        emulator = _emulator(point, channel.snr_db, 0, 0)
        _trial(waveform, method.model_copy(update={"codec": "native"}), threading.get_ident())
    except ValueError as error:
        raise UsageError(str(error)) from None
    return guard_warning(waveform, emulator.max_delay_s, emulator.max_doppler_hz)


def run_task(point: Point, seed: int, first_frame: int) -> Tally:
    """Count the next TASK_FRAMES frames. Paths and noise depend on the seed and the frame numbers alone."""
    tally = Tally()
    end = min(first_frame + TASK_FRAMES, point.max_frames)
    for first in range(first_frame, end, _BATCH_FRAMES):
        for score in _run_batch(point, seed, first, min(_BATCH_FRAMES, end - first)):
            tally.fer.add(not score.ok)
            tally.raw_ber.add(score.raw_bit_errors, score.raw_bits)
            tally.coded_ber.add(score.bit_errors, score.bits)
            tally.nmse_sum += float(score.nmse or 0)
    return tally


def _run_batch(point: Point, seed: int, first: int, count: int) -> list[modem.FrameScore]:
    waveform = point.waveform
    trial = _trial(waveform, point.method, threading.get_ident())
    if point.channel.fading != "static":
        seed = int(np.random.SeedSequence(seed, spawn_key=[first]).generate_state(1, np.uint64)[0]) >> 1
    marks = waveform.lead_samples + waveform.frame_samples * np.arange(count)
    number = first % modem.FRAME_NUMBERS
    emulator = _emulator(point, point.channel.snr_db, seed, first)
    samples = _through(emulator, trial.send(number, count), marks)
    pilots = None
    if waveform.pilot == "exclusive" and point.method.receiver != "perfect":
        pilot_emulator = _emulator(point, point.method.pilot_snr_db, seed, first + 1)
        pilots = _through(pilot_emulator, trial.send_pilots(count), marks)
    paths = [_paths(emulator, centre, waveform.sample_rate_hz) for centre in (marks + waveform.centre_sample).tolist()]
    return trial.receive(samples, number, emulator.noise_variance, paths, pilots)


@lru_cache(maxsize=16)
def _trial(waveform: modem.Waveform, method: Method, thread: int) -> modem.Trial:
    """Each thread of a Dask worker gets its own, since a trial holds scratch arrays."""
    return modem.Trial(waveform, method.receiver, codec=method.codec, readoff_rows=method.readoff_rows)


def _emulator(point: Point, snr_db: float, seed: int, noise_stream: int) -> Emulator:
    waveform, channel = point.waveform, point.channel.model_copy(update={"snr_db": snr_db, "seed": seed})
    rates = waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz
    return Emulator(channel, *rates, point.profile, noise_stream)


def _through(emulator: Emulator, samples: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.concatenate([emulator.process(samples, marks), emulator.flush()])


def _paths(emulator: Emulator, centre: int, sample_rate_hz: float) -> modem.Paths:
    """The true paths of a frame, with the carrier offset as one more Doppler shift."""
    gains, delays_s, dopplers_hz = emulator.paths_at(centre)
    if cfo_hz := emulator.channel.cfo_hz:
        gains = gains * np.exp(2j * np.pi * cfo_hz * (centre / sample_rate_hz + delays_s))
    return modem.Paths(gains, delays_s, dopplers_hz + cfo_hz)
