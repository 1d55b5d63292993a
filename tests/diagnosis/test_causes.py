import re

import numpy as np
import pytest

import modem
from tests.diagnosis.captures import finding_for
from tests.diagnosis.cases import explain, interferer, sent_payload, with_flags
from tests.modem.air import DEFAULT, delayed, noise, pattern, rates, receive, through
from tools.diagnosis.causes import needed_snr_db


def figure(finding, words):
    return float(re.search(words + r" ±?([-+0-9.]+)", finding.text)[1])


@pytest.mark.parametrize(
    ("settings", "channel"),
    [
        ({"pilot": "superimposed"}, {"cfo_hz": 31e3}),
        ({"pilot": "superimposed", "pdr_db": 3.3, "pulse": "rrc"}, {"fading": "jakes", "max_doppler_hz": 3000}),
        ({"pilot": "superimposed", "pdr_db": 1, "pulse": "gaussian"}, {"fading": "static", "max_doppler_hz": 0}),
        ({"pdr_db": 8.7}, {"fading": "static"}),
        ({"pulse": "sinc", "pdr_db": -4}, {"clock_ppm": 90}),
        ({"pulse": "gaussian", "max_delay_s": 6e-6}, {"snr_db": 14}),
        ({"max_delay_s": 20e-6}, {"model": "veh-b"}),
        ({"guard_before": 5, "guard_after": 1}, {}),
    ],
)
def test_the_senders_flags_are_named(settings, channel):
    sender = modem.Waveform(**settings)
    finding = explain(through(sender, sent_payload(sender, 24), **channel)[777:], DEFAULT)
    advised = with_flags(DEFAULT, finding.text)
    assert (finding.cause, finding.snr_is_good) == ("flags", True)
    for name in ("pulse", "pilot", "max_delay_bins", "guard_rows"):
        assert getattr(advised, name) == getattr(sender, name)
    assert abs(10 * np.log10(advised.pilot_to_data_ratio / sender.pilot_to_data_ratio)) < 1


def test_flags_are_named_from_one_frame_with_i_and_q_swapped():
    sender = modem.Waveform(pilot="superimposed")
    samples = through(sender, pattern(sender, 1), model="awgn", cfo_hz=9e3).conj()
    assert explain(samples, DEFAULT).waveform == sender


def test_flags_that_decoded_nothing_are_not_advised():
    sender = modem.Waveform(pulse="sinc", modulation="64qam")
    finding = explain(through(sender, pattern(sender, 12), model="awgn", snr_db=3), DEFAULT)
    assert (finding.cause, finding.waveform) == ("snr", None)
    assert "another --pulse" in finding.text
    assert "64qam" in finding.text


def test_our_signal_is_not_blamed_on_another_modem():
    sender = modem.Waveform(max_delay_s=18e-6)
    assert "frames decode with --max-delay" in finding_for(through(sender, pattern(sender, 12)).tobytes()).text
    sender = modem.Waveform(grid="32x40")
    assert "check --grid" in finding_for(through(sender, pattern(sender, 12), model="awgn").tobytes()).text


def test_too_little_snr_is_measured():
    sender = modem.Waveform(modulation="16qam")
    samples = through(sender, pattern(sender, 24), model="awgn", snr_db=2)
    finding = explain(samples, DEFAULT, frames=receive(DEFAULT, samples[:16000]))
    assert (finding.cause, finding.snr_is_good) == ("snr", False)
    assert figure(finding, "it is") == pytest.approx(2, abs=1)
    assert "16qam at rate 1/2" in finding.text


@pytest.mark.parametrize("mode", [("bpsk", "1/2"), ("16qam", "3/4"), ("8qam", "none")])
def test_frames_begin_to_pass_near_the_snr_that_is_said_to_be_needed(mode):
    waveform = modem.Waveform(modulation=mode[0], code_rate=mode[1])
    below, above = (
        rates(waveform, ["turbo"], 8, model="awgn", snr_db=needed_snr_db(waveform) + step)["turbo"][1]
        for step in (-3.5, 3.5)
    )
    assert below > 0.5 > above


def test_doppler_is_measured_past_the_period_and_the_advice_holds_it():
    channel = {"fading": "jakes", "max_doppler_hz": 11000, "snr_db": 25}
    finding = explain(through(DEFAULT, pattern(DEFAULT, 24), **channel), DEFAULT)
    assert (finding.cause, finding.snr_is_good) == ("doppler", True)
    assert figure(finding, "is about") == pytest.approx(11000, rel=0.2)
    advised = with_flags(DEFAULT, finding.text)
    assert sum(frame.ok for frame in receive(advised, through(advised, pattern(advised, 12), **channel))) >= 10


@pytest.mark.parametrize("delay_s", [19e-6, 115e-6])
def test_delay_is_measured_past_the_guard_and_the_advice_holds_it(delay_s):
    paths = modem.Paths(np.array([0.75, 0.65j]), np.array([0, delay_s]), np.array([100, -150]))

    def link(waveform, frames):
        sent = np.pad(pattern(waveform, frames), (0, 500))
        return through(waveform, delayed(waveform, sent, paths)[: sent.size], model="awgn", snr_db=25)

    finding = explain(link(DEFAULT, 16), DEFAULT)
    assert (finding.cause, finding.snr_is_good) == ("delay", True)
    assert figure(finding, "come about") == pytest.approx(delay_s * 1e6, rel=0.1)
    advised = with_flags(DEFAULT, finding.text)
    assert sum(frame.ok for frame in receive(advised, link(advised, 6))) >= 5


@pytest.mark.parametrize(("kind", "words"), [("narrow", "near"), ("wide", "wide-band"), ("pulsed", "pulsed")])
def test_an_interferer_is_told_from_noise(kind, words):
    samples = through(DEFAULT, pattern(DEFAULT, 24), snr_db=25, fading="static")
    samples = samples + 2 * np.std(samples) * interferer(kind, samples.size, np.random.default_rng(1))
    finding = explain(samples, DEFAULT)
    assert (finding.cause, finding.snr_is_good) == ("interferer", True)
    assert words in finding.text


def test_no_cause_is_made_up_for_bodies_that_belong_to_other_frames():
    samples, others = pattern(DEFAULT, 8), pattern(DEFAULT, 8, first_frame=100)
    for start in DEFAULT.lead_samples + DEFAULT.frame_samples * np.arange(8):
        samples[start + 400 : start + 3900] = others[start + 400 : start + 3900]
    finding = explain(through(DEFAULT, samples, model="awgn", snr_db=25), DEFAULT)
    assert (finding.cause, finding.snr_is_good) == ("unclear", True)
    assert figure(finding, "SNR is") == pytest.approx(25, abs=1.5)


@pytest.mark.parametrize("samples", [noise(100_000), noise(10), np.zeros(50_000), np.full(50_000, np.nan), noise(0)])
def test_an_input_without_frames_gets_no_finding(samples):
    assert explain(samples, DEFAULT) is None
