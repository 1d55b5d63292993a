"""rx says why nothing decodes."""

import signal
import subprocess

import pytest

import modem
from tests.modem.air import DEFAULT, pattern, through
from tests.support import Running, events, zak

RX = ("rx", "--codec", "native", "--receiver", "wiener")


@pytest.mark.parametrize(
    ("sent", "snr_db", "status", "words"),
    [
        (
            {"pilot": "superimposed"},
            22,
            1,
            "every frame failed: the sender's waveform differs; frames decode with --pilot",
        ),
        ({"pulse": "gaussian"}, 22, 1, "--pulse gaussian"),
        ({}, 1, 0, "too little SNR"),
    ],
)
def test_a_finite_run_without_a_good_frame_fails_unless_the_snr_is_low(tmp_path, sent, snr_db, status, words):
    waveform = modem.Waveform(**sent)
    through(waveform, pattern(waveform, 30), model="awgn", snr_db=snr_db).tofile(tmp_path / "take.cf32")
    done = zak(*RX, "--in", tmp_path / "take.cf32", "--json")
    result = events(done.stdout)[-1]
    assert (done.returncode, result["frames_ok"]) == (status, 0)
    assert done.stderr.count(words) == 1
    assert result["likely_cause"] in done.stderr


def test_an_endless_input_is_explained_while_it_runs_and_the_cause_ends_with_the_trouble():
    waveform = modem.Waveform(pdr_db=8)
    with Running(*RX, "--in", "-", stdin=subprocess.PIPE) as rx:
        rx.process.stdin.write(through(waveform, pattern(waveform, 200, last=False), snr_db=22).tobytes())
        rx.process.stdin.flush()
        assert "--pdr 8" in rx.remark("no frame decodes")
        rx.status(lambda status: status["likely_cause"])
        rx.process.stdin.write(through(DEFAULT, pattern(DEFAULT, 5), snr_db=30).tobytes())
        rx.process.stdin.flush()
        assert rx.status(lambda status: status["frames_ok"] == 5)["likely_cause"] is None
        rx.finish(signal=signal.SIGINT)
