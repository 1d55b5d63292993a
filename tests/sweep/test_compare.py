import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import brentq
from scipy.special import gammainc

from channels import Channel
from modem import Waveform
from tests.support import events
from tools.cli import make_parser
from tools.commands.compare import candidates as listing
from tools.commands.compare.contest import count_of, significant_delay_s
from tools.commands.compare.results import verdict
from tools.commands.compare.search import search
from tools.commands.compare.threshold import Count, Estimate, fit_threshold
from tools.options import load
from tools.sweep import pools
from tools.sweep.tally import Tally


def outage(diversity, shift_db=0.0, floor=0.0):
    """The frame error rate of an ideal code over so many Rayleigh paths."""
    return lambda db: floor + (1 - floor) * gammainc(diversity, diversity * 10 ** ((4 + shift_db - db) / 10))


def searched(curves, rng, effort=1.0):
    searching, asked = search(len(curves), effort), []
    probes = next(searching)
    try:
        while True:
            asked += probes
            probes = searching.send(
                [Count(p.ebn0_db, p.frames, rng.binomial(p.frames, curves[p.candidate](p.ebn0_db))) for p in probes]
            )
    except StopIteration as end:
        return end.value, asked


@pytest.mark.parametrize(
    ("curve", "widest_db"), [(outage(1), 3.5), (outage(3), 1.2), (outage(30), 0.5), (outage(3, floor=0.004), 2.5)]
)
def test_the_interval_holds_the_true_threshold(curve, widest_db):
    true_db, rng = brentq(lambda db: curve(db) - 0.01, 0, 40), np.random.default_rng(1)
    found = np.array([searched([curve], rng)[0].threshold for _ in range(15)])
    assert np.sum((found[:, 1] <= true_db) & (true_db <= found[:, 2])) >= 13
    assert np.median(found[:, 2] - found[:, 1]) < widest_db


def test_the_best_candidate_is_measured_on_frames_that_did_not_choose_it():
    curves = [outage(3, 2)] * 20 + [outage(3, -1, floor=0.04), outage(3)]
    finding, asked = searched(curves, np.random.default_rng(1))
    assert finding.candidate == 21
    final = [probe.draw for probe in asked if probe.stage == "measure"]
    choosing = [probe.draw for probe in asked if probe.stage != "measure"]
    assert len(set(final)) == len(final)
    assert not set(final) & set(choosing)


def test_errors_in_bursts_widen_the_interval():
    def width_db(burst):
        counts = []
        for ebn0_db, errors in [(7, 256), (10, 48), (13, 8)]:
            tally = Tally()
            for frame in range(4096):
                tally.fer.add(frame % (4096 * burst // errors) < min(burst, errors))
            counts.append(count_of({"ebn0_db": ebn0_db} | tally.figures()))
        threshold, _ = fit_threshold(counts, 10)
        return threshold.high_db - threshold.low_db

    assert width_db(16) > 2 * width_db(1)


@pytest.mark.parametrize("floor", [0.03, 1.0])
def test_an_error_floor_gives_no_threshold(floor):
    finding, _ = searched([outage(3, floor=floor)] * 3, np.random.default_rng(1))
    assert finding.threshold.db == math.inf


@pytest.mark.parametrize(
    ("ofdm", "winner"),
    [
        ((11, 10.6, 11.4), "zak"),
        ((10.45, 10.05, 10.85), "tie"),
        ((9, 8.6, 9.4), "ofdm"),
        ((math.inf, 30, math.inf), "zak"),
    ],
)
def test_a_win_needs_an_interval_without_zero(ofdm, winner):
    found, advantage = verdict({"zak": Estimate(10, 9.7, 10.3), "ofdm": Estimate(*ofdm)})
    assert found == winner
    assert advantage == (pytest.approx(ofdm[0] - 10 + np.array([0, -0.5, 0.5])) if ofdm[0] < math.inf else None)


@pytest.mark.parametrize("preset", listing.LISTS)
@pytest.mark.parametrize(("delay_s", "doppler_hz"), [(2.51e-6, 815), (20e-6, 6000)])
def test_every_candidate_meets_the_limits_with_no_column_to_spare(preset, delay_s, doppler_hz):
    waveforms = listing.candidates(preset, delay_s, doppler_hz)
    assert waveforms
    for waveform in waveforms:
        assert (waveform.bandwidth_hz, waveform.payload_bits_per_second >= 345e3) == (480e3, True)
        longer = waveform.model_copy(update={"grid": f"{waveform.delay_bins}x{waveform.doppler_bins + 1}"})
        assert waveform.frame_samples <= Waveform().frame_samples < longer.frame_samples


def test_a_faint_late_path_is_not_significant():
    assert significant_delay_s(Channel(model="veh-a")) == 2.51e-6
    assert significant_delay_s(Channel(model="tdl-a", delay_spread_s=1e-6)) == 5.3e-6  # the last is at 9.66 µs


def test_a_comparison_resumes_and_is_the_same_for_any_workers(zak_here, monkeypatch):
    whole_list, run_task, tasks = listing.candidates, pools.run_task, []
    monkeypatch.setattr("tools.commands.compare.contest.candidates", lambda *args: whole_list(*args)[:2])

    def interrupted_once(*task):
        tasks.append(task)
        if len(tasks) == 10:
            raise KeyboardInterrupt
        return run_task(*task)

    def rows(folder):
        return [row | {"receiver_cpu_s": None} for row in json.loads(Path(folder, "data.json").read_text())["points"]]

    monkeypatch.setattr(pools, "run_task", interrupted_once)
    flags = "--model Veh-A --max-doppler 815 --effort 0.01 --seed 1 --sync ideal --json"
    line = ["compare", *flags.split()]
    assert zak_here(*line, "--workers", 1).returncode == 130
    done = zak_here(*line, "--workers", 1)
    assert done.returncode == 0
    assert len(tasks) == len(set(tasks)) + 1
    assert zak_here(*line, "--workers", 2, "--out", "other").returncode == 0
    assert rows("comparison") == rows("other")

    (cell,) = (event["rows"] for event in events(done.stdout) if event["event"] == "cell")
    assert [(row["scheme"], row["delay_spread_s"]) for row in cell] == [("zak", 3.7e-7), ("ofdm", 3.7e-7)]
    for row in cell:
        chosen = load(make_parser("tx").parse(row["flags"].split()), Waveform)
        assert chosen in whole_list(row["flags"].split()[1], 2.51e-6, 815)
        assert 6 < row["papr_db"] < 11  # a Gaussian signal has 8.4 dB
    with Path("comparison/data.csv").open() as file:
        assert [row["flags"] for row in csv.DictReader(file)] == [row["flags"] for row in cell]
    assert all(imread(f"comparison/{name}.png").std() > 0.05 for name in ("ebn0", "map"))
    assert "--overwrite" in zak_here(*line).stderr


@pytest.mark.parametrize(
    ("flags", "words"), [("--max-doppler 0:1000:1", "400 cells"), ("--max-doppler 100k", "no candidate")]
)
def test_a_grid_that_cannot_run_is_refused(zak_here, flags, words):
    done = zak_here("compare", *flags.split())
    assert (done.returncode, words in done.stderr, Path("comparison").exists()) == (2, True, False)
