"""A radio's capture, imitated with SciPy, through the real commands."""

import json

import numpy as np
import pytest
import sigmf
from scipy.signal import resample_poly

import modem
from tests.support import Running, summary, wait_until, zak

WAVEFORM = modem.Waveform()
PAYLOAD = np.random.default_rng(3).bytes(40 * WAVEFORM.payload_bytes)
NATIVE = ("--codec", "native")


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """2.4 MS/s, 300 kHz off centre, 12 kHz and 30 ppm off, with DC, an image, and half a frame at each end."""
    size, half = WAVEFORM.payload_bytes, WAVEFORM.frame_samples // 2
    payloads = [b"", *(PAYLOAD[start : start + size] for start in range(0, len(PAYLOAD), size)), b""]
    sent = modem.Transmitter(WAVEFORM).send(payloads)[half:-half]
    fine = resample_poly(sent, 20, 1)
    wide = np.interp(np.arange(0, len(fine) - 1, 8 / (1 + 30e-6)), np.arange(len(fine)), fine)
    wide *= 0.7 * np.exp(2j * np.pi * 312e3 / 2.4e6 * np.arange(len(wide)))
    wide += (
        0.08j * wide.conj()
        + 0.15
        - 0.1j
        + 0.005 * np.random.default_rng(4).standard_normal(2 * len(wide)).view(complex)
    )
    path = tmp_path_factory.mktemp("capture") / "g001_433.92M_2400k.cu8"
    np.rint(127.5 + 127.5 * wide.view(float)).astype(np.uint8).tofile(path)
    return path


def test_rx_decodes_and_annotates_it(capture, tmp_path):
    outputs = ("--payload-out", tmp_path / "out", "--annotate", copy := tmp_path / "copy.sigmf-meta")
    done = zak("rx", *NATIVE, "--in", capture, "--freq-offset", 300e3, *outputs)
    assert (tmp_path / "out").read_bytes() == PAYLOAD, done.stderr
    sigmf.fromfile(str(copy)).validate()
    starts = [note["core:sample_start"] for note in json.loads(copy.read_text())["annotations"]]
    wanted = 2.5 * (WAVEFORM.lead_samples + WAVEFORM.frame_samples * np.arange(0.5, 40))
    np.testing.assert_allclose(starts[:40], wanted, atol=25)


def test_inspect_finds_the_signal_unaided(capture, tmp_path):
    facts = summary("inspect", capture, "--plot", tmp_path / "x.png")
    assert (facts["format"], facts["sample_rate"], facts["samples"]) == ("cu8", 2.4e6, capture.stat().st_size // 2)
    assert (facts["frames_ok"], facts["clipped_samples"], facts["swapped_iq"]) == (40, 0, False)
    assert facts["cfo_hz"] == pytest.approx(312e3, abs=200)
    assert facts["occupied_bandwidth_hz"] == pytest.approx(480e3, rel=0.04)
    assert facts["dc_dbfs"] == pytest.approx(-14.9, abs=0.2)
    assert facts["image_db"] == pytest.approx(-21.9, abs=1.5)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_counts_clipping_in_a_pipe_and_names_a_tone():
    pairs = np.rint(2200 * np.exp(0.7j * np.arange(50_000))).view(float).clip(-2048, 2047).astype("<i2")
    done = zak("inspect", "-", "--format", "ci16", "--json", input=pairs.tobytes(), text=False)
    facts = json.loads(done.stdout)
    assert facts["clipped_samples"] == np.isin(pairs, [-2048, 2047]).sum()
    assert (done.returncode, facts["frames_found"]) == (1, 0)
    assert "tone" in facts["likely_cause"]


def test_rx_says_where_the_signal_is(capture):
    done = zak("rx", *NATIVE, "--in", capture)
    assert done.returncode == 1
    assert "--freq-offset 31" in done.stderr


def test_a_wrong_format_is_named_though_the_sync_words_survive_it(tmp_path):
    sent = modem.Transmitter(WAVEFORM).send_pattern(30)
    np.rint(127.5 + 127.5 * sent.view(np.float32)).astype(np.uint8).tofile(tmp_path / "x.cs8")
    assert "frames decode with --format cu8" in zak("inspect", tmp_path / "x.cs8").stdout


def test_a_recording_cut_by_kill_9_decodes(tmp_path):
    meta, data = tmp_path / "x.sigmf-meta", tmp_path / "x.sigmf-data"
    with Running("tx", *NATIVE, "--out", meta):
        wait_until(lambda: data.exists() and data.stat().st_size > 3e6)
    result = summary("rx", *NATIVE, "--in", meta, "--frames", 50)
    assert (result["frames_ok"], result["coded_ber"]) == (50, 0)
