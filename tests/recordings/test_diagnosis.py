import numpy as np
import pytest
from scipy.signal import resample_poly

import modem
from tools.diagnosis.no_frame import diagnose, diagnose_samples

WAVEFORM = modem.Waveform()
COUNT = 79_760
NOISE = np.random.default_rng(2).standard_normal(2 * COUNT).view(complex)
TURNS = 2j * np.pi * np.arange(COUNT)


@pytest.fixture(scope="module")
def signal():
    return modem.Transmitter(WAVEFORM).send_pattern(20) + 0.01 * NOISE


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (np.zeros(COUNT), "silence"),
        (np.ones(COUNT), "DC"),
        (np.exp(TURNS / 8) + 0.1 * NOISE, "tone or narrow signal near 120000 Hz"),
        (NOISE.real * (1 + 1j), "real-valued audio"),
        (NOISE, "like noise"),
        (NOISE[:2000], "only 2000 samples"),
        (resample_poly(NOISE, 2, 1), "another modem"),
    ],
)
def test_other_signals(samples, words):
    assert words in diagnose_samples(samples, 960e3, WAVEFORM)


def test_wrong_rate_and_tuning(signal):
    wide = resample_poly(signal, 5, 2)[:COUNT] * np.exp(TURNS / 8) + 0.01 * NOISE + 0.3
    assert "--sample-rate near 2400000" in diagnose_samples(wide, 960e3, WAVEFORM)
    advice = diagnose_samples(wide, 2.4e6, WAVEFORM)
    assert float(advice.partition("--freq-offset")[2]) == pytest.approx(300e3, abs=8e3)


@pytest.mark.parametrize("claimed", ["cf32", "ci16", "ci8", "cu8"])
@pytest.mark.parametrize(
    ("actual", "dtype", "scale", "zero"),
    [("cf32", "<f4", 1, 0), ("ci16", "<i2", 2047, 0), ("ci8", "i1", 127, 0), ("cu8", "u1", 127, 128)],
)
def test_the_true_format_is_named(tmp_path, signal, claimed, actual, dtype, scale, zero):
    (signal.view(float) * scale + zero).astype(dtype).tofile(tmp_path / "x.bin")
    advice = diagnose(tmp_path / "x.bin", claimed, None, WAVEFORM)
    assert advice.partition("try --format ")[2] == ("" if claimed == actual else actual)
