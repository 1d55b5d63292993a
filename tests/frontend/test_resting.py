"""After a long clean stretch the front end measures seldom. A fault must still be met at once."""

from functools import cache

import numpy as np
import pytest

import modem
from tests.frontend.signals import BANDWIDTH, RATE, cleaned, error_db, heard, noise, tone, whole
from tools.frontend import Frontend

CLEAN_SAMPLES = 700_000
FRAME_SAMPLES = modem.Waveform().frame_samples
FAULTS = {
    "a strong tone": lambda clean: tone(len(clean), -133e3, 20),
    "a weak tone": lambda clean: tone(len(clean), 71e3, -15),
    "a DC level": lambda clean: 0.3j,
    "an image": lambda clean: 0.15j * clean.conj(),
}


@cache
def long_capture():
    return heard(modem.Waveform(), 200, cfo_hz=900)


def spoilt(name, start):
    clean = long_capture()
    return (clean + (np.arange(len(clean)) >= start) * FAULTS[name](clean)).astype(np.complex64)


@pytest.mark.parametrize("start", [CLEAN_SAMPLES, CLEAN_SAMPLES + 13_001])
@pytest.mark.parametrize("name", FAULTS)
def test_a_late_fault_is_gone_within_two_frames(name, start):
    clean, got = long_capture(), cleaned(spoilt(name, start))
    assert np.array_equal(got[: start - 10_000], clean[: start - 10_000])
    after = slice(start + 2 * FRAME_SAMPLES, start + 12 * FRAME_SAMPLES)
    assert error_db(got[after], clean[after]) < -25


@pytest.mark.parametrize("name", FAULTS)
def test_output_does_not_depend_on_the_cuts(name):
    samples = spoilt(name, CLEAN_SAMPLES) + np.complex64(0.5)
    pieces = np.split(samples, np.sort(np.random.default_rng(0).integers(0, len(samples), 60)))
    assert np.array_equal(*(whole(Frontend(RATE, RATE, 31e3, BANDWIDTH), *cut) for cut in ([samples], pieces)))


def test_a_late_nan_costs_only_itself():
    samples = noise(CLEAN_SAMPLES)
    damaged = samples.copy()
    damaged[-50_000], samples[-50_000] = np.nan, 0
    assert np.array_equal(cleaned(damaged), samples)


@pytest.mark.parametrize("channel", [{"model": "awgn"}, {"fading": "static", "max_doppler_hz": 0, "seed": 4}])
@pytest.mark.parametrize("preset", ["efficient", "ofdm"])
def test_a_weak_preamble_is_not_taken_for_dc(preset, channel):
    clean = heard(modem.Waveform(preset=preset), 60, **channel).astype(np.complex64)
    assert np.array_equal(cleaned(clean), clean)
