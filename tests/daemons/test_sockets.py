"""The daemons as processes on sockets: start orders, restarts, stalls, signals and junk."""

import itertools
import signal
import subprocess
import threading
from contextlib import ExitStack

import msgpack
import numpy as np
import pytest
import zmq

from tests.support import TIMEOUT_S, Running, free_address, summary, wait_until
from tools.endpoints.base import Block, StreamInfo
from tools.endpoints.zeromq import StreamSink, StreamSource

NATIVE = ("--codec", "native")


@pytest.fixture
def start():
    """Starts a daemon, wired to the other two."""
    sent, faded = free_address(), free_address()
    flags = {
        "tx": ("--out", sent, *NATIVE),
        "chan": ("--in", sent, "--out", faded, "--model", "awgn", "--snr", 30),
        "rx": ("--in", faded, *NATIVE),
    }
    with ExitStack() as stack:
        yield lambda name, *more, **options: stack.enter_context(Running(name, *flags[name], *more, **options))


def decodes_more(rx):
    before = rx.events[-1]["frames_ok"] if rx.events else 0
    return rx.status(lambda status: status["frames_ok"] > before + 100)


@pytest.mark.parametrize("order", list(itertools.permutations(["tx", "chan", "rx"])), ids="-".join)
def test_every_start_order_delivers_every_frame(start, order):
    daemons = {}
    for name in order:
        daemons[name] = start(name, *(("--frames", 150) if name != "chan" else ()))
        if name != order[-1]:
            daemons[name].remark("waiting for")
    results = {name: daemon.finish() for name, daemon in daemons.items()}
    assert [results["rx"][key] for key in ("frames_ok", "frames_failed", "frames_lost")] == [150, 0, 0]
    assert results["tx"]["samples"] == results["chan"]["samples"] == results["rx"]["samples"]


def test_each_daemon_can_be_killed_and_started_again(start):
    tx, chan, rx = start("tx", "--first-frame", 2**24 - 50), start("chan"), start("rx")
    assert decodes_more(rx)["frames_lost"] == 0
    chan.process.send_signal(signal.SIGSTOP)  # so that samples are queued in it when it dies
    tx.held_up()
    chan.kill()
    chan = start("chan")
    after_gap = rx.status(lambda status: status["frames_lost"])
    assert after_gap["runs"] == 1
    tx.kill()
    tx = start("tx", "--grid", "16x64", "--modulation", "qpsk", "--sample-rate", 700e3)
    after_run = rx.status(lambda status: status["modulation"] == "qpsk")
    assert [after_run[key] for key in ("runs", "frames_lost", "bit_errors")] == [2, after_gap["frames_lost"], 0]
    rx.kill()
    rx = start("rx")
    assert decodes_more(rx)["fer"] == 0
    for daemon in (tx, chan, rx):
        assert daemon.finish(signal=signal.SIGTERM)["samples"] > 0


def test_a_stopped_rx_holds_tx_back_and_loses_nothing(start):
    tx, _, rx = start("tx"), start("chan"), start("rx")
    decodes_more(rx)
    rx.process.send_signal(signal.SIGSTOP)
    held_at = tx.held_up()["frames"]
    rx.process.send_signal(signal.SIGCONT)
    assert rx.status(lambda status: status["frames_ok"] > held_at + 100)["fer"] == 0
    tx.remark("fell behind real time")
    assert tx.finish(signal=signal.SIGINT)["behind_s"] > 1


@pytest.mark.parametrize("pacing", [(), ("--no-throttle",), ("--no-throttle", "--sample-rate", 1e6)])
def test_a_slow_payload_is_delivered_as_it_comes(start, tmp_path, pacing):
    tx, chan = start("tx", "--payload", "-", *pacing, stdin=subprocess.PIPE), start("chan")
    rx = start("rx", "--payload-out", tmp_path / "got")
    for words, so_far in ((b"one", b"one"), (b" two", b"one two")):
        tx.process.stdin.write(words)
        tx.process.stdin.flush()
        wait_until(lambda so_far=so_far: (tmp_path / "got").exists() and (tmp_path / "got").read_bytes() == so_far)
    tx.process.stdin.close()
    tx.finish(), chan.finish()
    assert rx.finish()["payload_complete"]


def test_a_signal_ends_a_blocked_daemon_and_one_that_is_loading_tensorflow(start):
    tx = start("tx")
    tx.remark("waiting for a reader")
    assert tx.finish(signal=signal.SIGINT)["frames"] == 0
    rx = start("rx", "--codec", "sionna")
    assert wait_until(lambda: rx.events)[0]["state"] == "starting"
    assert rx.finish(signal=signal.SIGTERM)["fer"] is None


def test_junk_is_counted_and_reported_once_and_the_stream_goes_on(tmp_path):
    summary("tx", *NATIVE, "--frames", 20, "--out", tmp_path / "x.cf32")
    samples, address = np.fromfile(tmp_path / "x.cf32", np.complex64), free_address()
    with zmq.Context.instance().socket(zmq.PUSH) as peer, Running("rx", *NATIVE, "--in", address) as rx:
        peer.linger = 0
        peer.bind(address)
        peer.send(bytes(33 << 20))
        rx.remark("over 32 MiB")
        for index in range(0, len(samples), 10_000):
            piece = samples[index : index + 10_000]
            header = {"version": 1, "index": index, "count": len(piece), "sample_rate": 960e3}
            peer.send_multipart([msgpack.packb(header), piece])
            peer.send(piece)
            peer.send_multipart([msgpack.packb(header | {"sample_rate": 5}), piece])
        peer.send(msgpack.packb({"version": 1, "end": True}))
        result = rx.finish()
    assert (result["frames_ok"], result["bad_messages"]) == (20, 1 + 2 * 8)
    assert sum("GNU Radio" in remark for remark in rx.remarks) == 1


def test_a_slow_reader_on_a_unix_socket_gets_the_last_samples(tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/a"
    sink, source = StreamSink(address, pytest.fail), StreamSource(address, pytest.fail)

    def send():
        for number in range(12):
            sink.write(Block(np.ones(2000, np.complex64), 0, StreamInfo(1e6, run=str(number))))
        sink.close()

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    runs = [source.read(TIMEOUT_S).info.run]
    sender.join(0.5)  # long enough for a sender that does not wait to hang up
    runs += [block.info.run for block in iter(lambda: source.read(TIMEOUT_S), None)]
    source.close()
    assert runs == [str(number) for number in range(12)]
