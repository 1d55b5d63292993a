import csv
import json
import math
import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from modem import Paths, Waveform, theory
from tests.support import TIMEOUT_S, Running, events, free_port, wait_until, zak

SMALL = ["--grid", "16x16", "--seed", 3]
RELEASED_CHECKPOINT = {
    "format_version": 1,
    "version": "0.1.0",
    "seed": 3,
    "tallies": {
        "1e0ac6589d477a298824c22ec28703a681cfa31d8dca77260e4e90ee91c54956": {
            "fer": {
                "frames": 128,
                "trials": 128,
                "errors": 7,
                "trials_squared": 128,
                "errors_squared": 7,
                "products": 7,
            },
            "raw_ber": {
                "frames": 128,
                "trials": 49152,
                "errors": 3321,
                "trials_squared": 18874368,
                "errors_squared": 174435,
                "products": 1275264,
            },
            "coded_ber": {
                "frames": 128,
                "trials": 23808,
                "errors": 490,
                "trials_squared": 4428288,
                "errors_squared": 37844,
                "products": 91140,
            },
            "nmse_sum": 1.1349233946530148,
        }
    },
}


def points_of(lines):
    return [line for line in lines if line["event"] == "point"]


def sweep(*flags):
    done = zak("sweep", "--json", *flags)
    assert done.returncode == 0, done.stderr
    return points_of(events(done.stdout))


def test_uncoded_awgn_matches_the_textbook():
    flags = [
        "--model",
        "awgn",
        "--pulse",
        "sinc",
        "--pilot",
        "exclusive",
        "--receiver",
        "perfect",
        "--code-rate",
        "none",
    ]
    points = sweep(*flags, "--modulation", "bpsk,qpsk", "--snr", "0:6:3", "--frames", 100, "--seed", 1, "--workers", 1)
    assert [(point["snr_db"], point["frames"]) for point in points] == [(0, 100), (3, 100), (6, 100)] * 2
    for point in points:
        wanted = norm.sf(math.sqrt(10 ** (point["snr_db"] / 10) * (2 if point["modulation"] == "bpsk" else 1)))
        assert point["raw_ber"] == pytest.approx(wanted, abs=3.5 * math.sqrt(wanted / point["raw_bits"]))


@pytest.mark.parametrize(
    ("pulse", "snr_db", "raw_ber", "stderr", "nmse_db"),
    [
        ("gs", 25, 0.00361, 0.00013, -21.4),
        ("gaussian", 15, 0.0986, 0.0014, -21.6),
        ("sinc", 10, 0.113, 0.0016, -12.6),
    ],
)
def test_the_papers_receiver_matches_an_independent_model(pulse, snr_db, raw_ber, stderr, nmse_db):
    flags = ["--pulse", pulse, "--snr", snr_db, "--receiver", "readoff", "--frames", 500, "--seed", 1, "--workers", 1]
    (point,) = sweep(*flags)
    assert point["raw_ber"] == pytest.approx(raw_ber, abs=3 * math.hypot(stderr, point["raw_ber_stderr"]))
    assert point["nmse_db"] == pytest.approx(nmse_db, abs=0.5)


@pytest.mark.parametrize("pulse", ["sinc", "rrc", "gs"])
def test_the_nmse_floor_counts_the_whole_effective_channel(tmp_path, pulse):
    (tmp_path / "paths.csv").write_text("delay_s,power_db,doppler_hz\n1e-6,0,0\n")
    flags = ["--paths", tmp_path / "paths.csv", "--pdr", 40, "--snr", "inf", "--receiver", "readoff", "--frames", 2]
    (point,) = sweep("--pulse", pulse, *flags)
    k, m = np.ogrid[-96:97, -24:24]
    true = theory.effective_channel(Waveform(pulse=pulse), Paths([1], [1e-6], [0]), k, m)
    copies = (np.roll(true, 32 * n, axis=0) * np.exp(1j * np.pi * n * (1 + m / 24)) for n in range(-2, 3))
    read_off = sum(copies) * (np.abs(k) <= 3)
    assert point["nmse_db"] == pytest.approx(
        20 * np.log10(np.linalg.norm(true - read_off) / np.linalg.norm(true)), abs=0.2
    )


def test_perfect_knowledge_covers_the_users_paths_and_the_carrier_offset(tmp_path):
    (tmp_path / "paths.csv").write_text("delay_s,power_db,doppler_hz\n0,0,300\n1.3e-6,-6,-500\n")
    flags = ["--paths", tmp_path / "paths.csv", "--cfo", 900, "--snr", "inf", "--receiver", "perfect", "--frames", 40]
    (point,) = sweep(*SMALL, *flags)
    assert (point["model"], point["snr_db"], point["raw_bit_errors"]) == ("paths", "inf", 0)


def test_an_error_count_gives_the_same_numbers_for_any_workers():
    flags = [*SMALL, "--snr", "5,12,40", "--receiver", "readoff,turbo", "--errors", 100, "--frames", 600]
    alone = sweep(*flags, "--workers", 1)
    assert alone == sweep(*flags, "--workers", 3)
    assert alone[0]["frames_failed"] >= 100
    assert (alone[0]["frames"] < 600, alone[-1]["frames"]) == (True, 600)


def test_live_sync_meets_ideal_on_the_same_draws_for_any_workers():
    flags = ["--sync", "ideal,live", "--max-doppler", 6000, "--snr", 11, "--frames", 256, "--seed", 5]
    ideal, live = sweep(*flags, "--workers", 1)
    assert [ideal, live] == sweep(*flags, "--workers", 2)
    assert (ideal["sync"], live["sync"], live["frames"], live["frames_lost"]) == ("ideal", "live", 256, 0)
    assert live["raw_ber"] == pytest.approx(ideal["raw_ber"], rel=0.03)  # 0.15 dB
    assert 0 < live["frames_failed"] <= ideal["frames_failed"] + 3


def test_frames_that_live_sync_misses_are_errors(tmp_path):
    flags = ["--sync", "live", "--model", "awgn", "--snr", "-30,25", "--drop-rate", 40, "--clock-ppm", 30]
    done = zak("sweep", *flags, "--frames", 60, "--seed", 1, "--out", tmp_path / "out.json", "--workers", 1)
    assert "60 frames (60 lost), FER 1.00e+00" in done.stdout
    nothing, some = json.loads((tmp_path / "out.json").read_text())["points"]
    assert (nothing["fer"], nothing["coded_ber"]) == (1, None)
    assert 3 < some["frames_lost"] < 25
    assert some["fer"] == (some["frames_lost"] + some["frames_failed"]) / 60


def test_a_checkpoint_of_the_first_release_resumes(tmp_path):
    (tmp_path / "old").write_text(json.dumps(RELEASED_CHECKPOINT))
    done = zak("sweep", *SMALL, "--snr", 10, "--frames", 128, "--checkpoint", tmp_path / "old", "--json")
    assert "after 128 frames" in done.stderr
    assert events(done.stdout)[-1]["frames_per_second"] == 0
    (point,) = points_of(events(done.stdout))
    assert (point["frames_failed"], point["frames_lost"]) == (7, 0)


LONG = [*SMALL, "--snr", "10,14", "--receiver", "readoff", "--frames", 5000]


@pytest.fixture(scope="module")
def undisturbed():
    return sweep(*LONG, "--workers", 1)


def test_a_killed_sweep_resumes(tmp_path, undisturbed):
    out, checkpoint = tmp_path / "out.json", tmp_path / "out.json.checkpoint"
    with Running("sweep", *LONG, "--out", out, "--workers", 1) as first:
        wait_until(checkpoint.exists)
        first.kill()
    assert not out.exists()
    assert "made with --seed 3" in zak("sweep", *LONG, "--out", out, "--seed", 4).stderr
    done = zak("sweep", *LONG, "--out", out, "--json", "--workers", 1)
    assert "resuming" in done.stderr
    assert points_of(events(done.stdout)) == undisturbed
    stored = json.loads(out.read_text())
    assert [{"event": "point"} | point for point in stored["points"]] == undisturbed
    assert (stored["format_version"], stored["seed"], checkpoint.exists()) == (1, 3, False)


def test_ctrl_c_ends_an_endless_sweep_and_saves_it(tmp_path):
    flags = [*SMALL, "--frames", 10**9, "--out", tmp_path / "out.csv", "--workers", 2]
    as_in_background = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    with Running("sweep", *flags, start_new_session=True, preexec_fn=as_in_background) as running:
        running.status()
        os.killpg(running.process.pid, signal.SIGINT)
        assert running.process.wait(TIMEOUT_S) == 130
        running.remark("run the same command to resume")
    assert len(running.remarks) == 1
    assert (tmp_path / "out.csv.checkpoint").exists()


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(tmp_path, undisturbed):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]
    log = tmp_path / "dask.log"
    with log.open("w") as file:
        commands = [[*dask, "scheduler", *local, "--port", str(port)], worker, worker]
        cluster = [subprocess.Popen(command, stderr=file, cwd=tmp_path) for command in commands]
    try:
        wait_until(lambda: log.read_text().count("Registered to") == 2, log.read_text)
        with Running("sweep", *LONG, "--scheduler", address) as running:
            running.status(lambda status: status["frames"] > 1000)
            cluster[1].kill()
            assert len(points_of(running.events)) < 2
            running.finish()
        assert points_of(running.events) == undisturbed
    finally:
        for process in cluster:
            process.kill()
            process.wait()


def test_csv_and_plot(tmp_path):
    out, plot = tmp_path / "out.csv", tmp_path / "out.svg"
    flags = [*SMALL, "--pdr", "-5:5:5", "--model", "epa,veh-b", "--frames", 20, "--workers", 1]
    done = zak("sweep", *flags, "--out", out, "--plot", plot)
    assert "--max-delay 2e-05" in done.stderr
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [row["pdr_db"] for row in rows if row["model"] == "epa"] == ["-5.0", "0.0", "5.0"]
    assert all(float(row["fer_low"]) <= float(row["fer"]) <= float(row["fer_high"]) for row in rows)
    assert rows[0]["command"].startswith("zak sweep --grid 16x16")
    assert "pilot-to-data ratio" in plot.read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--snr", "10:30"], "START:STOP:STEP"),
        (["--snr", "0:1e9:1e-9"], "START:STOP:STEP"),
        (["--snr", "0:99:1", "--cfo", "0:999:1"], "limit is 10000"),
        (["--snr", "10,nan"], "--snr"),
        (["--pulse", "gs,square"], "no pulse"),
        (["--pilot", "exclusive"], "readoff or perfect"),
        (["--clock-ppm", "5"], "--sync live"),
        (["--sync", "live", "--receiver", "perfect"], "--sync ideal"),
        (["--out", "taken.csv"], "--overwrite"),
        (["--out", "missing/out.csv"], "cannot write"),
        (["--out", "taken.csv", "--paths", "link", "--overwrite"], "is also the input"),
        (["--out", "taken.csv", "--checkpoint", "link", "--overwrite"], "is also the output"),
        (["--out", "set.json", "--config", "set.json", "--overwrite"], "is also the input"),
        (["--checkpoint", "own.py", "--receiver", "turbo,own:Own"], "is also the input"),
        (["--receiver", "absent:Own"], "no module 'absent'"),
        (["--snr", "10:2:20"], "for MATLAB's 6 values write 10:20:2"),
        (["--snr", "0:20Hz:5"], "decibels"),
        (["--snr", "0:inf:5"], "START:STOP:STEP"),
        (["--checkpoint", "taken.csv"], "not a sweep's checkpoint"),
        (["--checkpoint", "newer"], "newer format"),
    ],
)
def test_bad_input_gets_one_line(zak_here, tmp_path, flags, words):
    (tmp_path / "taken.csv").write_text("mine")
    (tmp_path / "link").symlink_to("taken.csv")
    (tmp_path / "set.json").write_text("snr = 3")
    (tmp_path / "own.py").touch()
    (tmp_path / "newer").write_text('{"format_version": 2}')
    done = zak_here("sweep", *flags)
    assert (done.returncode, done.stderr.count("\n"), (tmp_path / "taken.csv").read_text()) == (2, 1, "mine")
    assert words in done.stderr
