import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from channels import Profile
from modem.presets import PRESETS
from modem.schemes.sounding import Sounding, SoundingFitter, SoundingTimes
from tests.modem.air import DEFAULT, emulator, good, noise, pattern, rates, receive, through


@pytest.fixture(scope="module", params=["efficient", "ofdm"])
def link(request):
    waveform = modem.Waveform(preset=request.param)
    return waveform, modem.Receiver(waveform)


def test_a_preset_only_fills_in_what_is_not_given():
    assert modem.Waveform(preset="paper") == DEFAULT
    changed = modem.Waveform(preset="ofdm", modulation="16qam")
    assert changed == modem.Waveform(**PRESETS["ofdm"] | {"modulation": "16qam"})
    assert modem.Waveform(**changed.stored()) == changed
    with pytest.raises(ValueError, match="'efficient' or 'ofdm'"):
        modem.Waveform(preset="fastest")


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_share_band_and_rate_and_frame_length(preset):
    waveform = modem.Waveform(preset=preset)
    assert waveform.bandwidth_hz == 480e3
    assert waveform.payload_bits_per_second >= 345e3
    assert waveform.frame_samples <= DEFAULT.frame_samples


@pytest.mark.parametrize("settings", [*({"preset": name} for name in PRESETS), {"pulse": "rrc"}, {"scheme": "ofdm"}])
def test_ebn0_counts_all_the_energy_in_the_samples(settings):
    waveform = modem.Waveform(**settings)
    bit_energy = np.sum(np.abs(pattern(waveform, 100)) ** 2) / (100 * 8 * waveform.payload_bytes)
    ebn0_db = 10 * np.log10(bit_energy / emulator(waveform, snr_db=0).noise_variance)
    assert waveform.ebn0_over_snr_db == pytest.approx(ebn0_db, abs=0.03)


def test_live_frames_arrive_at_low_energy(link):
    waveform, _ = link
    samples = through(waveform, pattern(waveform, 200), snr_db=12.7 - waveform.ebn0_over_snr_db, cfo_hz=7000)
    assert len(good(receive(waveform, samples))) >= 196


@given(st.data(), st.floats(-20e3, 20e3), st.floats(-50, 50), st.integers(0, 9999))
def test_live_delivers_what_ideal_timing_does_on_drawn_channels(link, data, cfo_hz, clock_ppm, start):
    waveform, receiver = link
    doppler_hz = 0.88 * waveform.max_doppler_hz
    path = st.tuples(st.floats(0, 3e-6), st.floats(-30, 0), st.floats(-doppler_hz, doppler_hz), st.floats(0, 360))
    profile = Profile.from_table(*zip(*data.draw(st.lists(path, min_size=1, max_size=6)), strict=True))
    channel = {"profile": profile, "fading": "static", "snr_db": 25, "seed": start}
    sent = np.pad(pattern(waveform, 34), (start, 0))
    frames = receiver.process(through(waveform, sent, cfo_hz=cfo_hz, clock_ppm=clock_ppm, **channel)) + receiver.flush()
    if len(good(frames)) < 33:
        assert len(good(frames)) >= 0.97 * 34 * (1 - rates(waveform, ["turbo"], 34, **channel)["turbo"][1])


@pytest.mark.parametrize(("paths", "least_gain_db"), [(2, 6), (300, -0.3)])
def test_single_paths_help_on_a_sparse_channel_and_do_no_harm_on_a_rich_one(paths, least_gain_db):
    times, delays, rows = np.arange(48) - 23.5, np.arange(-2, 3.1, 0.25), np.arange(-5, 7)
    fitter, atoms = SoundingFitter(SoundingTimes(times, np.ones(48), 48), delays, 21.6), np.sinc(rows - delays[:, None])
    errors = np.zeros(2)
    for seed in range(10):
        lags, dopplers = np.random.default_rng(seed).uniform([[0], [-20]], [[1.5], [20]], (2, paths))
        courses = np.exp(2j * np.pi * (np.outer(dopplers, times) / 48 + lags[:, None] * 1e3)) / paths**0.5
        true = np.sinc(rows[:, None] - lags) @ courses
        samples = np.complex64(true + 0.7 * noise(true.size, seed).reshape(true.shape))
        sounding = Sounding(samples[None], np.full((1, rows.size), 0.49), rows, atoms, 0 * atoms)
        fits = fitter.fit(sounding).frame(0), fitter.fit_with_paths(sounding).frame(0)
        errors += [np.sum(np.abs(atoms.T @ fit.courses().view(np.complex64).T - true) ** 2) for fit in fits]
    assert 10 * np.log10(errors[0] / errors[1]) > least_gain_db


def test_ofdm_tells_two_paths_from_their_aliases_by_their_beat():
    """The pilots alone would as soon put the second path at +2864 Hz."""
    waveform, profile = modem.Waveform(preset="ofdm"), Profile.from_table([0, 0], [0, 0], [1370, -991], [0, 0])
    samples = through(waveform, pattern(waveform, 34), profile=profile, fading="static", snr_db=25, seed=0)
    assert good(receive(waveform, samples)) == list(range(34))
