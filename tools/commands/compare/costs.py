"""What a waveform costs besides energy."""

import time

import numpy as np

import modem
from tools.sweep.air import BATCH_FRAMES, live_stream
from tools.sweep.settings import Point

_PEAK_QUANTILE = 0.999


def costs(point: Point, seed: int, batches: int) -> dict[str, float]:
    """The PAPR of the transmitted samples, and the streaming receiver's CPU time for a frame on the point's channel."""
    waveform, method = point.waveform, point.method
    trial = modem.Trial(waveform, method.receiver, method.codec)
    numbers = [range(batch * BATCH_FRAMES, (batch + 1) * BATCH_FRAMES) for batch in range(batches)]
    sent = [trial.send(batch.start, len(batch)) for batch in numbers]
    powers = abs(np.concatenate(sent)) ** 2
    samples = live_stream(point, seed, numbers, sent)
    receiver, seconds = modem.Receiver(waveform, method.receiver, method.codec), 0.0
    for _ in range(2):  # the first pass loads the kernels
        started = time.thread_time()
        receiver.process(samples)
        receiver.flush()
        seconds = time.thread_time() - started
    return {
        "papr_db": float(10 * np.log10(np.quantile(powers, _PEAK_QUANTILE) / powers.mean())),
        "receiver_cpu_s": seconds / (batches * BATCH_FRAMES),
    }
