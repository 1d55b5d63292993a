"""Drawn links of each kind of failure. `python -m tests.diagnosis.cases SEED COUNT` prints the confusion counts."""

import re
import sys
import time
from collections import Counter

import numpy as np

import modem
from tests.modem.air import delayed, noise, pattern, receive, through
from tools.diagnosis.causes import explain_stretch, needed_snr_db
from tools.diagnosis.identify import Stretch
from tools.frontend import Frontend
from tools.guard import changed
from tools.options import flag_name

FRAMES = 40
GRIDS = [("32x48", 15e3), ("32x48", 15e3), ("64x24", 7.5e3), ("48x32", 15e3), ("24x64", 20e3)]


def draw_waveform(random, like=None):
    grid, period_hz = (like.grid, like.doppler_period_hz) if like else GRIDS[random.integers(len(GRIDS))]
    settings = {
        "pulse": random.choice(["gs", "gs", "sinc", "rrc", "gaussian"]),
        "pilot": random.choice(["embedded", "embedded", "superimposed"]),
        "modulation": random.choice(["qpsk", "8qam", "16qam"]),
        "max_delay_s": random.choice([2.51e-6, 2.51e-6, 5e-6, 9e-6, 16e-6]) if like else 2.51e-6,
    }
    if like:
        settings["pdr_db"] = random.uniform(-6, 8) - 6 * (settings["pilot"] == "superimposed")
        settings |= {"guard_before": random.integers(1, 6), "guard_after": random.integers(1, 6)}
    settings = {name: np.asarray(value).item() for name, value in settings.items()}
    return changed(modem.Waveform(grid=grid, doppler_period_hz=period_hz), **settings) or draw_waveform(random, like)


def with_flags(waveform, advice):
    """The waveform after a user has followed the advice."""
    fields = {flag_name(name): name for name in modem.Waveform.model_fields}
    settings = {fields[flag]: value for flag, value in re.findall(r"--([a-z-]+) (\S+)", advice)}
    return modem.Waveform(**waveform.model_dump() | settings)


def sent_payload(waveform, frames=FRAMES):
    transmitter, random = modem.Transmitter(waveform), np.random.default_rng(frames)
    payloads = [random.bytes(waveform.payload_bytes) for _ in range(frames)]
    return np.concatenate([transmitter.send(payloads), transmitter.flush()])


def band_noise(count, centre, width, seed=0):
    """Of unit power; centre and width in cycles a sample."""
    kept = np.abs(np.fft.fftfreq(count) - centre) < width / 2
    return np.fft.ifft(np.fft.fft(noise(count, seed)) * kept) / kept.mean() ** 0.5


def interferer(kind, count, random):
    seed = random.integers(1000)
    if kind == "narrow":
        return band_noise(count, random.uniform(-0.18, 0.18), random.uniform(0.02, 0.08), seed)
    if kind == "wide":
        return band_noise(count, 0, random.uniform(0.4, 0.52), seed)
    duty, period = random.uniform(0.05, 0.3), random.uniform(500, 2500)
    return band_noise(count, 0, random.choice([0.5, 1.0]), seed) * (np.arange(count) / period % 1 < duty) / duty**0.5


def draw_case(cause, random):
    """The receiver's waveform, the sender's, and the samples."""
    given = draw_waveform(random)
    sender = draw_waveform(random, given) if cause == "flags" else given
    channel = {
        "seed": int(random.integers(10**6)),
        "snr_db": needed_snr_db(sender) + random.uniform(9, 18),
        "fading": str(random.choice(["block", "jakes", "static"])),
        "cfo_hz": random.uniform(-20e3, 20e3),
        "clock_ppm": random.uniform(-50, 50),
    }
    sent = sent_payload(sender) if random.random() < 0.5 else pattern(sender, FRAMES)
    if cause == "snr":
        channel["snr_db"] = needed_snr_db(sender) - random.uniform(3, 8)
    elif cause == "doppler":
        channel |= {"fading": "jakes", "max_doppler_hz": sender.max_doppler_hz * random.uniform(1.3, 2.5)}
    elif cause == "delay":
        late = random.uniform(sender.max_delay_bins + 4, 22) * np.array([0, random.random(), 1]) / sender.bandwidth_hz
        gains = np.exp(2j * np.pi * random.random(3)) * random.uniform(0.5, 1, 3)
        paths = modem.Paths(gains / np.linalg.norm(gains), late, random.uniform(-800, 800, 3))
        sent, channel["model"] = delayed(sender, sent, paths)[: sent.size].astype(np.complex64), "awgn"
    samples = through(sender, sent, **channel)[random.integers(3000) :]
    if cause in ("narrow", "wide", "pulsed"):
        level = np.std(samples) * 10 ** (random.uniform(-4, 8) / 20)
        samples = (samples + level * interferer(cause, samples.size, random)).astype(np.complex64)
    return given, sender, samples


def explain(samples, waveform, frames=()):
    return explain_stretch(Stretch.find(samples, waveform.sample_rate_hz, waveform, 0), waveform, 0, frames)


def heard(waveform, samples):
    frontend = Frontend(waveform.sample_rate_hz, waveform.sample_rate_hz, 0, waveform.bandwidth_hz)
    return receive(waveform, np.concatenate([frontend.process(samples), frontend.flush()]))


def main(seed, count, *causes):
    for cause in causes or ("flags", "snr", "doppler", "delay", "narrow", "wide", "pulsed"):
        said, longest_s = Counter(), 0.0
        for index in range(int(count)):
            given, sender, samples = draw_case(cause, np.random.default_rng([int(seed), index, *cause.encode()]))
            frames = heard(given, samples[: 8 * given.frame_samples])
            if any(frame.ok for frame in frames):
                said["(decodes)"] += 1
                continue
            started = time.process_time()
            finding = explain(samples, given, frames)
            longest_s = max(longest_s, time.process_time() - started)
            said[str(finding and finding.cause)] += 1
            if finding and finding.waveform:
                error_db = 10 * np.log10(finding.waveform.pilot_to_data_ratio / sender.pilot_to_data_ratio)
                said["(PDR off by over 1 dB)"] += int(abs(error_db) > 1)
            print(" ", index, given.grid, sender.pulse, sender.pilot, finding and finding.text, file=sys.stderr)
        print(f"{cause}: {dict(said)}, at most {longest_s:.1f} CPU-seconds", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
