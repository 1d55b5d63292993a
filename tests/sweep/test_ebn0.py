"""--ebn0 is checked against the energy of the samples that were sent, and the noise that was added."""

import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest

import modem
from tests.support import Running, events, free_address, summary
from tools.cli import make_parser
from tools.options import apply_config
from tools.sweep import sweep
from tools.telemetry import request


class Twice(modem.Code):
    def info_bits(self, coded_bits):
        return coded_bits // 2

    def encode(self, bits):
        return np.tile(bits, 2)

    def decode(self, llrs):
        return (llrs.reshape(len(llrs), 2, -1).sum(1) < 0).astype(np.uint8)


def measured_ebn0_db(waveform, frames, sent, received):
    """The noise is white over the sample rate, so a sample's variance is N0 where a sample's energy is |x|²."""
    noise_variance = np.mean(abs(received[: len(sent)] - sent) ** 2)
    return 10 * np.log10(np.sum(abs(sent) ** 2) / (8 * waveform.payload_bytes * frames) / noise_variance)


@pytest.mark.parametrize(("preset", "flags"), [("efficient", "--noise-bandwidth 100k"), ("ofdm", "")])
def test_chan_adds_the_noise_of_the_ebn0(tmp_path, preset, flags):
    waveform, frames = modem.Waveform(preset=preset), 40
    sent = modem.Trial(waveform, "wiener").send(0, frames)
    sent.tofile(tmp_path / "in.cf32")
    power = [] if preset == "ofdm" else ["--signal-power", str(waveform.data_power)]  # or else it is measured
    line = f"chan in.cf32 --out out.cf32 --model awgn --ebn0 9 --seed 1 --preset {preset} {flags}"
    figures = summary(*line.split(), *power, cwd=tmp_path)
    received = np.fromfile(tmp_path / "out.cf32", np.complex64)
    assert measured_ebn0_db(waveform, frames, sent, received) == pytest.approx(9, abs=0.15)
    assert figures["ebn0_db"] == pytest.approx(9, abs=0.15)


def test_chan_keeps_the_ebn0_when_a_new_run_brings_another_waveform():
    sent, control = free_address(), free_address()
    wiring = ["--in", sent, "--out", os.devnull, "--out-format", "cf32", "--control", control]

    def has(snr_db, ebn0_db):
        wanted = pytest.approx([snr_db, ebn0_db], abs=0.1)
        return lambda status: [status["snr_db"], status["ebn0_db"]] == wanted

    with Running("chan", *wiring, "--model", "awgn", "--ebn0", "9") as chan:
        with Running("tx", "--out", sent, "--codec", "native"):
            over_db = modem.Waveform().ebn0_over_snr_db
            chan.status(has(9 - over_db, 9))
            request(control, "set", settings={"snr_db": 20})
            chan.status(has(20, 20 + over_db))
            request(control, "set", settings={"ebn0_db": 5})
            chan.status(has(5 - over_db, 5))
        with Running("tx", "--out", sent, "--codec", "native", "--modulation", "bpsk"):
            chan.status(has(5 - modem.Waveform(modulation="bpsk").ebn0_over_snr_db, 5))


@pytest.mark.parametrize("command", ["sweep", "dataset", "control"])
def test_snr_and_ebn0_together_are_refused(zak_here, command):
    done = zak_here(command, "--snr", 3, "--ebn0", 4)
    assert (done.returncode, "give one of them" in done.stderr) == (2, True)


def test_a_flag_wins_over_the_files_other_noise_level():
    parser = make_parser("link")
    args = parser.parse(["--config", "x.toml", "--ebn0", "4"])
    apply_config(args, parser, {"snr": 12}, {}, ())
    assert ("snr_db" in args, args.ebn0_db) == (False, "4")


def test_each_waveform_of_a_sweep_gets_its_own_snr(zak_here):
    line = "sweep --preset Paper,ofdm --ebn0 8,10 --frames 1 --workers 1 --receiver wiener --json"
    points = [event for event in events(zak_here(*line.split()).stdout) if event["event"] == "point"]
    assert [(p["preset"], p["ebn0_db"]) for p in points] == [("paper", 8), ("paper", 10), ("ofdm", 8), ("ofdm", 10)]
    for point in points:
        waveform = modem.Waveform(preset=point["preset"])
        assert point["snr_db"] == pytest.approx(point["ebn0_db"] - waveform.ebn0_over_snr_db)
        assert point["payload_bits_per_second"] == waveform.payload_bits_per_second


def test_a_users_code_sets_the_payload():
    own, uncoded = sweep(codec=[Twice(), "native"], code_rate="none", receiver="wiener", ebn0_db=10, frames=1)
    share = (3168 // 16 - 10) / (3168 // 8 - 10)  # 22 rows of 48 cells of 3 bits, less a packet's 10 bytes
    assert own["payload_bits_per_second"] == pytest.approx(share * uncoded["payload_bits_per_second"])
    assert own["snr_db"] - uncoded["snr_db"] == pytest.approx(10 * np.log10(share))
    assert own["ebn0_db"] == uncoded["ebn0_db"] == 10


def test_no_noise_and_no_payload(zak_here):
    tiny = {"grid": "8x8", "pilot": "superimposed", "modulation": "bpsk", "frames": 1}
    assert sweep(**tiny)[0]["ebn0_db"] is None
    with pytest.raises(ValueError, match="too small"):
        sweep(**tiny, ebn0_db=5)
    zak_here("sweep", "--snr", "inf", "--frames", 1, "--workers", 1, "--out", "a.json")
    assert json.loads(Path("a.json").read_text())["points"][0]["ebn0_db"] == "inf"


def test_a_dataset_takes_ebn0s_in_turn(zak_here):
    assert zak_here("dataset", "--grid", "16x16", "--ebn0", "10,20", "--frames", 33).returncode == 0
    with h5py.File("dataset.h5") as file:
        ebn0_db = file["snr_db"][[0, 32]] + modem.Waveform(grid="16x16").ebn0_over_snr_db
    assert ebn0_db == pytest.approx([10, 20])
