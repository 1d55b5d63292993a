import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from tools.errors import UsageError
from tools.frontend import Frontend, Mixer, Resampler

RATE, BANDWIDTH = 960e3, 480e3


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64)


def whole(block, *pieces):
    return np.concatenate([*map(block.process, pieces), block.flush()])


def error_db(got, wanted):
    return 10 * np.log10(np.mean(abs(got - wanted) ** 2) / np.mean(abs(wanted) ** 2))


def transmission(frames=40, **settings):
    waveform = modem.Waveform(**settings)
    samples = modem.Transmitter(waveform).send_pattern(frames)
    return samples + np.float32(np.sqrt(waveform.data_power * 1e-4)) * noise(len(samples))


@given(st.sampled_from([600e3, RATE, 2.4e6]), st.lists(st.integers(0, 60_000), max_size=6))
def test_output_does_not_depend_on_the_cuts(rate, cuts):
    clean = noise(60_000)
    samples = clean + 0.1 * clean.conj() + 0.5
    outputs = [whole(Frontend(rate, RATE, 31e3, BANDWIDTH), *np.split(samples, at)) for at in ([], sorted(cuts))]
    assert np.array_equal(*outputs)
    assert len(outputs[0]) == round(60_000 * RATE / rate)


@pytest.mark.parametrize("rate", [600e3, 1_000_001, 2.4e6, 20e6])
def test_a_tone_keeps_its_frequency_and_time(rate):
    tone = np.exp(2j * np.pi * 200e3 * np.arange(round(rate / 100)) / rate).astype(np.complex64)
    got = whole(Resampler(rate, RATE), Mixer(rate, 50e3).process(tone))
    assert error_db(got[500:9000], np.exp(2j * np.pi * 250e3 * np.arange(500, 9000) / RATE)) < -60


@pytest.mark.parametrize("cfo_hz", [0, 7500])  # 7.5 kHz puts a line of the pilot on DC
@pytest.mark.parametrize(
    "settings", [{"modulation": "64qam"}, {"modulation": "bpsk"}, {"pilot": "superimposed"}, {"pdr_db": -10}]
)
def test_a_clean_signal_passes_untouched(settings, cfo_hz):
    samples = Mixer(RATE, cfo_hz).process(transmission(**settings))
    assert np.array_equal(whole(Frontend(RATE, RATE, 0, BANDWIDTH), samples), samples)


@pytest.mark.parametrize("gain", [1e-6, 32768])
def test_dc_and_image_go_from_the_first_frame_on(gain):
    clean = gain * transmission()
    got = whole(Frontend(RATE, RATE, 0, BANDWIDTH), clean + 0.15j * clean.conj() + gain * (0.5 - 0.2j))
    wanted = (1 - 0.15**2) * clean
    assert error_db(got[:3988], wanted[:3988]) < -25
    assert error_db(got[-40_000:], wanted[-40_000:]) < -35


def test_nan_and_infinity_cost_only_themselves():
    clean = transmission()
    damaged, places = clean + 0.5, [5, 9000, 20_000, 30_000]
    damaged[places] = [np.nan, np.inf, complex(0, -np.inf), 3e38]
    got = whole(Frontend(RATE, RATE, 0, BANDWIDTH), damaged)
    assert abs(got[places]).max() < 0.005  # 0, but for the error of the DC estimate
    assert error_db(np.delete(got, places), np.delete(clean, places)) < -40


@pytest.mark.parametrize(("rate", "offset_hz"), [(599e3, 0), (48e3, 0), (2.4, 0), (1e12, 0), (2.4e6, 433.92e6)])
def test_impossible_tuning_is_refused(rate, offset_hz):
    with pytest.raises(UsageError, match="--freq-offset" if offset_hz else "--sample-rate"):
        Frontend(rate, RATE, offset_hz, BANDWIDTH)
