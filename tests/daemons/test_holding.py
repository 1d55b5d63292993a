"""No daemon keeps finished work: not when its input pauses or trickles, and not when it is told to stop."""

import gzip
import os
import signal
import subprocess
import threading
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

import channels
import modem
from tests.support import TIMEOUT_S, Running, command, events, free_address, wait_until
from tools.endpoints import gnuradio
from tools.endpoints.base import IDLE, Block, StreamInfo
from tools.endpoints.recordings import open_source
from tools.endpoints.zeromq import StreamSink, StreamSource
from tools.frontend import Resampler

NATIVE = ("--codec", "native")
WAVEFORM = modem.Waveform()
SENDERS = {"gr-pull": "gr-push", "gr-sub": "gr-pub", "gr-req": "gr-rep"}


def frames(count, rate_hz=WAVEFORM.sample_rate_hz, snr_db=np.inf):
    """The pattern, with no end marked and no sample after the last frame's."""
    transmitter, resampler = modem.Transmitter(WAVEFORM), Resampler(WAVEFORM.sample_rate_hz, rate_hz)
    sent = np.concatenate([transmitter.send_pattern(count), transmitter.flush()[: WAVEFORM.lead_samples]])
    channel = channels.Channel(model="awgn", snr_db=snr_db, seed=1)
    emulator = channels.Emulator(channel, WAVEFORM.sample_rate_hz, WAVEFORM.data_power, WAVEFORM.noise_bandwidth_hz)
    heard = np.concatenate([emulator.process(sent, []), emulator.flush()])
    return np.concatenate([resampler.process(heard), resampler.flush()])


@pytest.mark.parametrize("kind", ["stream", "fifo", *SENDERS])
def test_every_live_source_tells_idle_from_samples(kind, tmp_path):
    address, block = free_address(), Block(np.arange(5, dtype=np.complex64), 0, StreamInfo(1e6))
    with ExitStack() as stack:
        if kind == "fifo":
            os.mkfifo(tmp_path / "x.cf32")
            source = open_source(tmp_path / "x.cf32")
        else:
            source = (
                gnuradio.open_source(f"{kind}+{address}", 1e6, print)
                if kind in SENDERS
                else StreamSource(address, print)
            )
        stack.callback(source.close)
        assert source.read(0.01) is IDLE  # with no sender yet
        if kind == "fifo":
            stack.enter_context((tmp_path / "x.cf32").open("wb", 0)).write(block.samples)
        else:
            sink = (
                gnuradio.open_sink(f"{SENDERS[kind]}+{address}", print)
                if kind in SENDERS
                else StreamSink(address, print)
            )
            writer = threading.Thread(target=stack.enter_context(closing(sink)).write, args=[block], daemon=True)
            writer.start()
            stack.callback(writer.join)
        assert source.read(TIMEOUT_S).samples.tolist() == block.samples.tolist()
        assert source.read(0.01) is IDLE


def test_rx_gives_up_the_last_frame_on_a_socket_without_an_end():
    address, flags = free_address(), ("--sample-rate", 2.4e6, "--frames", 30, "--workers", 8)
    with (
        closing(gnuradio.open_sink(f"gr-push+{address}", print)) as sink,
        Running("rx", *NATIVE, "--in", f"gr-pull+{address}", *flags) as rx,
    ):
        sink.write(Block(frames(30, 2.4e6), 0, StreamInfo(2.4e6)))
        assert rx.finish()["frames_ok"] == 30


def test_frames_pass_a_pause_and_a_trickle_through_chan_and_rx(tmp_path):
    address, got, size = free_address(), tmp_path / "got", WAVEFORM.payload_bytes
    first, second, third = np.split(frames(3), WAVEFORM.lead_samples + WAVEFORM.frame_samples * np.arange(1, 3))
    with (
        Running("chan", "--in", "-", "--out", address, "--model", "awgn", "--snr", 30, stdin=subprocess.PIPE) as chan,
        Running("rx", *NATIVE, "--in", address, "--payload-out", got, "--workers", 2) as rx,
    ):

        def send(samples):
            chan.process.stdin.write(samples.tobytes())
            chan.process.stdin.flush()

        send(first)
        wait_until(lambda: got.exists() and got.stat().st_size == size)
        send(second)
        trickle = iter(third)

        def has_second_frame():
            send(next(trickle))  # a sample at each poll, so the input never pauses
            return got.stat().st_size == 2 * size

        wait_until(has_second_frame)
        rest = np.array(list(trickle))
        assert len(third) - len(rest) < 2000  # too few to have pushed it through chan's power window
        send(rest)
        chan.process.stdin.close()
        result = rx.finish()
    assert [result[key] for key in ("frames_ok", "fer", "runs", "samples")] == [3, 0, 1, len(frames(3))]


def test_all_that_was_read_is_counted_and_written_after_a_signal(tmp_path):
    samples, copy = frames(300, snr_db=7), tmp_path / "copy.cf32"
    argv = command("rx", *NATIVE, "--in", "-", "--payload-out", "-", "--record", copy, "--workers", 2, "--json")
    with (tmp_path / "log").open("wb") as log, subprocess.Popen(argv, stdin=-1, stdout=-1, stderr=log, bufsize=0) as rx:
        rx.stdin.write(samples.tobytes())
        # rx copies samples before it decodes them, so the workers are busy when the signal comes.
        wait_until(lambda: copy.exists() and copy.stat().st_size > 0.99 * samples.nbytes)
        rx.send_signal(signal.SIGINT)
        payload = rx.stdout.read()
    result = events((tmp_path / "log").read_text())[-1]
    counted = result["frames_ok"] + result["frames_failed"] + result["frames_lost"]
    assert 290 < counted == pytest.approx(result["samples"] / WAVEFORM.frame_samples, abs=1)
    assert len(payload) == result["frames_ok"] * WAVEFORM.payload_bytes == result["payload_bytes"]


def test_frames_that_a_stuck_reader_never_took_are_not_counted(tmp_path):
    frames(600).tofile(tmp_path / "x.cf32")  # more payload than a pipe holds
    argv = command("rx", *NATIVE, "--in", tmp_path / "x.cf32", "--payload-out", "-", "--json")
    with subprocess.Popen(argv, stdout=-1, stderr=-1) as rx:
        assert any(b"waiting for a reader" in line for line in rx.stderr)
        rx.send_signal(signal.SIGINT)
        *remarks, result = events(rx.stderr.read())
        assert 0 < len(rx.stdout.read()) == result["frames_ok"] * WAVEFORM.payload_bytes
    assert any("not counted" in remark.get("message", "") for remark in remarks)


def test_a_daemon_whose_lines_nobody_reads_still_closes_its_file_and_stops(tmp_path):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, bytes(4096))
    os.set_blocking(writing, True)
    path = tmp_path / "x.cf32.gz"
    with subprocess.Popen(command("tx", *NATIVE, "--out", path), stdout=writing) as tx:
        wait_until(path.exists)
        tx.terminate()
        assert tx.wait(TIMEOUT_S) == 1
    os.close(reading), os.close(writing)
    assert gzip.decompress(path.read_bytes())  # it has its trailer
