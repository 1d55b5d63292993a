"""The channel of a point. Paths and noise depend on the seed and the frame numbers alone."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import modem
from channels import Channel, Emulator

from ..guard import guard_warning
from .parts import refusals_in_words
from .settings import Point, derived_seed

BATCH_FRAMES = 32
_PROPAGATION = {"model", "fading", "snr_db", "max_doppler_hz", "delay_spread_s"}  # the rest of a channel is the radio


class Arrival(NamedTuple):
    """A batch of frames after the channel, with what ideal timing is told."""

    samples: np.ndarray
    noise_variance: float
    paths: list[modem.Paths]  # of each frame


def check_channel(point: Point) -> str | None:
    """Refuse a channel that cannot be emulated. Return a warning if it outruns the guard."""
    with refusals_in_words():
        air = _emulator(point, point.channel, 0, 0)
    return guard_warning(point.waveform, air.max_delay_s, air.max_doppler_hz)


def arrival(point: Point, seed: int, batch: range, sent: np.ndarray) -> Arrival:
    waveform, marks = point.waveform, _marks(point.waveform, batch)
    air = _emulator(point, point.channel, _batch_seed(point, seed, batch), batch.start)
    samples = _through(air, sent, marks)
    paths = [_paths(air, centre, waveform.sample_rate_hz) for centre in (marks + waveform.centre_sample).tolist()]
    return Arrival(samples, air.noise_variance, paths)


def arriving_pilots(point: Point, seed: int, batch: range, sent: np.ndarray) -> np.ndarray:
    """The frames of an exclusive pilot after the batch's paths, with noise of their own."""
    channel = point.channel.model_copy(update={"snr_db": point.method.pilot_snr_db})
    air = _emulator(point, channel, _batch_seed(point, seed, batch), batch.start + 1)
    return _through(air, sent, _marks(point.waveform, batch))


def live_stream(point: Point, seed: int, batches: Sequence[range], sent: Sequence[np.ndarray]) -> np.ndarray:
    """The paths and noise that ideal timing gets, joined into one stream, then the radio's faults over all of it."""
    waveform = point.waveform
    propagation = Channel(**point.channel.model_dump(include=_PROPAGATION))
    pieces = []
    for batch, samples in zip(batches, sent, strict=True):
        air = _emulator(point, propagation, _batch_seed(point, seed, batch), batch.start)
        marks = _marks(waveform, batch)
        start, end = 0 if batch is batches[0] else marks[0], marks[-1] + waveform.frame_samples
        pieces.append(_through(air, samples, marks)[start : None if batch is batches[-1] else end])
    if propagation == point.channel:
        return np.concatenate(pieces)
    radio = point.channel.model_copy(update={"model": "awgn", "fading": "static", "snr_db": math.inf})
    return _through(_emulator(replace(point, profile=None), radio, seed, batches[0].start + 1), np.concatenate(pieces))


def _emulator(point: Point, channel: Channel, seed: int, noise_stream: int) -> Emulator:
    waveform, channel = point.waveform, channel.model_copy(update={"seed": seed})
    rates = waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz
    return Emulator(channel, *rates, point.profile, noise_stream)


def _batch_seed(point: Point, seed: int, batch: range) -> int:
    return seed if point.channel.fading == "static" else derived_seed(seed, batch.start)


def _marks(waveform: modem.Waveform, batch: range) -> np.ndarray:
    return waveform.lead_samples + waveform.frame_samples * np.arange(len(batch))


def _through(air: Emulator, samples: np.ndarray, marks: Sequence[int] | np.ndarray = ()) -> np.ndarray:
    return np.concatenate([air.process(samples, marks), air.flush()])


def _paths(air: Emulator, centre: int, sample_rate_hz: float) -> modem.Paths:
    """The true paths of a frame, with the carrier offset as one more Doppler shift."""
    gains, delays_s, dopplers_hz = air.paths_at(centre)
    channel, time_s = air.channel, centre / sample_rate_hz
    ramp_hz = channel.cfo_rate_hz_per_s * time_s
    if cfo_hz := channel.cfo_hz + ramp_hz:
        gains = gains * np.exp(2j * np.pi * (cfo_hz * (time_s + delays_s) - ramp_hz * time_s / 2))
    return modem.Paths(gains, delays_s, dopplers_hz + cfo_hz)
