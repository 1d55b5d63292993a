"""CPU time of each stage of the signal path, in this process."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import channels
import modem
from modem.codes.table import load_code
from modem.constellations import Constellation
from modem.detector import Captures, Detector
from modem.framing.sync.framer import Framer
from modem.receiver import order_of
from modem.schemes.zak.estimators.loading import load_estimator
from modem.schemes.zak.scheme import ZakReceiver

SNR_DB = 25
_BATCH = 32
_SCANNED_SNRS_DB = (0, 2, 4, 6, 8, 10, 12, 15, 20, 25, 30)


def _emulator(waveform: modem.Waveform, **settings: Any) -> channels.Emulator:
    channel = channels.Channel(fading="jakes", seed=1, **settings)
    return channels.Emulator(channel, waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz)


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
    emulator = _emulator(waveform, snr_db=SNR_DB)
    batches = [transmitter.send_pattern(_BATCH) for _ in range(-(-frames // _BATCH) + 3)]
    sent, received = batches[0], iter([emulator.process(batch) for batch in batches])
    framer, searcher = Framer(waveform, receiver.ray_source), Framer(waveform, receiver.ray_source)

    def synchronize() -> Captures:
        return order_of(framer.process(next(received))).captures(receiver.ray_source)

    synchronize()  # the first frames go to finding the run
    found = detector.detect(synchronize())
    bodies, estimates, symbols, variances, _ = found.first
    noise = np.random.default_rng(1).standard_normal(2 * sent.size, np.float32)
    llrs, code = np.resize(noise, (_BATCH, 2 * (waveform.info_bits + 6))), load_code("1/2", "native")

    stages: dict[str, Callable[[], Any]] = {
        "transmit": lambda: transmitter.send_pattern(_BATCH),
        "channel": lambda: emulator.process(sent),
        "sync and matched filter": synchronize,
        "estimate": lambda: receiver.estimate(bodies),
        "equalize": lambda: receiver.equalize(bodies, estimates),
        "soft bits": lambda: constellation.llrs(symbols, variances.ravel()),
        "viterbi": lambda: code.decode(llrs),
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


def time_decoder(family: str, info_bits: int, ebn0_db: float, frames: int) -> tuple[float, float]:
    """Information bits a CPU second, and the frame error rate, of a native code at rate 1/2 with BPSK on AWGN."""
    code, random, variance = load_code("1/2", "native", family), np.random.default_rng(1), 10 ** (-ebn0_db / 10)
    seconds, failures, calls = 0.0, 0, -(-frames // _BATCH)
    for call in range(calls):
        sent = random.integers(0, 2, (_BATCH, info_bits), np.uint8)
        levels = 2 * code.encode(sent).astype(np.float32) - 1
        llrs = (levels + variance**0.5 * random.standard_normal(levels.shape, np.float32)) * (2 / variance)
        if call == 0:
            code.decode(llrs)
        start = time.process_time()
        bits = code.decode(llrs)
        seconds += time.process_time() - start
        failures += int((bits != sent).any(axis=1).sum())
    return calls * _BATCH * info_bits / seconds, failures / (calls * _BATCH)


def slowest_snr_db(max_doppler_hz: float, frames: int) -> int:
    """Where from 0 to 30 dB the receiver takes longest over the same frames and fading."""
    waveform = modem.Waveform()
    sent = modem.Transmitter(waveform, "native").send_pattern(frames)

    def seconds(snr_db: int) -> float:
        received = _emulator(waveform, snr_db=snr_db, max_doppler_hz=max_doppler_hz).process(sent)
        receiver, start = modem.Receiver(waveform, codec="native"), time.process_time()
        receiver.process(received)
        return time.process_time() - start

    seconds(_SCANNED_SNRS_DB[2])  # loads the kernels
    return max(_SCANNED_SNRS_DB, key=seconds)
