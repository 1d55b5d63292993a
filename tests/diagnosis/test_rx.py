"""rx says why nothing decodes."""

import signal
import struct
import subprocess

import pytest
import zmq

import modem
from tests.diagnosis.captures import as_bytes, capture
from tests.modem.air import DEFAULT, pattern, through
from tests.support import Running, events, free_address, wait_until, zak
from tools.endpoints.sockets import open_socket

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


def rate_tag(rate_hz):
    """GNU Radio's header for a stream's first message, with one rx_rate tag."""
    tag = bytes(8) + b"\2\0\7rx_rate\4" + struct.pack(">d", rate_hz) + b"\2\0\3src"
    return struct.pack("<HBQQ", 0x5FF0, 1, 0, 1) + tag


@pytest.mark.parametrize(
    ("stored", "header", "line"),
    [
        (
            "ci16",
            b"",
            "the samples are ci16, not cf32; the signal does not fit the 960000 S/s that was assumed; frames decode "
            "once the sender converts them to complex float, with --sample-rate 2000000",
        ),
        (
            "cf32",
            rate_tag(8e6),
            "the signal does not fit the 8000000 S/s of the rx_rate tag (which a resampler leaves stale); frames "
            "decode with --sample-rate 2000000",
        ),
    ],
    ids=["type and rate", "stale tag"],
)
def test_a_socket_that_sends_a_few_misread_frames_and_falls_silent_is_explained(stored, header, line):
    address, raw = free_address(), as_bytes(capture(DEFAULT, 2e6, frames=8), stored)
    with open_socket(zmq.PUSH, address, bind=True) as sender, Running(*RX, "--in", f"gr-pull+{address}") as rx:
        wait_until(lambda: sender.poll(0, zmq.POLLOUT))
        sender.send(header + raw[: len(raw) // 8 * 8])
        assert rx.remark("no frame decodes").strip() == f"rx: no frame decodes: {line}"
        assert rx.finish(1, signal.SIGINT)["likely_cause"] == line
