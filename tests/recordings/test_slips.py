import itertools
import json
import os
import wave
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter, resample_poly

import modem
from channels import Channel, Emulator
from tools.endpoints.recordings import open_source
from tools.endpoints.recordings.formats import parse_format
from tools.endpoints.recordings.slips import Aligner, Expectation, Packing

DEFAULT = modem.Waveform()
FORMATS = ["ci8", "cu8", "ci16", "ci16_be", "cu16", "ci32", "cf32", "cf32_be", "cf64"]
FRAMES = 12


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex) / np.sqrt(2)


@cache
def capture(oversampling=1.0, offset_hz=0.0, model="awgn", waveform=DEFAULT):
    """Frames at 25 dB with an RMS of 1, at `oversampling` times the modem's rate."""
    transmitter, rate_hz = modem.Transmitter(waveform), waveform.sample_rate_hz
    sent = np.concatenate([transmitter.send_pattern(FRAMES), transmitter.flush(), np.zeros(300)])
    air = Emulator(Channel(model=model, snr_db=25, seed=2), rate_hz, waveform.data_power, waveform.noise_bandwidth_hz)
    heard = air.process(sent, waveform.lead_samples + waveform.frame_samples * np.arange(FRAMES))
    heard = resample_poly(heard, round(8 * oversampling), 8)
    return heard / heard.std() * np.exp(2j * np.pi * offset_hz / rate_hz / oversampling * np.arange(len(heard)))


def stored(samples, format):
    return parse_format(format).encode(samples)[0].tobytes()


def decoded(raw, format):
    return Packing(parse_format(format)).samples(np.frombuffer(raw, np.uint8))


def slipped(raw, *slips):
    """Each slip is a share of the way through, and how many bytes are inserted there; negative drops them."""
    for share, count in sorted(slips, reverse=True):
        at = int(share * len(raw))
        raw = raw[:at] + np.random.default_rng(at).bytes(max(0, count)) + raw[at - min(0, count) :]
    return raw


def stretches(chunks):
    """The samples between gaps."""
    runs, end = [], -1
    for index, samples in chunks:
        assert index >= end
        if index > end:
            runs.append([])
        runs[-1].append(samples)
        end = index + len(samples)
    return [np.concatenate(run) for run in runs]


def align(raw, format, oversampling=1.0, piece_bytes=1 << 18):
    said = []
    aligner = Aligner(Packing(parse_format(format)), Expectation("it", 2 * oversampling, 48, said.append))
    pieces = (raw[start : start + piece_bytes] for start in range(0, len(raw), piece_bytes))
    return stretches(chunk for piece in pieces for chunk in aligner.process(piece)), said


def read(path, **options):
    said = []
    source = open_source(path, warn=said.append, **options)
    runs = stretches((block.index, block.samples) for block in iter(source.read, None))
    return runs, [line for line in said if "slipped" in line]


def whole_frames(runs, clean):
    """How many of the clean capture's frames came through with every sample right."""
    frames = clean[: len(clean) - len(clean) % (FRAMES * 40)].reshape(FRAMES, 40, -1)
    texts = [run.tobytes() for run in runs]
    # The last part of each twelfth of the capture already belongs to the next frame, or to its gap.
    return sum(any(frame[:-3].tobytes() in text for text in texts) for frame in frames)


def frames_received(runs, waveform=DEFAULT):
    receiver = modem.Receiver(waveform)
    return [frame.number for run in runs for frame in receiver.process(run) + receiver.flush() if frame.ok]


@pytest.mark.parametrize("format", FORMATS)
def test_every_size_of_slip_costs_only_its_own_frame(format):
    raw = stored(0.1 * capture(), format)
    for count in range(1, parse_format(format).sample_bytes):
        runs, said = align(slipped(raw, (0.29, -count), (0.71, 160 + count)), format)
        assert (whole_frames(runs, decoded(raw, format)), len(said)) == (FRAMES - 2, 2)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    form=st.sampled_from([("cu8", 0.15), ("ci16", 0.2), ("ci16_be", 1e-3), ("ci32", 1e-5), ("cf32", 1e4)]),
    tuning=st.sampled_from([(1, 0), (1, 15e3), (0.625, 0), (2.5, 300e3), (2.5, -500e3), (10, 200e3)]),
    model=st.sampled_from(["awgn", "veh-a"]),
    share=st.floats(0.3, 0.8),
    count=st.integers(-100, 100),
    piece_bytes=st.sampled_from([997, 4096, 1 << 18]),
)
def test_slips_are_mended_at_any_rate_level_and_offset_however_the_bytes_arrive(
    form, tuning, model, share, count, piece_bytes
):
    format, level = form
    raw = stored(level * capture(*tuning, model), format)
    runs, said = align(slipped(raw, (share, 2 * count + 1)), format, tuning[0], piece_bytes)
    assert whole_frames(runs, decoded(raw, format)) >= FRAMES - 2
    assert len(said) == 1


@pytest.mark.parametrize("counts", [(-1, -1), (1, 1001), (-3001, 1), (-3000, -1)])
def test_watching_only_where_sync_words_are_due_finds_the_same_slips(counts):
    raw = stored(0.1 * np.tile(capture(model="veh-a")[: FRAMES * DEFAULT.frame_samples], 6), "ci8")
    raw = slipped(raw, *zip((0.42, 0.58), counts, strict=True))
    (sparse, said), (thorough, expected) = (align(raw, "ci8", piece_bytes=size) for size in (len(raw) // 3, 1 << 14))
    assert said == expected
    assert len(said) == sum(count % 2 for count in counts)
    assert frames_received(sparse) == frames_received(thorough)


@pytest.mark.parametrize(("format", "bits"), [("ci16", 8), ("ci16", 12), ("ci32", 24), ("ci32", 16), ("cf32", 8)])
def test_a_short_converters_values_in_a_wide_format(format, bits):
    step, dtype = 2.0 ** (1 - bits), parse_format(format).dtype
    raw = stored(np.round(0.1 * capture() / step) * step, format)
    assert align(raw, format)[1] == []
    for count in range(1, 2 * dtype.itemsize):
        assert whole_frames(align(slipped(raw, (0.54, -count)), format)[0], decoded(raw, format)) == FRAMES - 1


def test_a_capture_with_i_and_q_swapped_keeps_them_so():
    raw = stored(0.1j * capture().conj(), "ci8")
    assert align(raw, "ci8")[1] == []
    assert whole_frames(align(slipped(raw, (0.54, -1)), "ci8")[0], decoded(raw, "ci8")) == FRAMES - 1


def test_a_slip_before_the_signal_in_an_8_bit_capture():
    runs, said = align(stored(0.1 * capture(), "ci8")[1:], "ci8")
    assert frames_received(runs)[-(FRAMES - 2) :] == list(range(2, FRAMES))
    assert len(said) == 1


def clean_signals():
    n = np.arange(6000)
    yield from (level * noise(6000) for level in (1e-20, 1e-4, 3e-3, 0.1, 0.6, 30))
    yield from (np.zeros(6000), np.full(6000, np.nan), 1e-3 * noise(6000) + 4e-3 + 4e-3j, 1e-3 * noise(6000) + 0.5)
    yield from (a * np.exp(2j * np.pi * f * n) for a in (0.5, 1) for f in (1e-3, 1 / 48, 0.25, 0.3183, 0.45))
    yield 0.5 * np.sign(noise(1500).real).repeat(4)
    yield 0.05 * lfilter(np.ones(5), 1, noise(60_000))
    yield 0.5 * np.exp(1j * np.pi * (n % 256 - 128) ** 2 / 512 * np.where(n % 2048 < 1536, 1, -1))  # as LoRa's
    yield from (level * capture(model="veh-a")[:20_000] for level in (0.1, 5))


@pytest.mark.parametrize("format", FORMATS)
def test_clean_captures_pass_untouched(format):
    signals = list(clean_signals())
    raw = stored(np.concatenate(signals + signals[::-1]), format)
    (samples,), said = align(raw, format)
    assert (samples.tobytes(), said) == (decoded(raw, format).tobytes(), [])


def test_a_capture_read_in_the_wrong_format_is_left_for_the_diagnosis():
    samples = np.concatenate([1e-3 * noise(5000), 0.1 * capture(model="veh-a")[:30_000]])
    for true, taken in itertools.permutations(FORMATS, 2):
        assert align(stored(samples, true), taken)[1] == [], (true, taken)


def test_no_sample_waits_for_later_bytes():
    aligner, given = Aligner(Packing(parse_format("ci16")), Expectation("it", 2, 48, print)), 0
    raw = stored(0.1 * capture()[:5000], "ci16")
    for end in range(7, len(raw), 7):
        given += sum(len(samples) for _, samples in aligner.process(raw[end - 7 : end]))
        assert given == end // 4


@pytest.mark.parametrize("value_bytes", [2, 3])
def test_a_wav_file(tmp_path, value_bytes):
    values = np.frombuffer(stored(0.1 * capture(), "ci32"), np.uint8).reshape(-1, 4)
    with wave.open(str(path := tmp_path / "take.wav"), "wb") as file:
        file.setparams((2, value_bytes, 960_000, 0, "NONE", ""))
        file.writeframes(values[:, -value_bytes:].tobytes())
    path.write_bytes(slipped(path.read_bytes(), (0.29, -151), (0.71, 2)))
    runs, said = read(path)
    assert (frames_received(runs), len(said)) == ([0, 1, 2, 4, 5, 6, 7, 9, 10, 11], 2)


def test_a_sigmf_recording_keeps_its_own_gaps_and_states_its_sync_word(tmp_path):
    waveform = modem.Waveform(grid="64x24", max_delay_s=21e-6)
    raw = stored(0.1 * capture(model="veh-b", waveform=waveform), "ci8")
    (tmp_path / "take.sigmf-data").write_bytes(slipped(raw, (0.54, -1)))
    described = {"core:datatype": "ci8", "zak:waveform": waveform.model_dump(mode="json")}
    captures = [{"core:sample_start": 0}, {"core:sample_start": len(raw) // 2 - 50, "core:global_index": 10**6}]
    (tmp_path / "take.sigmf-meta").write_text(json.dumps({"global": described, "captures": captures}))
    runs, said = read(tmp_path / "take.sigmf-meta")
    assert (whole_frames(runs, decoded(raw, "ci8")), len(runs), len(said)) == (FRAMES - 1, 3, 1)


@pytest.mark.parametrize("is_pipe", [False, True])
def test_a_raw_file_and_a_pipe(tmp_path, is_pipe):
    raw, path = slipped(stored(0.1 * capture(), "ci16"), (0.54, -151)), tmp_path / "take.ci16"
    if is_pipe:
        os.mkfifo(path)
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(path.write_bytes, raw)
        if not is_pipe:
            writing.result()
        runs, (line,) = read(path)
    assert frames_received(runs) == [number for number in range(FRAMES) if number != 6]
    assert int(line.partition("near sample ")[2].partition(",")[0]) == pytest.approx(0.54 * len(capture()), abs=20)
