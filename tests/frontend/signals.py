"""Signals and measures that the front end's tests share."""

import numpy as np

import channels
import modem
from tools.frontend import Frontend

RATE, BANDWIDTH = 960e3, 480e3


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64)


def whole(block, *pieces):
    return np.concatenate([*map(block.process, pieces), block.flush()])


def cleaned(samples):
    return whole(Frontend(RATE, RATE, 0, BANDWIDTH), samples.astype(np.complex64))


def error_db(got, wanted):
    return 10 * np.log10(np.mean(abs(got - wanted) ** 2) / np.mean(abs(wanted) ** 2))


def heard(waveform, frames, **channel):
    """The test pattern through Veh-A at 25 dB, unless told otherwise, scaled to unit power."""
    sender = modem.Transmitter(waveform)
    settings = channels.Channel(**{"snr_db": 25, "seed": 1, **channel})
    air = channels.Emulator(settings, waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz)
    marks = waveform.lead_samples + waveform.frame_samples * np.arange(frames)
    sent = np.concatenate([sender.send_pattern(frames), sender.flush()])
    samples = np.concatenate([air.process(sent, marks), air.flush()])
    return samples / samples.std()


def tone(count, frequency_hz, level_db, drift_hz_per_s=0.0, rate=RATE):
    time = np.arange(count) / rate
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * (frequency_hz + drift_hz_per_s * time / 2) * time + 1j)


def good_frames(samples, waveform):
    receiver = modem.Receiver(waveform)
    return sum(frame.ok for frame in receiver.process(samples) + receiver.flush())
