import csv
import io
import json
import math
import os
import signal
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from pydantic import create_model
from scipy.stats import norm

from channels import Channel
from modem import Paths, Waveform, theory
from tests.support import TIMEOUT_S, Running, events, wait_until, zak
from tools.cli import make_parser
from tools.commands import sweep as command
from tools.compiling import NOTICE
from tools.sweep.settings import Method, Point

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

WITHOUT_POSIX = """
import os, pathlib, random, select, signal, sys
for name in "fork register_at_fork sched_getaffinity killpg setsid getuid mkfifo pread O_NONBLOCK".split():
    delattr(os, name)
for name in "pthread_sigmask pthread_kill sigwait alarm setitimer SIGKILL SIGHUP SIGUSR1 SIGPIPE SIGALRM".split():
    delattr(signal, name)
del select.poll, select.epoll
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios"]))
with pathlib.Path(__file__).with_name("processes").open("a") as file:
    file.write(".")
"""


def points_of(lines):
    return [line for line in lines if line["event"] == "point"]


def sweep(*flags):
    with redirect_stdout(io.StringIO()) as printed:
        assert command.run(make_parser("sweep").parse(["--json", *map(str, flags)])) == 0
    return points_of(events(printed.getvalue()))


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


def test_frames_that_live_sync_misses_are_errors(zak_here, tmp_path):
    flags = ["--sync", "live", "--model", "awgn", "--snr", "-30,25", "--drop-rate", 40, "--clock-ppm", 30]
    done = zak_here("sweep", *flags, "--frames", 60, "--seed", 1, "--out", tmp_path / "out.json", "--workers", 1)
    assert "60 frames (60 lost), FER 1.00e+00" in done.stdout
    nothing, some = json.loads((tmp_path / "out.json").read_text())["points"]
    assert (nothing["fer"], nothing["coded_ber"]) == (1, None)
    assert 3 < some["frames_lost"] < 25
    assert some["fer"] == (some["frames_lost"] + some["frames_failed"]) / 60


@pytest.mark.parametrize("version", ["0.1.0", "0.0.9"])
def test_a_checkpoint_of_the_first_release_resumes(zak_here, tmp_path, version):
    (tmp_path / "old").write_text(json.dumps(RELEASED_CHECKPOINT | {"version": version}))
    done = zak_here("sweep", *SMALL, "--snr", 10, "--frames", 128, "--checkpoint", "old", "--json")
    assert "after 128 frames" in done.stderr
    assert events(done.stdout)[-1]["frames_per_second"] == 0
    (point,) = points_of(events(done.stdout))
    assert (point["frames_failed"], point["frames_lost"]) == (7, 0)


def test_a_new_setting_changes_a_key_only_away_from_its_default():
    later = create_model("Later", __base__=Waveform, novelty=(str, "off"))
    keys = [
        Point(later(grid="16x16", novelty=novelty), Channel(snr_db=10), Method(), 128).fingerprint()
        for novelty in ("off", "on")
    ]
    assert [key in RELEASED_CHECKPOINT["tallies"] for key in keys] == [True, False]


LONG = [*SMALL, "--snr", "10,14", "--receiver", "readoff", "--frames", 5000]


@pytest.fixture(scope="module")
def undisturbed():
    return sweep(*LONG, "--workers", 1)


def test_a_killed_sweep_resumes(zak_here, tmp_path, undisturbed):
    out, checkpoint = tmp_path / "out.json", tmp_path / "out.json.checkpoint"
    with Running("sweep", *LONG, "--out", out, "--workers", 1) as first:
        wait_until(checkpoint.exists)
        first.kill()
    assert not out.exists()
    assert "made with --seed 3" in zak_here("sweep", *LONG, "--out", out, "--seed", 4).stderr
    done = zak_here("sweep", *LONG, "--out", out, "--json", "--workers", 1)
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


def test_a_sweep_needs_no_call_that_windows_lacks(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(__file__).parents[2])])}
    flags = [*SMALL, "--sync", "ideal,live", "--frames", 4, "--workers", 2, "--out", tmp_path / "out.json"]
    done = zak("sweep", *flags, "--json", env=environment)
    assert (done.returncode, [line for line in done.stderr.splitlines() if NOTICE not in line]) == (0, [])
    assert len(json.loads((tmp_path / "out.json").read_text())["points"]) == 2
    assert (tmp_path / "processes").read_text().count(".") >= 3


@pytest.mark.parametrize(
    ("flags", "field", "values", "warning"),
    [
        (["--snr", "0:2:20"], "snr_db", [0], "for MATLAB's 11 values write 0:20:2"),
        (["--snr", "-10:5:15"], "snr_db", [-10, 5], "for MATLAB's 6 values write -10:15:5"),
        (["--snr", "-5dB:5dB:5dB,INF"], "snr_db", [-5, 0, 5, "inf"], None),
        (["--max-doppler", "1k:0Hz:-0.5kHz"], "max_doppler_hz", [1000, 500, 0], None),
        (["--model", "TDL-A", "--delay-spread", "100ns:0.2us:50ns"], "delay_spread_s", [1e-7, 1.5e-7, 2e-7], None),
        (["--adc-bits", "4:1e1:6"], "adc_bits", [4, 10], None),
        (["--receiver", "Read-Off,TURBO,turbo"], "receiver", ["readoff", "turbo"], None),
        (["--delay-spread", "1e-7,2e-7"], "delay_spread_s", [1e-7, 2e-7], "--delay-spread has no effect"),
    ],
)
def test_lists_and_ranges_as_people_write_them(zak_here, flags, field, values, warning):
    done = zak_here("sweep", *SMALL, *flags, "--frames", 1, "--workers", 1, "--json")
    assert [point[field] for point in points_of(events(done.stdout))] == values
    assert [warning in line for line in done.stderr.splitlines()] == [True] * bool(warning)


def test_delays_count_from_the_first_arrival(zak_here, tmp_path):
    def run(first_us):
        (tmp_path / "paths.csv").write_text(f"delay_us,power_db\n{first_us},0\n{first_us}.8,-3\n")
        done = zak_here("sweep", *SMALL, "--paths", "paths.csv", "--frames", 20, "--json")
        return points_of(events(done.stdout))[0]["raw_ber"], done.stderr

    (traced, remarks), (typed, _) = run(30), run(0)
    assert traced == typed < 0.05
    assert remarks == "zak sweep: the paths' delays count from the first arrival, at 30 µs\n"


def test_csv_and_plot(zak_here, tmp_path):
    out, plot = tmp_path / "out.csv", tmp_path / "out.svg"
    flags = [*SMALL, "--pdr", "-5:5:5", "--model", "epa,veh-b", "--frames", 20, "--workers", 1]
    done = zak_here("sweep", *flags, "--out", out, "--plot", plot)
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
