"""CPU time of each stage of the signal path, in this process."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import channels
import modem
from modem.constellations import Constellation
from modem.detector import Capture, Detector
from modem.framing.sync.framer import Framer
from modem.kernels import trellis
from modem.schemes.zak.estimators.loading import load_estimator
from modem.schemes.zak.scheme import ZakReceiver

SNR_DB = 25
_BATCH = 16


def _seconds_a_frame(work: Callable[[], Any], frames: int) -> float:
    work()
    calls = -(-frames // _BATCH)
    start = time.process_time()
    for _ in range(calls):
        work()
    return (time.process_time() - start) / (calls * _BATCH)


def time_stages(waveform: modem.Waveform, frames: int) -> Iterator[tuple[str, float]]:
    """Each stage's name and its seconds for one frame."""
    transmitter, receiver = modem.Transmitter(waveform), ZakReceiver(waveform, load_estimator("turbo"))
    detector, constellation = Detector(waveform, receiver, "native"), Constellation(waveform.modulation)
    channel = channels.Channel(fading="jakes", snr_db=SNR_DB, seed=1)
    emulator = channels.Emulator(channel, waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz)
    batches = [transmitter.send_pattern(_BATCH) for _ in range(-(-frames // _BATCH) + 3)]
    sent, received = batches[0], iter([emulator.process(batch) for batch in batches])
    framer, searcher = Framer(waveform, receiver.ray_source), Framer(waveform, receiver.ray_source)
    cuts = (framer.process(next(received)) + framer.process(next(received)))[:_BATCH]
    captures = [Capture(cut.header.number, cut.body, cut.noise_variance) for cut in cuts]
    found = detector.detect(captures)
    bodies, estimates = [frame.body for frame in found], [frame.estimate for frame in found]
    symbols, variances = np.concatenate([f.symbols for f in found]), np.concatenate([f.variances for f in found])
    noise = np.random.default_rng(1).standard_normal(2 * sent.size, np.float32)
    llrs = np.resize(noise, (_BATCH, 2 * (waveform.info_bits + 6)))

    stages: dict[str, Callable[[], Any]] = {
        "transmit": lambda: transmitter.send_pattern(_BATCH),
        "channel": lambda: emulator.process(sent),
        "sync and matched filter": lambda: framer.process(next(received)),
        "estimate": lambda: receiver.estimate(bodies),
        "equalize": lambda: receiver.equalize(bodies, estimates),
        "soft bits": lambda: constellation.llrs(symbols, variances),
        "viterbi": lambda: trellis.viterbi(llrs, trellis.HALF_RATE),
        "count errors": lambda: detector.count_errors(found),
        "search in noise": lambda: searcher.process(noise.view(np.complex64)),
    }
    for name, work in stages.items():
        yield name, _seconds_a_frame(work, frames)


def time_dense_mmse(waveform: modem.Waveform) -> float:
    """The paper's detector on one frame, with its matrices already built."""
    paths = modem.Paths(np.array([1.0]), np.array([1e-6]), np.array([400.0]))
    matrix, covariance = modem.theory.channel_matrix(waveform, paths), modem.theory.noise_covariance(waveform)
    start = time.process_time()
    modem.theory.mmse_detect(matrix, covariance, matrix[:, 0])
    return time.process_time() - start
