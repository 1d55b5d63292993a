"""CP-OFDM against the textbook, Sionna's modulator and dense matrices."""

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from scipy.special import erfc

import modem
from modem.framing.slots import body_start
from modem.schemes.ofdm.channel import WIDEST_LEAK, heard
from modem.schemes.ofdm.equalizer import LeakageEqualizer
from modem.schemes.ofdm.estimator import gains_of_paths
from modem.schemes.ofdm.layout import OfdmLayout
from modem.schemes.ofdm.rays import OfdmRays
from modem.schemes.ofdm.scheme import OfdmScheme
from tests.modem.air import delayed, good, noise, pattern, rates, receive, through

PLAIN = modem.Waveform(scheme="ofdm", modulation="qpsk", code="ldpc")
FAST = modem.Waveform(scheme="ofdm", code="ldpc", modulation="16qam", pilot_spacing=4, pilot_period=1)
PATHS = modem.Paths(np.array([0.8, 0.5j]), np.array([0.2e-6, 2e-6]), np.array([3000.0, -2100.0]))


def one_frame(waveform):
    """Its layout, its (N, M) cells and its samples, with a silent preamble."""
    layout, scheme, symbols = OfdmLayout(waveform), OfdmScheme(waveform), noise(waveform.data_cells)
    samples = np.concatenate([scheme.send(symbols[None], np.zeros((1, 160))), scheme.flush()])
    return layout, layout.cells_of(symbols, layout.pilots), samples / layout.transmit_gain


@pytest.mark.parametrize("settings", [{}, {"preset": "ofdm"}, {"grid": "15x9", "prefix_s": 0}])
def test_the_body_is_what_sionna_modulates(settings):
    from sionna.phy.ofdm import OFDMModulator

    waveform = modem.Waveform(**{"scheme": "ofdm"} | settings)
    (_, cells, samples), m = one_frame(waveform), waveform.delay_bins
    grid = np.pad(cells, ((0, 0), (m - m // 2, m // 2)))  # Sionna has the carrier in the middle of its grid
    expected = OFDMModulator(round(waveform.prefix_s * waveform.sample_rate_hz))(grid).numpy()
    assert samples[body_start(waveform) :][: expected.size] == pytest.approx(expected, abs=1e-5)
    assert 0 <= 2 * waveform.body_bins - expected.size <= 1


@pytest.mark.parametrize(("modulation", "snr_db", "bits"), [("bpsk", 3, 1), ("qpsk", 7, 2)])
def test_uncoded_ofdm_meets_the_textbook_in_white_noise(modulation, snr_db, bits):
    waveform = modem.Waveform(scheme="ofdm", modulation=modulation, code_rate="none")
    found = rates(waveform, ["perfect", "wiener"], 100, model="awgn", snr_db=snr_db)
    textbook = 0.5 * erfc(np.sqrt(10 ** (snr_db / 10) / bits))
    assert found["perfect"][0] == pytest.approx(textbook, rel=0.04)
    assert found["perfect"][0] < found["wiener"][0] < 1.15 * textbook


def test_the_cell_gains_explain_the_sampled_channel():
    layout, cells, samples = one_frame(PLAIN)
    received = delayed(PLAIN, samples, PATHS).astype(np.complex64)
    got = OfdmRays(layout).sample(received, body_start(PLAIN), 2, 0.0, False).reshape(cells.shape)
    errors = [np.mean(np.abs(got - heard(gains_of_paths(layout, PATHS).band(q), cells)) ** 2) for q in (0, WIDEST_LEAK)]
    assert errors[0] == pytest.approx(gains_of_paths(layout, PATHS).leaked_power().mean(), rel=0.15)
    assert errors[1] < 0.05 * errors[0]


def test_the_leakage_equalizer_is_the_dense_mmse(monkeypatch):
    monkeypatch.setattr("modem.schemes.ofdm.equalizer.leak_reach", lambda *_: (3, 0.0))
    layout, shape = OfdmLayout(PLAIN), (48, 32)
    channel = gains_of_paths(layout, PATHS._replace(gains=5 * PATHS.gains))
    cells, means = noise(1536, 1).reshape(shape), noise(1536, 2).reshape(shape)
    variances = np.random.default_rng(1).uniform(0.05, 1, shape).astype(np.float32)
    symbols, errors = LeakageEqualizer(layout).solve(cells, channel, means, variances)
    for n in (0, 47):
        matrix = sum(np.eye(32, k=3 - i) * gains[n] for i, gains in enumerate(channel.band(3)))
        filters = np.linalg.solve(matrix * variances[n] @ matrix.conj().T + np.eye(32), matrix).conj().T
        precisions = np.diag(filters @ matrix).real
        assert symbols[n] == pytest.approx(means[n] + filters @ (cells[n] - matrix @ means[n]) / precisions, abs=2e-3)
        assert errors[n] == pytest.approx(1 / precisions - variances[n], rel=1e-2)


def test_turbo_recovers_the_frames_that_leakage_takes_from_one_tap():
    found = rates(FAST, ["wiener", "turbo"], 24, max_doppler_hz=6000, snr_db=22)
    assert found["wiener"][1] > 0.3
    assert found["turbo"][1] == 0


def test_the_estimate_learns_how_slow_and_short_the_channel_is():
    """On one still path it should average all 192 pilots, which is 23 dB."""
    waveform = modem.Waveform(scheme="ofdm", pilot_period=4)
    trial, still = modem.Trial(waveform, "wiener"), modem.Paths(np.ones(1), np.zeros(1), np.zeros(1))
    sent, variance = trial.send(0, 30), 2 * waveform.data_power / 10
    scores = trial.receive(sent + variance**0.5 * noise(sent.size), 0, variance, [still] * 30)
    assert -34 < 10 * np.log10(np.mean([score.nmse for score in scores])) < -28


@given(
    st.fixed_dictionaries(
        {
            "grid": st.tuples(st.integers(8, 70), st.integers(8, 40)),
            "doppler_period_hz": st.sampled_from([7500, 15e3, 30e3]),
            "prefix_s": st.floats(3e-6, 1e-5),
            "pilot_spacing": st.integers(1, 6),
            "pilot_period": st.integers(1, 5),
            "modulation": st.sampled_from(["bpsk", "qpsk", "16qam"]),
            "code": st.sampled_from(["conv", "ldpc"]),
        }
    ),
    st.floats(-0.08, 0.08),
    st.floats(-50, 50),
)
def test_any_accepted_ofdm_waveform_is_received_live(settings, carrier, clock_ppm):
    try:
        waveform = modem.Waveform(scheme="ofdm", **settings)
        waveform.require_streamable()
    except ValueError:
        reject()
    radio = {"cfo_hz": carrier * waveform.bandwidth_hz, "clock_ppm": clock_ppm}
    samples = through(waveform, pattern(waveform, 5), snr_db=35, max_doppler_hz=200, **radio)
    assert good(receive(waveform, samples)) == list(range(5))


def test_a_frame_reports_the_snr_its_cells_and_its_path():
    frames = receive(PLAIN, through(PLAIN, pattern(PLAIN, 40), model="awgn", snr_db=12, cfo_hz=9000))
    snr = sum(frame.signal_power for frame in frames) / sum(frame.noise_power for frame in frames)
    assert 10 * np.log10(snr) == pytest.approx(12, abs=0.3)
    delays_s, dopplers_hz, gains = frames[-1].response()
    delay, doppler = np.unravel_index(np.abs(gains).argmax(), gains.shape)
    assert (delays_s[delay], dopplers_hz[doppler], abs(gains[delay, doppler])) == pytest.approx((0, 0, 1), abs=0.07)
    assert (frames[-1].scheme, frames[-1].grid.shape) == ("ofdm", (32, 48))
    assert frames[-1].cfo_hz == pytest.approx(9000, abs=30)


@pytest.mark.parametrize(
    ("settings", "receiver", "remedy"),
    [
        ({}, "readoff", "wiener for one tap"),
        ({"pilot": "superimposed"}, "turbo", "set the pilot spacing"),
        ({"prefix_s": 4.17}, "turbo", "less than or equal to 1"),
        ({"prefix_s": 1e-3}, "turbo", "shorten it"),
        ({"pilot_spacing": 16}, "turbo", "lower the pilot spacing to 14"),
        ({"pilot_period": 48}, "turbo", "lower the pilot period to 47"),
        ({"pilot_period": 1, "pilot_spacing": 1}, "turbo", "every cell holds a pilot"),
    ],
)
def test_impossible_settings_name_the_remedy(settings, receiver, remedy):
    with pytest.raises(ValueError, match=remedy):
        modem.Receiver(modem.Waveform(scheme="ofdm", **settings), receiver)
