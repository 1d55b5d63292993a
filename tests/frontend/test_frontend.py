import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from tests.frontend.signals import BANDWIDTH, RATE, cleaned, error_db, good_frames, heard, noise, tone, whole
from tools.errors import UsageError
from tools.frontend import Frontend, Mixer, Resampler


def transmission(frames=40, **settings):
    waveform = modem.Waveform(**settings)
    samples = modem.Transmitter(waveform).send_pattern(frames)
    return samples + np.float32(np.sqrt(waveform.data_power * 1e-4)) * noise(len(samples))


@given(st.sampled_from([600e3, RATE, 2.4e6]), st.lists(st.integers(0, 60_000), max_size=6))
def test_output_does_not_depend_on_the_cuts(rate, cuts):
    clean = noise(60_000)
    samples = (clean + 0.1 * clean.conj() + 0.5 + tone(60_000, 70e3, 10, 3e3, rate)).astype(np.complex64)
    outputs = [whole(Frontend(rate, RATE, 31e3, BANDWIDTH), *np.split(samples, at)) for at in ([], sorted(cuts))]
    assert np.array_equal(*outputs)
    assert len(outputs[0]) == round(60_000 * RATE / rate)


@pytest.mark.parametrize("rate", [600e3, 1_000_001, 2.4e6, 20e6])
def test_a_tone_keeps_its_frequency_and_time(rate):
    sent = np.exp(2j * np.pi * 200e3 * np.arange(round(rate / 100)) / rate).astype(np.complex64)
    got = whole(Resampler(rate, RATE), Mixer(rate, 50e3).process(sent))
    assert error_db(got[500:9000], np.exp(2j * np.pi * 250e3 * np.arange(500, 9000) / RATE)) < -60


@pytest.mark.parametrize("cfo_hz", [0, 7500])  # 7.5 kHz puts a line of the pilot on DC
@pytest.mark.parametrize(
    "settings", [{"modulation": "64qam"}, {"modulation": "bpsk"}, {"pilot": "superimposed"}, {"pdr_db": -10}]
)
def test_a_clean_signal_passes_untouched(settings, cfo_hz):
    samples = Mixer(RATE, cfo_hz).process(transmission(**settings))
    assert np.array_equal(cleaned(samples), samples)


@pytest.mark.parametrize("gain", [1e-6, 32768])
def test_dc_and_image_go_from_the_first_frame_on(gain):
    clean = gain * transmission()
    got = cleaned(clean + 0.15j * clean.conj() + gain * (0.5 - 0.2j))
    wanted = (1 - 0.15**2) * clean
    assert error_db(got[:3988], wanted[:3988]) < -25
    assert error_db(got[-40_000:], wanted[-40_000:]) < -35


LEAD_INS = {
    "zeros": np.zeros(20_000),
    "zero bytes of cu8": np.full(8192, -5 - 5j),
    "noise with DC": 0.05 * noise(50_000) + 1,
    "a settling DC": 0.05 * noise(30_000) + 10 * np.exp(-np.arange(30_000) / 20_000),
    "a louder radio": 30 * (noise(45_000) + 0.3 * noise(45_000).conj() + 1),
    "a real signal": 10 * noise(37_000).real,
    "a carrier": tone(41_000, -90e3, 20),
}


@pytest.mark.parametrize(("dc", "image"), [(0, 0), (2 - 1j, 0.2j)])
@pytest.mark.parametrize("name", LEAD_INS)
def test_a_lead_in_leaves_no_trace(name, dc, image):
    waveform, lead_in = modem.Waveform(), LEAD_INS[name]
    clean = heard(waveform, 12, cfo_hz=900)
    got = cleaned(np.concatenate([lead_in, clean + image * clean.conj() + dc]))
    assert good_frames(got, waveform) >= 11
    assert np.mean(abs(got[-30_000:] - (1 - abs(image) ** 2) * clean[-30_000:]) ** 2) < 1e-3


def test_a_change_of_dc_and_image_in_mid_stream_costs_at_most_a_frame():
    waveform = modem.Waveform()
    clean = heard(waveform, 30, cfo_hz=900)
    late = np.arange(len(clean)) > 70_001
    frontend = Frontend(RATE, RATE, 0, BANDWIDTH)
    got = whole(frontend, np.where(late, clean - 0.15 * clean.conj() + 3j, clean + 0.15 * clean.conj() - 2))
    assert good_frames(got, waveform) >= 29
    assert frontend.balancer.image == pytest.approx(-0.15, abs=0.03)


@given(st.sampled_from([600e3, RATE, 1_000_001, 2.4e6, 20e6]), st.lists(st.integers(0, 50_000), max_size=5))
def test_a_drain_gives_every_sample_once_and_in_its_place(rate, cuts):
    bins = np.concatenate([np.zeros(40), noise(round(50_000 * BANDWIDTH / rate))])  # a sudden start is not in band
    samples = whole(Resampler(BANDWIDTH, rate), bins)[:50_000]
    frontend, got, taken = Frontend(rate, RATE, 0, BANDWIDTH), np.empty(0, np.complex64), 0
    settled = np.ones(round(50_000 * RATE / rate) + 1, bool)
    for piece in np.split(samples, sorted(cuts)):
        got = np.concatenate([got, frontend.process(piece), frontend.drain()])
        taken += len(piece)
        assert 0 <= len(got) - taken * RATE / rate + 1e-6 <= 1
        settled[max(0, len(got) - 16) : len(got)] = False
    wanted = whole(Resampler(rate, RATE), samples)
    assert not len(frontend.flush())
    assert abs(got[: len(wanted)] - wanted)[settled[: len(wanted)]].max() < 0.02


@pytest.mark.parametrize("rate", [RATE, 2.4e6])
def test_a_trickle_with_a_drain_after_each_piece_loses_no_frame(rate):
    waveform = modem.Waveform()
    clean = whole(Resampler(RATE, rate), heard(waveform, 10))
    samples = clean + 0.1 * clean.conj() + 0.5 + tone(len(clean), 50e3, 15, 2e3, rate)
    frontend = Frontend(rate, RATE, 0, BANDWIDTH)
    got = [part for piece in np.array_split(samples, 37) for part in (frontend.process(piece), frontend.drain())]
    assert good_frames(np.concatenate(got), waveform) == 10


def test_no_sample_is_held_for_longer_than_20_ms():
    frontend, given = Frontend(2.4e6, RATE, 0, BANDWIDTH), 0
    for pieces, piece in enumerate(noise(480_000).reshape(-1, 1200), 1):
        given += len(frontend.process(piece))
        assert pieces * 1200 / 2.4e6 - given / RATE < 0.02


def test_nan_and_infinity_cost_only_themselves():
    clean = transmission()
    damaged, places = clean + 0.5, [5, 9000, 20_000, 30_000]
    damaged[places] = [np.nan, np.inf, complex(0, -np.inf), 3e38]
    got = cleaned(damaged)
    assert abs(got[places]).max() < 0.005  # 0, but for the error of the DC estimate
    assert error_db(np.delete(got, places), np.delete(clean, places)) < -40


@pytest.mark.parametrize(("rate", "offset_hz"), [(599e3, 0), (48e3, 0), (2.4, 0), (1e12, 0), (2.4e6, 433.92e6)])
def test_impossible_tuning_is_refused(rate, offset_hz):
    with pytest.raises(UsageError, match="--freq-offset" if offset_hz else "--sample-rate"):
        Frontend(rate, RATE, offset_hz, BANDWIDTH)
