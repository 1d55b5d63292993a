"""The daemons on files and pipes."""

import json
import random
import subprocess
from pathlib import Path

import numpy as np
import pytest

from modem import Waveform
from tests.support import Running, command, events, summary, zak

NATIVE = ("--codec", "native")
FRAME_BYTES = 187


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """Forty frames of payload, and their recording."""
    folder = tmp_path_factory.mktemp("sent")
    data = random.Random(1).randbytes(40 * FRAME_BYTES)
    (folder / "data").write_bytes(data)
    assert summary("tx", *NATIVE, "--payload", folder / "data", "--out", folder / "tx.sigmf-meta")["frames"] == 40
    return data, folder / "tx.sigmf-meta"


@pytest.mark.parametrize("data", [b"", b"x"])
def test_the_smallest_files_arrive_through_pipes(data):
    samples = zak("tx", *NATIVE, "--payload", "-", "--out", "-", input=data, text=False).stdout
    done = zak("rx", *NATIVE, "--in", "-", "--payload-out", "-", "--json", input=samples, text=False)
    assert (done.returncode, done.stdout) == (0, data)
    assert events(done.stderr)[-1]["payload_complete"]


def test_a_file_arrives_through_chan_and_found_frames_lie_on_the_sent_marks(sent, tmp_path):
    data, recording = sent
    relayed = summary("chan", "--in", recording, "--out", "y.sigmf-meta", "--model", "awgn", "--snr", 35, cwd=tmp_path)
    flags = ("--payload-out", "got", "--annotate", "z.sigmf-meta", "--workers", 2, "--receiver", "paths")
    result = summary("rx", *NATIVE, "--in", "y.sigmf-meta", *flags, cwd=tmp_path)
    assert (tmp_path / "got").read_bytes() == data
    assert relayed["snr_db"] == pytest.approx(35, abs=0.1)
    assert result["coded_ber"] is None
    assert max(result["paths"], key=lambda path: path["gain_db"])["gain_db"] == pytest.approx(0, abs=0.5)
    marks, found = (
        [note["core:sample_start"] for note in json.loads(path.read_text())["annotations"]]
        for path in (recording, tmp_path / "z.sigmf-meta")
    )
    assert found == pytest.approx(marks, abs=2)


def test_missing_frames_are_counted_and_their_bytes_named(sent, tmp_path):
    data, recording = sent
    marks = [note["core:sample_start"] for note in json.loads(recording.read_text())["annotations"]]
    samples = np.fromfile(recording.with_suffix(".sigmf-data"), np.complex64)
    np.concatenate([samples[: marks[10]], samples[marks[13] : marks[30]]]).tofile(tmp_path / "cut.cf32")
    result = summary("rx", *NATIVE, "--in", "cut.cf32", "--payload-out", "got", status=1, cwd=tmp_path)
    assert (result["frames_ok"], result["frames_lost"], result["fer"]) == (27, 3, 0.1)
    assert result["missing_ranges"] == [[1870, 2431], [5610, None]]
    assert (tmp_path / "got").read_bytes() == data[:1870] + bytes(561) + data[2431:5610]


def test_a_second_run_whose_numbers_lie_ahead_follows_the_first(sent, tmp_path):
    data, recording = sent
    first = np.fromfile(recording.with_suffix(".sigmf-data"), np.complex64)[: round(10.5 * Waveform().frame_samples)]
    second = zak("tx", *NATIVE, "--payload", "-", "--first-frame", 1000, "--out", "-", input=data[::-4], text=False)
    (tmp_path / "two.cf32").write_bytes(first.tobytes() + second.stdout)
    done = zak("rx", *NATIVE, "--in", "two.cf32", "--payload-out", "got", "--json", cwd=tmp_path)
    keys = ("runs", "frames_lost", "runs_without_start", "runs_without_end", "missing_ranges")
    assert [events(done.stdout)[-1][key] for key in keys] == [2, 0, 0, 1, [[1870, None]]]
    assert (done.returncode, (tmp_path / "got").read_bytes()) == (1, data[:1870] + data[::-4])
    assert "the end of run 1 never came" in done.stderr


def test_a_drifting_tone_is_reported_once(sent, tmp_path):
    samples = np.fromfile(sent[1].with_suffix(".sigmf-data"), np.complex64)
    time_s = np.arange(len(samples)) / 960e3
    tone = 2 * samples.std() * np.exp(2j * np.pi * (-70e3 + 2e3 * time_s) * time_s)
    (samples + tone).astype(np.complex64).tofile(tmp_path / "x.cf32")
    done = zak("rx", *NATIVE, "--in", tmp_path / "x.cf32", "--json")
    (reported,) = events(done.stdout)[-1]["tones"]
    assert reported["frequency_hz"] == pytest.approx(-70e3 + 4e3 * time_s[-1], abs=200)
    assert reported["level_db"] == pytest.approx(6, abs=1.5)
    assert done.stderr.count("a tone at") == 1


def test_rx_stops_after_the_frames_asked_for(sent, tmp_path):
    assert summary("rx", *NATIVE, "--in", sent[1], "--frames", 7, "--payload-out", tmp_path / "got")["frames_ok"] == 7
    again = zak("rx", *NATIVE, "--in", sent[1], "--payload-out", tmp_path / "got")
    assert (again.returncode, (tmp_path / "got").read_bytes()) == (2, sent[0][: 7 * FRAME_BYTES])


def test_chan_measures_the_power_of_foreign_samples_and_rx_finds_no_frame_there(tmp_path):
    tone = (3 * np.exp(0.1j * np.arange(100_000))).astype(np.complex64)
    tone.tofile(tmp_path / "x.cf32")
    done = zak("chan", "--in", "x.cf32", "--out", "y.cf32", "--model", "awgn", "--snr", 10, "--seed", 1, cwd=tmp_path)
    assert "measured" in done.stderr
    noise = np.fromfile(tmp_path / "y.cf32", np.complex64) - tone
    assert np.var(noise) / 2 == pytest.approx(9 / 10, rel=0.02)  # the SNR counts half the band
    assert summary("rx", *NATIVE, "--in", tmp_path / "y.cf32", status=1)["fer"] is None


def test_a_wrong_format_that_fails_every_frame_is_named(tmp_path):
    summary("tx", *NATIVE, "--frames", 20, "--out", tmp_path / "x.cu8")
    done = zak("rx", *NATIVE, "--in", tmp_path / "x.cu8", "--format", "ci8")
    assert done.returncode == 1
    assert "--format cu8" in done.stderr


def test_a_closed_pipe_ends_an_endless_tx():
    with subprocess.Popen(command("tx", *NATIVE, "--out", "-", "--json"), stdout=-1, stderr=-1) as tx:
        assert len(tx.stdout.read(1000)) == 1000
        tx.stdout.close()
        assert events(tx.stderr.read())[-1]["event"] == "summary"
    assert tx.returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_one_clear_line(sent):
    for argv in (("tx", "--out"), ("rx", "--in", sent[1], "--payload-out")):
        done = zak(*argv, "/dev/full", *NATIVE)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert "No space left" in done.stderr


def test_a_recording_cut_by_kill_still_decodes(sent, tmp_path):
    samples = sent[1].with_suffix(".sigmf-data").read_bytes()
    with Running("rx", *NATIVE, "--in", "-", "--record", tmp_path / "cut.sigmf-meta", stdin=subprocess.PIPE) as rx:
        rx.process.stdin.write(samples)
        rx.process.stdin.flush()
        rx.status(lambda status: status["frames_ok"] == 40)
    assert summary("rx", *NATIVE, "--in", tmp_path / "cut.sigmf-meta")["frames_ok"] == 40
