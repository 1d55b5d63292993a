"""A link in memory, for the modem's tests."""

import numpy as np

import channels
import modem

DEFAULT = modem.Waveform()


def pattern(waveform, frames, first_frame=0, last=True):
    transmitter = modem.Transmitter(waveform, first_frame=first_frame)
    return np.concatenate([transmitter.send_pattern(frames, last), transmitter.flush()])


def emulator(waveform, profile=None, **channel):
    settings = channels.Channel(**{"seed": 1, **channel})
    rates = waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz
    return channels.Emulator(settings, *rates, profile)


def through(waveform, samples, **channel):
    link = emulator(waveform, **channel)
    marks = np.arange(waveform.lead_samples, samples.size - waveform.frame_samples, waveform.frame_samples)
    return np.concatenate([link.process(samples, marks), link.flush()])


def receive(waveform, samples, *args, **options):
    receiver = modem.Receiver(waveform, *args, **options)
    return receiver.process(samples) + receiver.flush()


def good(frames):
    return [frame.number for frame in frames if frame.ok]


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def rates(waveform, receivers, frames, **channel):
    """Each receiver's raw BER and frame error rate on the same frames, with ideal timing."""
    link, sent = emulator(waveform, **channel), modem.Trial(waveform, receivers[0]).send(0, frames)
    marks = waveform.lead_samples + waveform.frame_samples * np.arange(frames)
    pieces, paths = [], []
    for mark, piece in zip(marks, np.split(sent, marks[1:]), strict=True):
        pieces.append(link.process(piece, [mark]))
        paths.append(modem.Paths(*link.paths_at(mark + waveform.centre_sample)))
    samples, results = np.concatenate([*pieces, link.flush()]), {}
    for name in receivers:
        scores = modem.Trial(waveform, name).receive(samples, 0, link.noise_variance, paths)
        results[name] = raw_ber(scores), np.mean([not score.ok for score in scores])
    return results


def raw_ber(frames):
    return sum(frame.raw_bit_errors for frame in frames) / sum(frame.raw_bits for frame in frames)


def delayed(waveform, samples, paths):
    """The paths applied exactly, by FFT, with t = 0 at the centre of the first frame."""
    rate, size = waveform.sample_rate_hz, 2 * samples.size
    times = (np.arange(size) - waveform.lead_samples - waveform.centre_sample) / rate
    spectrum, frequencies = np.fft.fft(samples, size), np.fft.fftfreq(size, 1 / rate)
    return sum(
        gain
        * np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies * delay))
        * np.exp(2j * np.pi * doppler * (times - delay))
        for gain, delay, doppler in zip(*paths, strict=True)
    )


def random_paths(seed, count=4):
    random = np.random.default_rng(seed)
    return modem.Paths(
        noise(count, seed) / count**0.5, random.uniform(0, 2.5e-6, count), random.uniform(-815, 815, count)
    )
