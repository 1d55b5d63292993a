import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from channels import Channel, Emulator, Profile

RATE_HZ = 960e3


def emulator(rate_hz=RATE_HZ, power=1.0, profile=None, **settings):
    return Emulator(Channel(**{"seed": 1, "snr_db": np.inf} | settings), rate_hz, power, rate_hz / 2, profile)


def through(emu, samples, marks=()):
    return np.concatenate([emu.process(samples, marks), emu.flush()])


def tones(n, cycles=(-0.4, -0.31, 0.013, 0.2, 0.41)):
    """A signal that is known between its samples."""
    return np.exp(2j * np.pi * np.multiply.outer(n, cycles)).sum(axis=-1) / np.sqrt(len(cycles))


def error_db(got, wanted):
    return 10 * np.log10(np.mean(np.abs(got - wanted) ** 2) / np.mean(np.abs(wanted) ** 2) + 1e-30)


@pytest.mark.parametrize("cycles", [-0.41, -0.31, 0.0, 0.25, 0.4])
@pytest.mark.parametrize(("rate_hz", "doppler_hz"), [(960e3, 815), (20e6, -3000), (48e3, 2500), (960e3, 900)])
def test_a_path_delays_and_shifts_a_tone(cycles, rate_hz, doppler_hz):
    n = np.arange(20_000)
    for delay in (0, 0.5, 3, 7.23, 100.91):
        profile = Profile.from_table([delay / rate_hz], [-3], [doppler_hz], [40])
        got = through(emulator(rate_hz, profile=profile), tones(n, [cycles]), marks=[5000])
        wanted = np.exp(1j * np.radians(40)) * tones(n - delay, [cycles + doppler_hz / rate_hz])
        assert error_db(got[120:-20], wanted[120:-20]) < -60


@pytest.mark.parametrize("fading", ["block", "jakes", "static"])
@pytest.mark.parametrize("model", ["veh-a", "veh-b", "tdl-d"])
def test_the_reported_paths_are_those_applied(model, fading):
    emu = emulator(model=model, fading=fading)
    got = through(emu, tones(np.arange(9000)), marks=[0, 3000, 6000])
    for centre in (1500, 4500, 7500):
        gains, delays_s, dopplers_hz = emu.paths_at(centre)
        n = np.arange(centre - 1400, centre + 1400, 7)
        sent = n[:, None] - delays_s * RATE_HZ
        wanted = (gains * tones(sent) * np.exp(2j * np.pi * dopplers_hz * (sent - centre) / RATE_HZ)).sum(axis=1)
        assert error_db(got[n], wanted) < -60


def test_an_echo_keeps_the_paths_of_the_frame_that_sent_it():
    burst = np.concatenate([np.ones(100), np.zeros(100)])
    got = through(emulator(profile=Profile.from_table([50 / RATE_HZ], [0]), max_doppler_hz=0), burst, marks=[100])
    assert got[52:148] == pytest.approx(got[80], abs=1e-3)


@pytest.mark.parametrize("ppm", [-50, 50, 3000])
def test_clock_and_carrier_offsets(ppm):
    got = through(emulator(model="awgn", clock_ppm=ppm, cfo_hz=-20e3), tones(np.arange(100_000)))
    n = np.arange(len(got))
    assert len(got) == int(99_999 * (1 + ppm / 1e6)) + 1
    wanted = tones(n / (1 + ppm / 1e6)) * np.exp(-2j * np.pi * 20e3 * n / RATE_HZ)
    assert error_db(got[20:-20], wanted[20:-20]) < -60


FAULTS = {"cfo_hz": 1e3, "clock_ppm": 80, "phase_noise_hz": 5, "dc_offset_db": -20, "iq_gain_db": 1, "iq_phase_deg": 3}
RAMP_AND_TONE = {"cfo_rate_hz_per_s": 3e5, "tone_hz": -71e3, "tone_level_db": 6}


@given(
    cuts=st.lists(st.integers(0, 9000) | st.integers(0, 30), max_size=12),
    fading=st.sampled_from(["block", "jakes"]),
    power=st.sampled_from([1.0, None]),
    faults=st.sampled_from(
        [{}, FAULTS, RAMP_AND_TONE, {"clip_db": 3, "adc_bits": 8, "drop_rate_hz": 900, "drop_samples": 70}]
    ),
)
def test_output_is_the_same_however_the_input_is_cut(cuts, fading, power, faults):
    samples, marks = tones(np.arange(9000)) * np.linspace(1, 2, 9000), np.array([7, 2500, 2510, 8000])
    whole, cut = (emulator(power=power, model="veh-b", fading=fading, snr_db=15, **faults) for _ in range(2))
    edges = [0, *sorted(cuts), 9000]
    pieces = [cut.process(samples[a:b], marks[(marks >= a) & (marks < b)]) for a, b in itertools.pairwise(edges)]
    assert np.array_equal(np.concatenate([*pieces, cut.flush()]), through(whole, samples, marks))


@pytest.mark.parametrize("power", [9.0, None])
@pytest.mark.parametrize("snr_db", [-5, 20, 60])
def test_noise_is_calibrated_in_the_noise_bandwidth(snr_db, power):
    samples = 3 * tones(np.arange(200_000))
    emu = emulator(power=power, model="awgn", snr_db=snr_db)
    added_db = error_db(through(emu, samples), samples) - 10 * np.log10(2)
    assert added_db == pytest.approx(-snr_db, abs=0.05)
    assert emu.measured_snr_db == pytest.approx(-added_db, abs=0.01)


def test_a_reported_seed_repeats_the_run():
    samples = tones(np.arange(500))
    first = emulator(seed=None, snr_db=10)
    got = through(first, samples)
    assert np.array_equal(got, through(emulator(seed=first.seed, snr_db=10), samples))
    assert error_db(got, through(emulator(seed=first.seed + 1, snr_db=10), samples)) > -20


def test_noise_streams_share_paths_but_not_noise():
    pair = [Emulator(Channel(seed=3), RATE_HZ, 1, RATE_HZ, noise_stream=stream) for stream in (0, 1)]
    first, second = (through(emu, tones(np.arange(50_000)), marks=[900]) for emu in pair)
    assert np.var(first - second) == pytest.approx(2 * 0.01, rel=0.03)


def test_a_live_change_keeps_the_stream_continuous():
    emu = emulator(model="awgn", cfo_hz=1000)
    before = emu.process(np.ones(1000))
    emu.update(Channel(model="awgn", snr_db=np.inf, cfo_hz=-3000, clock_ppm=100))
    got = np.concatenate([before, emu.process(np.ones(1000))])
    steps_hz = np.angle(got[1:] / got[:-1]) * RATE_HZ / (2 * np.pi)
    assert steps_hz[: len(before)] == pytest.approx(1000, abs=1)
    assert steps_hz[len(before) :] == pytest.approx(-3000, abs=1)
    emu.update(Channel(model="veh-b", snr_db=7))
    emu.process(np.ones(100_000), marks=[2000])
    assert (emu.max_delay_s, emu.measured_snr_db) == (20e-6, pytest.approx(7, abs=0.05))


def test_a_refused_change_changes_nothing():
    emu = emulator()
    with pytest.raises(ValueError, match="over half the sample rate"):
        emu.update(Channel(max_doppler_hz=5e5))
    assert np.array_equal(emu.process(np.ones(99)), emulator().process(np.ones(99)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Emulator("veh-a", RATE_HZ, 1, RATE_HZ), "channels.Channel"),
        (lambda: Emulator(Channel(), "960k", 1, RATE_HZ), "sample rate must be one real number"),
        (lambda: Emulator(Channel(), RATE_HZ, 1, 0), "noise bandwidth must be positive"),
        (lambda: Emulator(Channel(), RATE_HZ, np.ones(9), RATE_HZ), "signal power must be one real number"),
        (lambda: Emulator(Channel(), RATE_HZ, np.nan, RATE_HZ), "give a positive one"),
        (lambda: Emulator(Channel(), RATE_HZ, 1, RATE_HZ, ([0], [0])), "Profile.from_table"),
        (lambda: Emulator(Channel(), RATE_HZ, 1, RATE_HZ, noise_stream=-1), "whole number"),
        (lambda: emulator().process(np.ones((99, 2))), r"I \+ 1j \* Q"),
        (lambda: emulator().process(np.ones((1, 1, 2, 99), complex)), "an emulator of its own"),
        (lambda: emulator().process("take.cf32"), "array of numbers"),
        (lambda: emulator().process(None), "array of numbers"),
        (lambda: emulator().process(np.ones(2), [True, False]), "indices at which frames start"),
        (lambda: emulator().process(np.ones(2), [np.nan]), "indices at which frames start"),
        (lambda: emulator().paths_at([5, 6]), "sample index must be one real number"),
        (lambda: emulator().paths_at(np.inf), "must be finite"),
        (lambda: emulator().update({"snr_db": 3}), "channels.Channel"),
    ],
)
def test_wrong_arguments_are_refused_in_words(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


@pytest.mark.parametrize("marks", [700, [[700]], np.array([700.0]), range(700, 701)])
def test_marks_may_be_any_numbers(marks):
    samples = tones(np.arange(2000))
    assert np.array_equal(through(emulator(), samples, marks), through(emulator(), samples, [700]))


def test_bad_samples_count_as_zero():
    clean = tones(np.arange(5000))
    clean[[10, 700, 900]] = 0
    spoilt = clean.copy()
    spoilt[[10, 700, 900]] = np.nan, np.inf, 1e30
    assert np.array_equal(*(through(emulator(power=None, snr_db=9), samples) for samples in (clean, spoilt)))


@pytest.mark.parametrize(
    ("settings", "marks", "told"), [({}, [], True), ({}, [5], False), ({"model": "awgn"}, [], False)]
)
def test_block_fading_without_marks_says_so(settings, marks, told):
    emu = emulator(**settings)
    emu.process(np.ones(100), marks)
    assert bool(emu.notice) == told


@pytest.mark.parametrize("count", [3000, 50_000])
def test_a_caller_who_never_passes_marks_is_warned_once(count):
    emu = emulator()
    with pytest.warns(UserWarning, match="no marks") as caught:
        for _ in range(3):
            emu.process(np.ones(count))
        assert len(caught) == (count > 3000)
        emu.flush()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("settings", "marks"),
    [({}, [60_000]), ({}, []), ({"model": "awgn"}, None), ({"fading": "static"}, None), ({"fading": "jakes"}, None)],
)
def test_other_callers_are_not_warned(settings, marks):
    emu = emulator(**settings)
    with warnings.catch_warnings(action="error"):
        emu.process(np.concatenate([np.zeros(50_000), np.ones(3000)]))
        emu.drain()
        through(emu, np.ones(50_000), marks)


@given(
    pauses=st.lists(st.integers(0, 9000) | st.integers(0, 30), max_size=6),
    power=st.sampled_from([1.0, None]),
    clock_ppm=st.sampled_from([0, 900, -900]),
)
def test_a_drain_gives_all_that_is_held_and_shifts_nothing(pauses, power, clock_ppm):
    settings = {"power": power, "fading": "jakes", "clock_ppm": clock_ppm, "cfo_hz": 5e3, "snr_db": 20, **RAMP_AND_TONE}
    samples, emu, pieces = tones(np.arange(9000), [0.3]), emulator(**settings), []
    for start, end in itertools.pairwise([0, *sorted(pauses), 9000]):
        pieces += [emu.process(samples[start:end]), emu.drain()]
        assert not len(emu.drain())
        assert sum(map(len, pieces)) == pytest.approx(end * (1 + clock_ppm / 1e6), abs=1.01)
    got, wanted = np.concatenate(pieces), through(emulator(**settings), samples)
    far = np.abs(np.arange(len(wanted))[:, None] - [*pauses, 9000]).min(axis=1) > 40
    assert len(got) == len(wanted)
    assert got[far] == pytest.approx(wanted[far], abs=1e-3)


def test_the_carrier_ramps_from_its_offset_and_a_change_keeps_the_phase():
    emu = emulator(model="awgn", cfo_hz=-2000, cfo_rate_hz_per_s=50e3)
    before = emu.process(np.ones(100_000))
    t = np.arange(len(before)) / RATE_HZ
    assert error_db(before, np.exp(2j * np.pi * (-2000 * t + 25e3 * t**2))) < -90
    emu.update(Channel(model="awgn", snr_db=np.inf))
    assert emu.process(np.ones(100)) == pytest.approx(before[-1] * np.exp(2j * np.pi * 3208 / RATE_HZ), abs=1e-4)


@pytest.mark.parametrize(("level", "amplitude"), [({}, 3), ({"tone_level_db": 20}, 30)])
def test_a_tone_is_added_at_the_receiver_and_changes_nothing_else(level, amplitude):
    n, settings = np.arange(5000), {"power": 9.0, "snr_db": 10, "cfo_hz": 7e3}
    plain, jammed = (through(emulator(**settings, **tone), tones(n)) for tone in ({}, {"tone_hz": -96e3, **level}))
    assert error_db(jammed - plain, amplitude * tones(n, [-0.1])) < -90


def test_a_tone_needs_a_frequency_within_the_band():
    for level_db in (0, 10):
        with pytest.raises(ValueError, match="needs a tone"):
            Channel(tone_level_db=level_db)
    with pytest.raises(ValueError, match="tone of 500000 Hz is over half"):
        emulator(tone_hz=5e5)
    assert Channel(**Channel().model_dump()) == Channel()


def test_iq_imbalance_and_dc_make_the_textbook_spurs():
    got = through(emulator(model="awgn", iq_gain_db=1, iq_phase_deg=5, dc_offset_db=-17), tones(np.arange(1000), [0.1]))
    power = np.abs(np.fft.fft(got) / 1000) ** 2
    gain, cos = 10**0.05, np.cos(np.radians(5))
    assert power[-100] / power[100] == pytest.approx(
        (1 - 2 * gain * cos + gain**2) / (1 + 2 * gain * cos + gain**2), 1e-3
    )
    assert power[0] == pytest.approx(10**-1.7, 1e-3)


def test_phase_noise_decorrelates_as_its_linewidth_says():
    got = through(emulator(model="awgn", phase_noise_hz=2000), np.ones(1_000_000))
    assert np.mean(got[100:] * got[:-100].conj()).real == pytest.approx(np.exp(-np.pi * 2000 * 100 / RATE_HZ), abs=0.02)


def test_clipping_and_quantization():
    samples = tones(np.arange(50_000), [np.sqrt(0.02)])
    assert through(emulator(model="awgn", clip_db=-6), samples).real.max() == pytest.approx(10**-0.3)
    got = through(emulator(model="awgn", clip_db=0, adc_bits=8), samples)
    assert len(np.unique(got.real)) == 256
    assert error_db(got, samples) == pytest.approx(-(6.02 * 8 + 1.76), abs=0.3)


def test_drops_take_whole_runs_at_their_rate():
    emu = emulator(model="awgn", drop_rate_hz=960, drop_samples=10)
    got = through(emu, np.arange(1_000_000))
    jumps = np.rint(np.diff(got.real)) - 1
    assert set(jumps) == {0, 10}
    assert np.count_nonzero(jumps) == pytest.approx(990, rel=0.1)
    assert emu.dropped_samples == 1_000_000 - len(got)
