import numpy as np
import pytest

import modem
from tests.frontend.signals import BANDWIDTH, RATE, cleaned, error_db, good_frames, heard, noise, tone, whole
from tools.frontend import Frontend, Mixer, Resampler

PILOTS = [modem.Waveform(), modem.Waveform(pilot="superimposed", modulation="qpsk")]
TONES = {  # frequency, level and drift of each
    "weak": [(101.3e3, -15)],
    "on a line of the comb": [(37.5e3, -10)],
    "almost DC": [(25, 20)],
    "at the band's edge": [(-240e3, 20)],
    "drifting through DC": [(-150, 20, 6e3)],
    "far apart": [(-180e3, 20), (33e3, -5, -4e3)],
    "beating": [(71e3, 20), (71.2e3, 18)],
    "neighbours": [(71e3, 20), (72e3, 20)],
    "mirrored, like an image": [(100e3, 20), (-100e3, 10)],
}


@pytest.mark.parametrize("waveform", PILOTS, ids=lambda waveform: waveform.pilot)
@pytest.mark.parametrize("name", TONES)
def test_tones_cost_no_frame_from_the_first_sample_on(name, waveform):
    clean = heard(waveform, 12)
    got = cleaned(clean + sum(tone(len(clean), *each) for each in TONES[name]))
    assert error_db(got, clean) < -25
    assert good_frames(got, waveform) == 12


@pytest.mark.parametrize("level_db", [-5, 20])
def test_a_tone_that_switches_is_removed_only_while_it_is_on(level_db):
    clean = heard(PILOTS[0], 30)
    on = np.arange(len(clean)) % 41_017 > 19_003
    assert error_db(cleaned(clean + on * tone(len(clean), 55e3, level_db)), clean) < -28


@pytest.mark.parametrize(("rate", "offset_hz"), [(RATE, 0), (1e6, -100e3), (2.4e6, 300e3)])
def test_tones_are_reported_in_the_band_of_the_input_until_they_end(rate, offset_hz):
    clean = Mixer(rate, offset_hz).process(whole(Resampler(RATE, rate), heard(PILOTS[0], 12, model="awgn")))
    tones = tone(len(clean), offset_hz + 80e3, 12, rate=rate) + tone(len(clean), offset_hz - 31e3, -6, rate=rate)
    frontend = Frontend(rate, RATE, offset_hz, BANDWIDTH)
    frontend.process(clean + tones + 0.5)
    np.testing.assert_allclose([each.frequency_hz - offset_hz for each in frontend.tones], [80e3, -31e3], atol=5)
    np.testing.assert_allclose([each.level_db for each in frontend.tones], [12, -6], atol=0.7)
    frontend.process(clean + 0.5)
    assert not frontend.tones


@pytest.mark.parametrize("channel", [{"model": "awgn"}, {"fading": "static", "max_doppler_hz": 0, "seed": 4}])
@pytest.mark.parametrize(
    "settings",
    [{}, {"pulse": "sinc"}, {"pulse": "rrc"}, {"pilot": "superimposed"}, {"pdr_db": -5}, {"pdr_db": 15}]
    + [{"grid": grid} for grid in ("12x14", "16x128", "64x64")],
    ids=str,
)
def test_the_signals_own_lines_are_left_alone(settings, channel):
    waveform = modem.Waveform(**settings)
    clean = heard(waveform, 80_000 // waveform.frame_samples, snr_db=np.inf, **channel)
    frontend = Frontend(waveform.sample_rate_hz, waveform.sample_rate_hz, 0, waveform.bandwidth_hz)
    got = []
    for piece in np.array_split(clean, 10):
        got.append(frontend.process(piece))
        assert not frontend.tones
    assert np.mean(abs(np.concatenate([*got, frontend.flush()]) - clean) ** 2) < 10**-3.2


def test_noise_passes_untouched():
    samples = noise(1_000_000)
    assert np.array_equal(cleaned(samples), samples)


@pytest.mark.parametrize("samples", [np.zeros(30_000), np.ones(30_000), tone(30_000, 9e3, 0), tone(700, 9e3, 0)])
def test_input_with_no_noise_in_it_comes_out_as_silence(samples):
    assert abs(cleaned(samples)).max() < 0.01
