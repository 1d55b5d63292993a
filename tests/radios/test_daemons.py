"""tx, chan and rx on the bench radio, under the real SoapySDR library."""

import json
import signal
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf

from tests.support import Running, events, summary, wait_until, zak

NATIVE = ("--codec", "native")
ON_AIR = (*NATIVE, "--frequency", "434.2003e6")
ROUGH = {"clock": 50e6, "step": 1000, "ragged": 1}  # 1.92 MS/s becomes 50/26 MS/s
RATE_HZ = 50e6 / 26


def test_a_file_crosses_a_faulty_radio_and_the_recording_outlives_it(bench, tmp_path):
    sent, received, recording = tmp_path / "sent", tmp_path / "received", tmp_path / "heard.sigmf-meta"
    sent.write_bytes(np.random.default_rng(1).bytes(40_000))
    tx = summary("tx", *ON_AIR, "--payload", sent, "--repair", 15, "--out", bench.address(**ROUGH, underflows=9000))
    assert (tx["sample_rate"], tx["underflows"] >= 1, tx["clipped_samples"]) == (RATE_HZ, True, 0)

    air = bench.heard()
    power = np.abs(np.fft.fft(air)) ** 2
    assert np.average(np.fft.fftfreq(len(air), 1 / RATE_HZ), weights=power) == pytest.approx(200.3e3, abs=5e3)

    faults = {"error": 9000, "dc": 0.2, "noise": 0.02, "overflows": "500000/1200000", "unplug": len(air)}
    started = datetime.now(UTC).timestamp()
    outputs = ("--payload-out", received, "--record", recording)
    done = zak("rx", *ON_AIR, "--in", bench.address(**ROUGH, **faults), *outputs, "--json")
    rx = events(done.stdout)[-1]
    assert received.read_bytes() == sent.read_bytes()
    assert (done.returncode, rx["overflows"], rx["cfo_hz"]) == (1, 2, pytest.approx(-9000, abs=20))
    assert rx["frames_repaired"] >= 2
    assert -15 < rx["input_level_db"] < -10  # the DC spike at -14 dB, and the signal at -15 dB
    assert all(line.startswith("rx: ") for line in done.stderr.splitlines())
    assert "has stopped (LIBUSB_ERROR_NO_DEVICE)" in done.stderr.splitlines()[-1]

    stored = sigmf.fromfile(recording)
    stored.validate()
    first, *later = stored.get_captures()
    assert stored.sample_count == len(air) - 2 * 5000
    assert stored.get_global_field("core:hw") == "Bench One (SoapySDR driver bench), gain 20 dB"
    assert (first["core:frequency"], stored.get_global_field("core:sample_rate")) == (433.84e6, RATE_HZ)
    assert started - 1 < datetime.fromisoformat(first["core:datetime"]).timestamp() < datetime.now(UTC).timestamp()
    assert [capture["core:global_index"] for capture in later] == [505_000, 1_205_000]


def test_a_signal_ends_the_burst_and_frees_the_radio(bench):
    with Running("tx", *ON_AIR, "--out", bench.address(paced=1)) as tx:
        wait_until(lambda: "activated" in bench.journal())
        tx.finish(signal=signal.SIGINT)
    assert bench.journal()[-3:] == [f"burst ended at {len(bench.heard())}", "deactivated", "released"]


def test_chan_records_a_radio_at_its_true_rate_and_centre(bench, tmp_path):
    np.full(50_000, 0.1, np.complex64).tofile(bench.air)
    radio, out = bench.address(clock=50e6, unplug=50_000), tmp_path / "out.sigmf-meta"
    chan = summary("chan", "--in", radio, "--frequency", "434MHz", "--sample-rate", 2.4e6, "--out", out, status=1)
    assert (chan["samples"], chan["overflows"], chan["input_level_db"]) == (50_000, 0, pytest.approx(-20, abs=0.01))
    meta = json.loads(out.read_text())
    assert (meta["global"]["core:sample_rate"], meta["captures"][0]["core:frequency"]) == (50e6 / 21, 434e6)
    assert "Bench One" in meta["global"]["core:hw"] and "core:datetime" in meta["captures"][0]


def test_radio_flags_without_a_radio_get_a_warning(tmp_path):
    done = zak("rx", *NATIVE, "--in", tmp_path / "absent.cf32", "--gain", 3, "--frequency", 1e9, "--antenna", "RX2")
    for flag in ("gain", "frequency", "antenna"):
        assert f"--{flag} has no effect: no address is a radio" in done.stderr
