"""A rate, offset or format is advised only once it has decoded a frame, and following the advice decodes them all."""

import re

import numpy as np
import pytest

import modem
from tests.diagnosis.captures import AS_ASSUMED, as_bytes, capture, finding_for, good_frames, read
from tests.diagnosis.cases import band_noise
from tests.modem.air import DEFAULT, noise
from tools.diagnosis import Excerpt, FormatOrigin, Origins, SignalFinder, sync_words
from tools.endpoints.recordings.formats import parse_format

FRAMES = 8
WIDE = AS_ASSUMED._replace(rate_hz=2.4e6)


def advised(finding, flag):
    return [float(value) for value in re.findall(rf"--{flag} ([^\s;]+)", finding.text)]


def followed(samples, taken=AS_ASSUMED, stored="cf32"):
    """The finding, after a check that its advice decodes every frame."""
    finding = finding_for(raw := as_bytes(samples, stored), taken)
    assert finding.cause == "tuning", finding.text
    assert good_frames(raw, taken, finding.text) == FRAMES
    return finding


@pytest.mark.parametrize("rate_hz", [0.65e6, 0.962e6, 1e6, 1.234567e6, 1.92e6, 2e6, 2.048e6, 2.5e6, 4e6, 10e6])
def test_an_unnamed_rate_is_measured(rate_hz):
    finding = followed(capture(DEFAULT, rate_hz, frames=FRAMES))
    assert advised(finding, "sample-rate") == [1_234_600 if rate_hz == 1.234567e6 else rate_hz]
    assert finding.text.count("--") == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"max_delay_s": 6e-6},  # its frames are 0.1 % longer, as the default's would be at a rate that much higher
        {"pulse": "gaussian", "pdr_db": 3},
        {"pulse": "sinc", "pilot": "superimposed", "max_delay_s": 16e-6},  # its power has no lines
        {"scheme": "ofdm"},
        {"preset": "ofdm"},
    ],
)
def test_another_waveform_at_an_unnamed_rate(settings):
    assert advised(followed(capture(modem.Waveform(**settings), 2.5e6, frames=FRAMES)), "sample-rate") == [2.5e6]


def test_format_rate_and_offset_wrong_together_with_i_and_q_swapped():
    finding = followed(capture(DEFAULT, 3.2e6, 750e3, FRAMES, model="veh-a").conj(), stored="cu8")
    assert finding.text.endswith("frames decode with --format cu8 --sample-rate 3200000 --freq-offset -750000")


def test_an_offset_that_was_given_wrongly_is_taken_back():
    finding = followed(capture(DEFAULT, 2.4e6, frames=FRAMES), WIDE._replace(freq_offset_hz=700e3))
    assert advised(finding, "freq-offset") == [0]


@pytest.mark.parametrize(("centre_hz", "width_hz", "level"), [(-500e3, 200e3, 3), (-400e3, 860e3, 1.3)])
def test_a_signal_is_found_beside_a_stronger_neighbour_or_joined_to_one(centre_hz, width_hz, level):
    samples = capture(DEFAULT, 2.4e6, 300e3, FRAMES)
    neighbour = level * samples.std() * band_noise(samples.size, centre_hz / 2.4e6, width_hz / 2.4e6)
    assert advised(followed(samples + neighbour, WIDE), "freq-offset") == [300e3]


def test_each_of_two_signals_that_touch_is_advised():
    other = modem.Waveform(pilot="superimposed")
    raw = as_bytes(
        capture(DEFAULT, 2e6, 220e3, FRAMES) + 0.8 * np.roll(capture(other, 2e6, -300e3, FRAMES), 20), "cf32"
    )
    first, second = sorted(finding_for(raw).text.split("another signal"), key=lambda advice: "--pilot" in advice)
    assert "--freq-offset 220000" in first
    assert "--freq-offset -300000 --pilot superimposed" in second
    assert [good_frames(raw, AS_ASSUMED, advice) for advice in (first, second)] == [FRAMES, FRAMES]


def test_one_frame_is_enough():
    raw = as_bytes(capture(DEFAULT, 1.7e6, 200e3, frames=1), "cf32")
    assert good_frames(raw, AS_ASSUMED, finding_for(raw).text) == 1


def test_a_signal_that_decodes_nowhere_is_measured_and_no_flag_for_it_is_advised():
    finding = finding_for(as_bytes(capture(modem.Waveform(modulation="64qam"), 2e6, 400e3, FRAMES, 4), "cf32"))
    assert "at +400 kHz, as if at 2 MS/s" in finding.text
    assert "too little SNR" in finding.text
    assert not re.search("--(sample-rate|freq-offset|format)", finding.text)


@pytest.mark.parametrize("settings", [{"scheme": "ofdm"}, {"preset": "ofdm"}])
def test_too_little_snr_is_named_under_another_scheme(settings):
    waveform = modem.Waveform(**settings)
    raw = as_bytes(capture(waveform, frames=10, snr_db=-3), "cf32")
    assert finding_for(raw, AS_ASSUMED._replace(waveform=waveform)).cause == "snr"


def test_flags_that_stand_against_the_senders_defaults_are_taken_back():
    raw, taken = as_bytes(capture(frames=3), "cf32"), AS_ASSUMED._replace(waveform=modem.Waveform(preset="ofdm"))
    assert good_frames(raw, taken, finding_for(raw, taken).text) == 3


def test_a_header_that_misstates_the_format_is_not_answered_with_a_flag_that_it_overrides():
    finding = finding_for(as_bytes(capture(frames=3), "ci16"), origins=Origins(format=FormatOrigin.HEADER))
    assert (
        finding.text == "the samples are ci16, not cf32; frames decode once the recording's header or metadata says so"
    )


@pytest.mark.parametrize("first", [1, 2, 3])
def test_an_excerpt_may_start_inside_a_sample_of_the_true_format(first):
    taken = AS_ASSUMED._replace(format=parse_format("ci8"))
    finder = SignalFinder(taken)
    finder.search(Excerpt(read(as_bytes(capture(frames=3), "cf32"), taken.format)[first:], taken.format, first))
    assert finder.signals == [AS_ASSUMED]


@pytest.mark.parametrize("level", [1.5, 1.7, 1.9, 2.1])  # at one of these, a cut runs through the ripple of its top
def test_noise_is_not_searched_and_a_foreign_signal_only_once(monkeypatch, level):
    searches, search = [], sync_words._search
    monkeypatch.setattr(sync_words, "_search", lambda *given: searches.append(1) or search(*given))
    finder = SignalFinder(AS_ASSUMED)
    finder.search(Excerpt(noise(200_000)))
    assert not searches
    counts = []
    for seed in range(3):
        finder.search(
            Excerpt((noise(200_000, seed) + level * band_noise(200_000, 0.2, 0.3, seed + 9)).astype(np.complex64))
        )
        counts.append(len(searches))
    assert 0 < counts[0] == counts[2]
