import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import modem
from modem.pulses import PULSES
from modem.schemes.zak.estimators import wiener
from tests.modem.air import DEFAULT, good, pattern, rates, receive, through


def test_receivers_rank_as_an_independent_model_measured():
    found = rates(DEFAULT, ["readoff", "perfect", "wiener", "turbo"], 1500, snr_db=14)
    assert found["readoff"][0] == pytest.approx(0.0528, rel=0.08)
    assert found["perfect"][0] == pytest.approx(0.0348, rel=0.1)
    assert found["wiener"][0] < 1.08 * found["perfect"][0]  # 0.3 dB on this slope
    assert found["turbo"][1] < 0.015 < found["wiener"][1] < found["readoff"][1]


def test_wiener_has_no_floor():
    found = rates(DEFAULT, ["readoff", "wiener"], 600, snr_db=30)
    assert found["readoff"][0] == pytest.approx(0.00203, rel=0.15)
    assert found["wiener"][0] < 3e-5


@pytest.mark.parametrize(
    ("waveform", "channel"),
    [
        *(({"pulse": pulse}, {}) for pulse in ("sinc", "rrc", "gaussian")),
        ({}, {"fading": "jakes", "max_doppler_hz": 3000}),
        ({}, {"max_doppler_hz": 0}),
        ({"max_delay_s": 5e-6}, {"model": "etu", "max_doppler_hz": 3000}),
        # Late data spills into the guard before the pilot, where it once passed for early paths.
        ({"max_delay_s": 20e-6}, {"model": "veh-b"}),
        ({"max_delay_s": 20e-6}, {"model": "veh-b", "max_doppler_hz": 3000}),
    ],
    ids=str,
)
def test_wiener_is_no_worse_than_readoff(waveform, channel):
    found = rates(modem.Waveform(**waveform), ["readoff", "wiener"], 64, snr_db=20, **channel)
    assert found["wiener"][0] < found["readoff"][0]


def test_forgetting_doppler_bases_changes_no_result(monkeypatch):
    sent = pattern(DEFAULT, 6)
    samples = np.concatenate([through(DEFAULT, sent, max_doppler_hz=hz, snr_db=12) for hz in (100, 3000, 6000, 100)])
    kept = receive(DEFAULT, samples)
    monkeypatch.setattr(wiener, "_MOST_BASIS_BYTES", 0)
    forgotten = receive(DEFAULT, samples)
    assert len(kept) == 24
    assert [(f.passes, f.llrs.tobytes()) for f in forgotten] == [(f.passes, f.llrs.tobytes()) for f in kept]


def test_superimposed_pilot_carries_more_with_lower_peaks():
    waveform = modem.Waveform(pilot="superimposed")
    assert DEFAULT.payload_bits_per_second >= 360e3
    assert waveform.payload_bits_per_second >= 530e3
    assert rates(waveform, ["turbo"], 500, snr_db=16.5)["turbo"][1] <= 0.01
    embedded, superimposed = (np.abs(pattern(each, 50)) ** 2 for each in (DEFAULT, waveform))
    assert max(embedded.max(), superimposed.max()) < 1
    assert np.quantile(embedded / embedded.mean(), 0.999) > 2 * np.quantile(superimposed / superimposed.mean(), 0.999)


@pytest.mark.parametrize(
    ("waveform", "receiver", "remedy"),
    [
        ({"pilot": "superimposed"}, "readoff", "turbo"),
        ({"pilot": "exclusive"}, "turbo", "for sweeps"),
        ({}, "perfect", "for sweeps"),
        ({"grid": "12x14"}, "turbo", "larger grid"),
        ({"grid": "8x48"}, "turbo", "no room for data"),
        ({"grid": "1024x512"}, "turbo", "at most 65536"),
        ({"max_delay_s": 0.1}, "turbo", "lower the max delay"),
    ],
)
def test_impossible_settings_name_the_remedy(waveform, receiver, remedy):
    with pytest.raises(ValueError, match=remedy):
        modem.Receiver(modem.Waveform(**waveform), receiver)


@given(
    st.fixed_dictionaries(
        {
            "grid": st.tuples(st.integers(4, 40), st.integers(8, 40)),
            "pulse": st.sampled_from(["gs", "gaussian"]),
            "pilot": st.sampled_from(["embedded", "superimposed"]),
            "modulation": st.sampled_from(["bpsk", "qpsk"]),
            "code_rate": st.sampled_from(["1/2", "2/3", "3/4", "none"]),
            "max_delay_s": st.floats(1e-6, 1e-5),
        }
    )
)
def test_any_accepted_waveform_is_received(settings):
    try:
        waveform = modem.Waveform(**settings)
    except ValueError:
        reject()
    found = rates(waveform, ["turbo", "perfect"], 8, model="awgn", snr_db=25)
    assert found["perfect"][1] == 0
    assert found["turbo"][0] < 0.2
    # A superimposed pilot needs enough cells to average the data out.
    drowns_its_pilot = waveform.pilot == "superimposed" and waveform.cells < 256
    assert found["turbo"][1] == 0 or drowns_its_pilot


@pytest.mark.parametrize("axis", ["delay_shape", "doppler_shape"])
@pytest.mark.parametrize("pulse", ["gs", "gaussian", "rrc"])
def test_a_pulse_is_received_out_to_the_limits_of_its_shape(pulse, axis):
    for shape in PULSES[pulse].shape_limits:
        waveform = modem.Waveform(pulse=pulse, **{axis: shape})
        assert good(receive(waveform, through(waveform, pattern(waveform, 4), snr_db=40))) == [0, 1, 2, 3]


def test_turbo_works_off_the_error_that_a_clipped_pilot_leaves_in_the_estimate(monkeypatch):
    samples = through(DEFAULT, pattern(DEFAULT, 250), snr_db=15, fading="jakes")
    clipped = samples * np.minimum(1, 0.3 * samples.std() / np.abs(samples))
    found = len(good(receive(DEFAULT, clipped)))
    monkeypatch.setattr("modem.detector._FAINT_MARGIN", np.inf)
    monkeypatch.setattr("modem.schemes.zak.scheme._LOOSE_SHAPES", 0)  # so that only some passes refine
    assert found > 1.5 * len(good(receive(DEFAULT, clipped))) > 0
