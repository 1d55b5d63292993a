"""Typed packets through the modem and the daemons."""

import argparse
import random
import signal
import socket
import subprocess

import numpy as np
import pytest

import modem
from modem.codes.table import load_code
from tests.support import TIMEOUT_S, Running, command, events, free_port, summary
from tests.traffic.packets import Kept, packed_datagrams
from tools.daemons.settings import chosen_codec
from tools.endpoints.recordings import open_source
from tools.payloads.base import Place
from tools.payloads.packer import Protection
from tools.payloads.unpacker import Unpacker

NATIVE = ("--codec", "native")


@pytest.mark.parametrize("settings", [{"preset": "efficient"}, {"preset": "ofdm"}, {"code": "ldpc"}, {"grid": "16x24"}])
def test_every_waveform_carries_them_and_a_wiped_frame_is_rebuilt(settings):
    waveform, unpacker = modem.Waveform(**settings), Unpacker(Kept(), pytest.fail)
    sent = [random.Random(size).randbytes(size) for size in (0, 3 * waveform.payload_bytes, 1)]
    transmitter, receiver = modem.Transmitter(waveform), modem.Receiver(waveform)
    bodies = packed_datagrams(sent, waveform.payload_bytes - 6, Protection(0.1, 100))
    samples = np.concatenate([transmitter.send_typed(bodies, last=True), transmitter.flush()])
    samples[waveform.lead_samples + 2 * waveform.frame_samples :][: waveform.frame_samples] = 0
    for frame in receiver.process(samples) + receiver.flush():
        assert frame.payload == b""
        unpacker.take(frame, Place(1, 0) if frame.ok else None)
    assert (unpacker.sink.datagrams, unpacker.traffic.frames_repaired) == (sent, 1)


def test_a_file_outlasts_a_cut_in_its_recording(tmp_path):
    (tmp_path / "in").write_bytes(data := random.randbytes(30_000))
    summary("tx", *NATIVE, "--payload", "in", "--repair", 15, "--out", "x.cf32", cwd=tmp_path)
    np.delete(np.fromfile(tmp_path / "x.cf32", np.complex64), slice(300_000, 396_000)).tofile(tmp_path / "cut.cf32")
    result = summary("rx", *NATIVE, "cut.cf32", "--payload-out", "out", cwd=tmp_path)
    assert ((tmp_path / "out").read_bytes(), result["payload_complete"], result["runs"]) == (data, True, 1)
    assert 24 <= result["frames_repaired"] == result["frames_failed"] + result["frames_lost"] <= 26


def test_bursts_are_silent_between_their_frames_and_lose_nothing(tmp_path):
    port, copy = free_port(), tmp_path / "copy.sigmf-meta"
    with socket.socket(type=socket.SOCK_DGRAM) as user:
        user.bind(("127.0.0.1", 0))
        user.settimeout(TIMEOUT_S)
        ends = ("--payload", f"udp://:{port}", "--payload-out", f"udp://:{user.getsockname()[1]}")
        with Running("link", *NATIVE, *ends, "--burst", "--model", "awgn", "--snr", "inf", "--record", copy) as link:
            link.status(lambda status: status["samples"])
            for datagram in (b"", b"short", random.randbytes(500)):
                user.sendto(datagram, ("127.0.0.1", port))
                assert user.recv(1000) == datagram
            result = link.finish(signal=signal.SIGTERM)
    counts = [result[key] for key in ("frames_ok", "frames_failed", "frames_lost", "datagrams", "datagrams_lost")]
    assert counts == [5, 0, 0, 3, 0]
    loud = sum(np.count_nonzero(abs(block.samples) > 1e-3) for block in iter(open_source(copy).read, None))
    assert 4 < loud / modem.Waveform().frame_samples < 5.1


def test_a_signal_lets_a_recording_have_the_datagrams_that_wait(tmp_path):
    port, sent = free_port(), [random.randbytes(2000) for _ in range(10)]
    with (
        Running("tx", *NATIVE, "--payload", f"udp://:{port}", "--repair", 10, "--out", tmp_path / "x.cf32") as tx,
        socket.socket(type=socket.SOCK_DGRAM) as user,
    ):
        tx.remark("waiting for payload")
        for datagram in sent:
            user.sendto(datagram, ("127.0.0.1", port))
        tx.status(lambda status: status["datagrams"] == len(sent))
        tx.finish(signal=signal.SIGINT)
    result = summary("rx", *NATIVE, "x.cf32", "--payload-out", "out", cwd=tmp_path)
    assert ((tmp_path / "out").read_bytes(), result["runs_without_end"]) == (b"".join(sent), 0)


def test_the_link_ends_as_rx_does_when_that_leaves_early(tmp_path):
    (tmp_path / "in").write_bytes(bytes(100_000))
    flags = ("--model", "awgn", "--no-throttle", "--payload", tmp_path / "in", "--payload-out", "-", "--json")
    with subprocess.Popen(command("link", *NATIVE, *flags), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as link:
        link.stdout.read(1000)
        link.stdout.close()
        said = link.stderr.read().decode()
    assert (link.returncode, events(said)[-1]["event"], "died" in said) == (0, "summary", False)


def test_ldpc_runs_on_the_native_codec_unless_sionna_is_asked_for():
    def runner(code, **flags):
        """Whatever code the flags name, since rx takes it from the air."""
        return type(load_code("1/2", chosen_codec(argparse.Namespace(**flags), modem.Waveform()), code)).__name__

    assert (runner("ldpc"), runner("conv")) == ("Ldpc", "SionnaConvolutional")
    assert runner("ldpc", codec="sionna") == "SionnaLdpc"
