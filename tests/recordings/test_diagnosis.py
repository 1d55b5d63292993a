"""Recordings that give no frame: what is measured in them, and the format that is advised."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from tests.diagnosis.captures import AS_ASSUMED, STORED, as_bytes, capture, finding_for, good_frames
from tools.diagnosis import Inquiry, Origins
from tools.endpoints.recordings.formats import parse_format

COUNT = 79_760
NOISE = np.random.default_rng(2).standard_normal(2 * COUNT).view(complex)
TURNS = 2j * np.pi * np.arange(COUNT)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (np.zeros(COUNT), "silence"),
        (np.ones(COUNT), "DC"),
        (np.exp(TURNS / 8) + 0.1 * NOISE, "tone or narrow signal near 120000 Hz"),
        (NOISE.real * (1 + 1j), "real-valued audio"),
        (NOISE, "like noise"),
        (NOISE + 30, "like noise"),
        (NOISE[:2000], "only 2000 samples"),
        (np.full(COUNT, np.nan), "NaN"),
        (resample_poly(NOISE, 2, 1), "another modem"),
        (resample_poly(NOISE, 5, 1)[:COUNT] * np.exp(TURNS / 4) + 0.05 * NOISE, "kHz wide at +240 kHz"),
    ],
)
def test_other_signals_are_described_and_get_no_flag(samples, words):
    finding = finding_for(samples.astype(np.complex64).tobytes())
    assert words in finding.text
    assert "--" not in finding.text


@pytest.mark.parametrize(
    ("actual", "claimed"),
    [(actual, claimed) for actual in STORED for claimed in STORED if actual != claimed] + [("ci16", "cf64")],
)
def test_the_format_that_is_advised_decodes(tmp_path, actual, claimed):
    (tmp_path / "x.bin").write_bytes(raw := as_bytes(capture(frames=6), actual))
    taken = AS_ASSUMED._replace(format=parse_format(claimed))
    advice = Inquiry(taken, Origins()).examine_file(str(tmp_path / "x.bin"), claimed).text
    assert advice.endswith(f"frames decode with --format {actual}")
    assert good_frames(raw, taken, advice) == 6


def test_a_format_that_decodes_nothing_is_not_advised():
    finding = finding_for(as_bytes(resample_poly(NOISE, 2, 1), "ci16"))
    assert "look more like ci16 than cf32" in finding.text
    assert "--" not in finding.text
