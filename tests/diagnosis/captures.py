"""Drawn captures of unstated format, rate and offset. `python -m tests.diagnosis.captures SEED COUNT` scores them."""

import re
import sys
import time
from collections import Counter

import numpy as np
import scipy.fft
import scipy.signal

from modem import Waveform
from tests.diagnosis.cases import band_noise, draw_waveform, sent_payload
from tests.modem.air import DEFAULT, noise, receive, through
from tools.diagnosis import Excerpt, Inquiry, Origins, Tuning
from tools.diagnosis.causes import needed_snr_db
from tools.endpoints.recordings.formats import parse_format
from tools.frontend import Frontend
from tools.options import flag_name

STORED = {"cf32": ("<f4", 1, 0), "ci16": ("<i2", 2047, 0), "ci8": ("i1", 127, 0), "cu8": ("u1", 127, 127.5)}
AS_ASSUMED = Tuning(DEFAULT, DEFAULT.sample_rate_hz)


def at_rate(waveform, samples, rate_hz, offset_hz=0.0):
    """Resampled by FFT, to within 5 ppm of the rate, and moved to the offset."""
    padded = np.pad(samples, (0, scipy.fft.next_fast_len(max(samples.size, 100_000)) - samples.size))
    ratio = rate_hz / waveform.sample_rate_hz
    wide = scipy.signal.resample(padded, round(padded.size * ratio))[: round(samples.size * ratio)]
    return (wide * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(wide.size))).astype(np.complex64)


def capture(waveform=DEFAULT, rate_hz=960e3, offset_hz=0.0, frames=12, snr_db=22, **channel):
    """With white noise over the whole capture, at this SNR in the signal's band."""
    faded = through(waveform, sent_payload(waveform, frames), **{"model": "awgn", "snr_db": 100} | channel)
    wide = at_rate(waveform, faded, rate_hz, offset_hz)
    power = waveform.data_power * rate_hz / waveform.noise_bandwidth_hz * 10 ** (-snr_db / 10)
    return wide + np.float32(power**0.5) * noise(wide.size, frames)


def as_bytes(samples, name):
    dtype, scale, zero = STORED[name]
    values = (samples / np.abs(samples).max()).astype(np.complex64).view(np.float32) * scale + zero
    return (values if scale == 1 else np.rint(values)).astype(dtype).tobytes()


def read(raw, stored):
    return stored.decode(np.frombuffer(raw[: len(raw) // stored.sample_bytes * stored.sample_bytes], stored.dtype))


def finding_for(raw, taken=AS_ASSUMED, origins=Origins()):  # noqa: B008
    return Inquiry(taken, origins).examine(Excerpt(read(raw, taken.format), taken.format), insists=True)


def good_frames(raw, taken, advice=""):
    """How many frames decode once a user has added the flags in the advice."""
    flags = dict(re.findall(r"--([a-z-]+) ([^\s;]+)", advice))
    stored = parse_format(flags.pop("format", taken.format.name))
    rate_hz = float(flags.pop("sample-rate", taken.rate_hz))
    offset_hz = float(flags.pop("freq-offset", taken.freq_offset_hz))
    fields = {flag_name(name): name for name in Waveform.model_fields}
    waveform = Waveform(
        **taken.waveform.model_dump(exclude_defaults=True) | {fields[flag]: flags[flag] for flag in flags}
    )
    frontend = Frontend(rate_hz, waveform.sample_rate_hz, offset_hz, waveform.bandwidth_hz)
    samples = np.concatenate([frontend.process(read(raw, stored)), frontend.flush()])
    return sum(frame.ok for frame in receive(waveform, samples))


def draw_capture(random):
    """The bytes, the tuning that a user takes them for, and the flags that would be right."""
    sender = draw_waveform(random, DEFAULT) if random.random() < 0.5 else DEFAULT
    rate_hz = round(sender.bandwidth_hz * 1.5 * 14 ** random.random())
    offset_hz = round(random.uniform(-1, 1) * (rate_hz - 1.4 * sender.bandwidth_hz) / 2)
    channel = {"model": "veh-a", "fading": str(random.choice(["block", "jakes", "static"]))}
    snr_db = needed_snr_db(sender) + random.uniform(6, 20)
    samples = capture(sender, rate_hz, offset_hz, 20, snr_db, seed=int(random.integers(10**6)), **channel)
    place, width = random.uniform(-0.5, 0.5) * rate_hz, random.uniform(0.1, 1.5) * sender.bandwidth_hz
    if abs(place - offset_hz) > width / 2 + 0.6 * sender.bandwidth_hz:
        level = np.std(samples) * 10 ** random.uniform(-0.5, 0.75)
        samples = samples + level * band_noise(samples.size, place / rate_hz, width / rate_hz)
    if random.random() < 0.25:
        samples, offset_hz = samples.conj(), -offset_hz
    name, claimed = map(str, random.choice(list(STORED), 2))
    right = Tuning(sender, rate_hz, offset_hz, parse_format(name))
    return as_bytes(samples[random.integers(5000) :], name), AS_ASSUMED._replace(format=parse_format(claimed)), right


def main(seed, count, first=0):
    outcomes, seconds = Counter(), []
    for index in range(int(first), int(count)):
        raw, taken, right = draw_capture(np.random.default_rng([int(seed), index]))
        started = time.process_time()
        finding = finding_for(raw, taken)
        seconds.append(time.process_time() - started)
        best = good_frames(raw, right)
        got = good_frames(raw, taken, finding.text) if "frames decode" in finding.text else None
        if got is None:
            outcome = "no advice, though frames can decode" if best else "no advice, and none can decode"
        else:
            outcome = "advice decodes" if got >= 0.8 * best and got else "advice decodes few" if got else "advice fails"
        outcomes[outcome] += 1
        if outcome != "advice decodes":
            sender = right.waveform
            truth = sender.pulse, sender.pilot, sender.max_delay_bins, *right[1:3], right.format.name, taken.format.name
            print(" ", index, truth, got, best, finding.text, file=sys.stderr)
    print(f"{dict(outcomes)}; CPU-seconds: median {np.median(seconds):.1f}, most {max(seconds):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
