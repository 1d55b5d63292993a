"""Against the real GNU Radio."""

import os
import shutil
import subprocess
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.support import TIMEOUT_S, Running, free_address
from tools.endpoints import gnuradio
from tools.endpoints.base import Block, StreamInfo

pytestmark = pytest.mark.skipif(not shutil.which("grcc"), reason="GNU Radio is not installed")
FLOWGRAPHS = Path(__file__).with_name("flowgraphs.py")
EXAMPLE = Path(__file__).parents[2] / "docs" / "fading.grc"
TAG_PERIOD = 5000  # of the relay, in samples; a subscriber that joins late must hear that many to be sure of a tag


@contextmanager
def flowgraph(*argv):
    with subprocess.Popen(["/usr/bin/python3", *map(str, argv)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("pass_tags", [False, True])
@pytest.mark.parametrize(("sender", "receiver"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_samples_cross_each_socket_pair_both_ways(sender, receiver, pass_tags):
    there, back, warnings, got = free_address(), free_address(), [], []
    sent = np.arange(50_000, dtype=np.complex64) * (1 + 1j)
    sink = gnuradio.open_sink(f"gr-{sender}+{there}", warnings.append)
    source = gnuradio.open_source(f"gr-{receiver}+{back}", None, warnings.append)

    def collect():
        while sum(len(block.samples) for block in got) < TAG_PERIOD or got[-1].samples[-1] != 2 * sent[-1]:
            got.append(source.read(TIMEOUT_S))

    def send():
        with closing(sink):
            sink.write(Block(sent, 0, StreamInfo(960e3)))

    threads = [threading.Thread(target=job, daemon=True) for job in (collect, send)]
    with flowgraph(FLOWGRAPHS, "relay", receiver, there, sender, back, pass_tags):
        for thread in threads:
            thread.start()
        while sender == "pub" and threads[0].is_alive():  # GNU Radio's PUB drops what comes before we subscribe
            threads[1].join(TIMEOUT_S)
            threads[0].join(1)
            if threads[0].is_alive():
                sink = gnuradio.open_sink(f"gr-pub+{there}", warnings.append)
                send()
        threads[0].join(TIMEOUT_S)
    assert not threads[0].is_alive()
    source.close()
    samples = np.concatenate([block.samples for block in got])
    if sender == "pub":  # the start may be missing, and on a slow machine a repeat may have followed
        sent = sent.take(range(-len(samples), 0), mode="wrap")
    assert np.array_equal(samples, 2 * sent)
    assert got[-1].info.sample_rate_hz == (2.4e6 if pass_tags else 960e3)
    assert source.bad_messages == 0


def test_the_companion_example_carries_our_link(tmp_path):
    home = os.environ | {"HOME": str(tmp_path)}
    subprocess.run(["/usr/bin/python3", shutil.which("grcc"), "-o", tmp_path, EXAMPLE], check=True, env=home)
    there, back = free_address(), free_address()
    with (
        flowgraph(tmp_path / "fading.py", "--tx-address", there, "--rx-address", back),
        Running("tx", "--codec", "native", "--frames", 220, "--out", f"gr-push+{there}"),
        Running("rx", "--codec", "native", "--frames", 200, "--in", f"gr-pull+{back}") as rx,
    ):
        result = rx.finish()
    assert (result["frames_ok"], result["fer"]) == (200, 0)
    assert result["cfo_hz"] == pytest.approx(3000, abs=300)


def test_chan_carries_gnu_radios_ofdm():
    there, back = free_address(), free_address()
    channel = ["--model", "ped-a", "--fading", "static", "--max-doppler", 5, "--snr", 30, "--seed", 1, "--cfo", 500]
    with (
        Running("chan", *channel, "--in", f"gr-pull+{there}", "--out", f"gr-push+{back}"),
        flowgraph(FLOWGRAPHS, "ofdm", there, back, 100) as graph,
    ):
        numbers = [int(word) for word in graph.communicate(timeout=TIMEOUT_S)[0].split()]
    assert numbers[0] <= 1  # its receiver may need the first packet to settle
    assert numbers == list(range(numbers[0], numbers[0] + 100))
