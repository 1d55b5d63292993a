"""Sync holds wherever the body's receiver does, and waits for nothing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from channels import Profile
from modem.filters import matched_filter
from modem.framing.header import Header, header_turns, read_header
from modem.framing.slots import body_start
from modem.framing.sync.header_sum import HeaderSum
from modem.framing.sync.preamble_reader import PreambleReader
from modem.schemes.zak.layout import Layout
from modem.schemes.zak.rays import ZakRays
from modem.settings import SAMPLES_PER_BIN
from tests.modem.air import (
    DEFAULT,
    delayed,
    emulator,
    good,
    noise,
    pattern,
    random_paths,
    rates,
    raw_ber,
    receive,
    through,
)

FRAME = DEFAULT.frame_samples
SUPERIMPOSED = modem.Waveform(pilot="superimposed", modulation="qpsk")
TWO_RAYS = Profile.from_table([0, 1.5e-6], [0, -2], [815, -815])


@pytest.fixture(scope="module")
def receiver():
    return modem.Receiver(DEFAULT)


def static_channels(doppler_hz):
    guard_s = DEFAULT.max_delay_bins / DEFAULT.bandwidth_hz
    path = st.tuples(st.floats(0, guard_s), st.floats(-30, 0), st.floats(-doppler_hz, doppler_hz), st.floats(0, 360))
    return st.lists(path, min_size=1, max_size=6).map(lambda paths: Profile.from_table(*zip(*paths, strict=True)))


@given(static_channels(3000) | static_channels(6000), st.floats(-20e3, 20e3), st.floats(-50, 50), st.integers(0, 9999))
def test_live_delivers_what_ideal_timing_does_on_drawn_channels(receiver, profile, cfo_hz, clock_ppm, start):
    channel = {"profile": profile, "fading": "static", "snr_db": 25, "seed": start}
    sent = np.pad(pattern(DEFAULT, 34), (start, 0))
    frames = receiver.process(through(DEFAULT, sent, cfo_hz=cfo_hz, clock_ppm=clock_ppm, **channel)) + receiver.flush()
    if len(good(frames)) < 33:
        assert len(good(frames)) >= 0.97 * 34 * (1 - rates(DEFAULT, ["turbo"], 34, **channel)["turbo"][1])
    assert [frame.number for frame in frames] == sorted({frame.number for frame in frames} & set(range(34)))


@pytest.mark.parametrize(
    ("waveform", "channel"),
    [
        *((DEFAULT, {"profile": TWO_RAYS, "fading": "static", "snr_db": 30, "seed": seed}) for seed in (1, 2)),
        (SUPERIMPOSED, {"profile": TWO_RAYS, "fading": "static", "snr_db": 30}),
        (DEFAULT, {"max_doppler_hz": 6000, "snr_db": 30}),
        (DEFAULT, {"max_doppler_hz": 4000, "fading": "jakes", "snr_db": 18}),
        (DEFAULT, {"max_doppler_hz": 6000, "fading": "jakes", "snr_db": 30}),
        (SUPERIMPOSED, {"max_doppler_hz": 6000, "fading": "jakes", "snr_db": 18}),
        (DEFAULT, {"max_doppler_hz": 6000, "snr_db": 25, "cfo_rate_hz_per_s": 20e3}),
        (DEFAULT, {"snr_db": 25, "cfo_rate_hz_per_s": -100e3}),
        (DEFAULT, {"snr_db": 25, "clock_ppm": -500}),
        # The pilot alone cannot tell the weaker path at −12 kHz from one at +3 kHz.
        (DEFAULT, {"profile": Profile.from_table([0, 1e-6], [0, -5], [6000, -6000]), "snr_db": 25}),
        (DEFAULT, {"profile": Profile.from_table([0, 2e-6], [0, -1], [6700, -6700]), "snr_db": 25}),
        # Either path may fade, so the first arrival jumps by the whole guard.
        (modem.Waveform(max_delay_s=20e-6), {"profile": Profile.from_table([0, 20e-6], [-6, 0]), "snr_db": 28}),
    ],
    ids=lambda value: getattr(value, "pilot", None) or ",".join(value),
)
def test_every_frame_arrives_on_fast_channels(waveform, channel):
    assert good(receive(waveform, through(waveform, pattern(waveform, 100), **channel))) == list(range(100))


def test_frames_arrive_when_every_later_preamble_has_faded():
    sent = pattern(DEFAULT, 30, last=False)
    sent[DEFAULT.lead_samples + FRAME :][: 29 * FRAME].reshape(29, FRAME)[:, :330] = 0
    assert good(receive(DEFAULT, through(DEFAULT, sent, model="awgn"))) == list(range(30))


def test_bpsk_is_received_as_far_down_as_its_code_holds():
    waveform, channel = modem.Waveform(modulation="bpsk"), {"model": "awgn", "snr_db": -2}
    frames = receive(waveform, through(waveform, pattern(waveform, 150, first_frame=77_777), **channel))
    ideal_ber, ideal_fer = rates(waveform, ["turbo"], 150, **channel)["turbo"]
    assert [frame.number for frame in frames] == list(range(77_777, 77_927))
    assert [frame.last for frame in frames] == [False] * 149 + [True]
    assert raw_ber(frames) == pytest.approx(ideal_ber, rel=0.03)
    assert len(good(frames)) >= 150 * (1 - ideal_fer) - 2


def test_doppler_is_neither_noise_nor_carrier():
    samples = through(DEFAULT, pattern(DEFAULT, 150), fading="jakes", max_doppler_hz=6000, snr_db=30, cfo_hz=11e3)
    frames = receive(DEFAULT, samples, "wiener")
    snr = sum(frame.signal_power for frame in frames) / sum(frame.noise_power for frame in frames)
    assert 10 * np.log10(snr) == pytest.approx(30, abs=0.5)
    assert frames[-1].cfo_hz == pytest.approx(11e3, abs=200)


@pytest.mark.parametrize("waveform", [DEFAULT, SUPERIMPOSED], ids=["embedded", "superimposed"])
@pytest.mark.parametrize("step_hz", [900, 7e3, 15e3, -30e3])
def test_a_carrier_step_between_frames_costs_nothing(waveform, step_hz):
    samples = through(waveform, pattern(waveform, 80), snr_db=28)
    later = samples[waveform.lead_samples + 60 * FRAME :]
    later *= np.exp(2j * np.pi * step_hz / waveform.sample_rate_hz * np.arange(later.size))
    assert good(receive(waveform, samples)) == list(range(80))


@pytest.mark.parametrize("waveform", [DEFAULT, SUPERIMPOSED], ids=["embedded", "superimposed"])
def test_the_rays_are_the_paths(waveform):
    paths = modem.Paths(np.array([1, 0.6j, -0.4]), np.array([0.4e-6, 2.9e-6, -1e-6]), np.array([4100, -2345, 700]))
    samples = delayed(waveform, pattern(waveform, 1), paths).astype(np.complex64)
    layout, match = Layout(waveform), matched_filter(waveform.delay_pulse, True)
    body = match(samples + noise(samples.size) / 100, body_start(waveform), waveform.body_bins)
    rays = ZakRays(layout, match).find(body, 1e-4)
    assert rays.delays[:3] == pytest.approx(paths.delays_s * waveform.bandwidth_hz, abs=0.1)
    assert rays.dopplers[:3] * waveform.bandwidth_hz == pytest.approx(paths.dopplers_hz, abs=50)
    assert np.sqrt(rays.powers[:3]) / 100 / layout.transmit_gain == pytest.approx(np.abs(paths.gains), abs=0.1)


@given(st.integers(0, 2**24 - 1))
def test_summed_headers_are_read_where_single_ones_are_not(first):
    headers = [Header(first, "qpsk", "2/3", False, False).moved(i) for i in range(32)]
    header_sum, read = HeaderSum(), {}
    for header, turns in zip(headers, header_turns(headers) + 2 * noise(32 * 64, first).reshape(32, 64), strict=True):
        assert read_header(turns) is None
        header_sum.add(turns)
        read[header] = header_sum.read()
    assert any(read.values())
    assert all(found in (None, header) for header, found in read.items())


def test_a_thorough_reading_finds_more_headers_and_no_wrong_one():
    headers = [Header(n, "8qam", "1/2", True, False) for n in range(300)]
    heard = header_turns(headers) + 1.05 * noise(300 * 64).reshape(300, 64)
    quick, thorough = ([read_header(turns, thorough) for turns in heard] for thorough in (False, True))
    assert all(found in (None, header) for found, header in zip(thorough, headers, strict=True))
    assert thorough.count(None) < 0.6 * quick.count(None)


@given(st.integers(0, 2**24 - 1), st.integers(0, 9999))
def test_an_expected_header_is_confirmed_only_where_it_was_sent(number, seed):
    reader, header = PreambleReader(DEFAULT), Header(number, DEFAULT.modulation, DEFAULT.code_rate, True, False)
    samples = delayed(DEFAULT, pattern(DEFAULT, 1, number, last=False), random_paths(seed)).astype(np.complex64)
    start = DEFAULT.lead_samples + SAMPLES_PER_BIN * DEFAULT.gap_bins
    bins = reader.match(samples, start, reader.length, SAMPLES_PER_BIN, 0.0, False)
    assert reader.read(bins, header).header == header
    for other in (header.moved(1), header.moved(-1), header.moved(64), header._replace(modulation="qpsk")):
        assert reader.read(bins, other).header in (header, None)
    assert reader.read(noise(bins.size, seed), header).header is None


@pytest.mark.parametrize("workers", [1, 8])
def test_a_good_frame_waits_for_no_later_one(workers):
    samples = through(DEFAULT, pattern(DEFAULT, 151, last=False), model="awgn")[: 150 * FRAME + 100]
    assert good(modem.Receiver(DEFAULT, workers=workers).process(samples)) == list(range(150))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("snr_db", [25, 3])
def test_a_pause_gives_up_each_frame_and_keeps_the_lock(workers, snr_db):
    receiver, link = modem.Receiver(DEFAULT, workers=workers), emulator(DEFAULT, model="awgn", snr_db=snr_db)
    transmitter = modem.Transmitter(DEFAULT)
    for number in range(6):
        frames = receiver.process(link.process(transmitter.send_pattern(1)), wait=False) + receiver.drain()
        assert [(frame.number, frame.ok) for frame in frames] == [(number, snr_db == 25)]
        assert receiver.locked
    assert receiver.drain() + receiver.flush() == []


@given(st.lists(st.integers(0, 3 * FRAME), min_size=1, max_size=4), static_channels(3000))
def test_lone_frames_after_any_silence_come_out_at_the_next_pause(receiver, silences, profile):
    receiver.flush()
    for number, silence in enumerate(silences):
        burst = np.pad(pattern(DEFAULT, 1, number, last=False), (silence, 0))
        samples = through(DEFAULT, burst, profile=profile, snr_db=float("inf"), fading="static")
        samples += noise(samples.size, number) * samples[silence:].std() / 30
        assert good(receiver.process(samples) + receiver.drain()) == [number]


@given(st.lists(st.integers(0, 12 * FRAME), max_size=20))
def test_pauses_anywhere_cost_no_frame(receiver, cuts):
    receiver.flush()
    samples = through(DEFAULT, np.pad(pattern(DEFAULT, 12), (1234, 0)), snr_db=25, max_doppler_hz=3000)
    frames = [
        frame for piece in np.split(samples, sorted(cuts)) for frame in receiver.process(piece) + receiver.drain()
    ]
    assert [(frame.number, frame.ok) for frame in frames + receiver.flush()] == [(n, True) for n in range(12)]


def test_a_run_that_follows_in_step_keeps_its_own_numbers():
    """No `last` flag, no gap and no readable single header tell the two runs apart."""
    waveform = modem.Waveform(modulation="bpsk")
    transmitter = modem.Transmitter(waveform)
    first = transmitter.send_pattern(40)
    transmitter.next_frame = 5000
    sent = np.concatenate([first, transmitter.send_pattern(40), transmitter.flush()])
    frames = receive(waveform, through(waveform, sent, model="awgn", snr_db=-1.5))
    assert [frame.number for frame in frames] == [*range(40), *range(5000, 5040)]


@pytest.mark.parametrize("sent", [{"pilot": "superimposed"}, {"pdr_db": 8}, {"guard_after": 8}], ids=str)
def test_frames_of_other_settings_are_still_found_and_counted(sent):
    waveform = modem.Waveform(**sent)
    frames = receive(DEFAULT, through(waveform, pattern(waveform, 60), snr_db=22), "wiener")
    assert [(frame.number, frame.ok) for frame in frames] == [(number, False) for number in range(60)]
