"""A user's estimator and code in a sweep, by name and as objects."""

import json
import multiprocessing
import signal
import threading
import time
from dataclasses import dataclass

import numpy as np
import pytest

import modem
from channels import Profile
from tests.support import events
from tests.sweep.own import ESTIMATOR, HELPER, write_own
from tools.sweep import sweep

SMALL = ["sweep", "--grid", "16x16", "--seed", 3, "--model", "awgn", "--snr", 8, "--json"]
ALONE = [*SMALL, "--workers", 1, "--frames", 20]


def counts(done):
    assert done.returncode == 0, done.stderr
    return [(line["receiver"], line["raw_bit_errors"]) for line in events(done.stdout) if line["event"] == "point"]


def test_a_named_estimator_runs_with_ideal_and_live_sync(zak_here, tmp_path):
    write_own(tmp_path)
    done = zak_here(*ALONE, "--grid", "32x16", "--receiver", "own:PilotCell,own:Negated", "--sync", "ideal,live")
    names, errors = zip(*counts(done), strict=True)
    assert names == ("own:PilotCell",) * 2 + ("own:Negated",) * 2
    assert errors[1] == pytest.approx(errors[0], rel=0.25)
    assert min(errors[2:]) > 3 * errors[0] > 0


def test_a_checkpoint_resumes_until_the_source_is_edited(zak_here, tmp_path):
    def frames_resumed():
        done = zak_here(*ALONE, "--receiver", "own:PilotCell,readoff", "--checkpoint", "saved")
        return done.stderr.rpartition("after ")[2], counts(done)

    write_own(tmp_path)
    _, first = frames_resumed()
    (tmp_path / "unrelated.py").write_text("1")
    assert frames_resumed() == ("40 frames\n", first)
    (tmp_path / "own.py").write_text(ESTIMATOR + "# edited\n")
    assert frames_resumed() == ("20 frames\n", first)
    (tmp_path / "own_helper.py").write_text(HELPER.replace("1.0", "0.25"))
    resumed, edited = frames_resumed()
    assert (resumed, edited[0] != first[0], edited[1]) == ("20 frames\n", True, first[1])


def test_each_sweep_makes_the_estimator_afresh(zak_here, tmp_path):
    def errors_with(gain):
        (tmp_path / "gain.txt").write_text(gain)
        return counts(zak_here(*ALONE, "--receiver", "own:Trained"))[0][1]

    write_own(tmp_path)
    assert errors_with("-1") > 3 * errors_with("1")


@pytest.mark.parametrize(
    ("flags", "line"),
    [
        (["--receiver", "own:Failing"], "raise Odd(1, 2)"),
        (["--receiver", "own:Failing", "--sync", "live"], "raise Odd(1, 2)"),
        (["--receiver", "own:Failing", "--workers", 2, "--frames", 256], "raise Odd(1, 2)"),
        (["--receiver", "own:Trained"], 'open("gain.txt")'),
        (["--receiver", "unfinished:Any"], "def ("),
    ],
)
def test_an_error_in_the_users_code_shows_their_traceback(zak_here, tmp_path, flags, line):
    write_own(tmp_path)
    (tmp_path / "unfinished.py").write_text("def (")
    done = zak_here(*ALONE, *flags)
    assert done.returncode == 1
    assert done.stderr.partition('File "')[2].startswith(str(tmp_path))
    assert line in done.stderr
    assert f"in your own {flags[1]}" in done.stderr


def test_an_answer_of_the_wrong_shape_gets_one_line(zak_here, tmp_path):
    write_own(tmp_path)
    done = zak_here(*ALONE, "--grid", "16x12", "--receiver", "own:Transposed")
    assert (done.returncode, done.stderr.count("\n"), "transposed" in done.stderr) == (2, 1, True)


@dataclass
class Flat(modem.Estimator):
    gain: float

    def estimate(self, observation):
        return modem.Paths([self.gain], [0], [0])


class Thrice(modem.Code):
    def info_bits(self, coded_bits):
        return coded_bits // 3

    def encode(self, bits):
        return np.tile(bits, 3)

    def decode(self, llrs):
        return llrs.reshape(len(llrs), 3, -1).sum(axis=1) > 0


def test_the_function_returns_the_commands_points(zak_here):
    zak_here(*ALONE, "--snr", "4:8:4", "--receiver", "readoff,turbo", "--out", "out.json")
    handler = signal.getsignal(signal.SIGTERM)
    settings = {"grid": (16, 16), "model": "awgn", "receiver": ["readoff", "turbo"]}
    points = sweep(snr_db=np.arange(4, 9, 4), frames=20, seed=3, **settings)
    with open("out.json") as file:  # noqa: PTH123
        assert json.loads(json.dumps(points)) == json.load(file)["points"]
    assert signal.getsignal(signal.SIGTERM) is handler


def test_objects_give_the_same_points_in_workers_that_cannot_import_them():
    settings = {"grid": "16x16", "model": "awgn", "snr_db": 10, "frames": 20, "seed": 1}
    settings |= {"receiver": [Flat(1), Flat(0.4)], "codec": [Thrice(), "native"]}
    bystander = multiprocessing.get_context("spawn").Process(target=time.sleep, args=[600], daemon=True)
    bystander.start()
    try:
        points = sweep(**settings)
        assert sweep(**settings, workers=2) == points
        assert bystander.is_alive()
    finally:
        bystander.kill()
    assert [(point["receiver"], point["codec"], point["bits"]) for point in points] == [
        (receiver, codec, 20 * bits)
        for receiver in ("Flat(gain=1)", "Flat(gain=0.4)")
        for codec, bits in (("Thrice", 128), ("native", 186))
    ]
    assert points[2]["raw_ber"] > 2 * points[0]["raw_ber"] > 4 * points[0]["coded_ber"]


def test_an_object_never_resumes_anothers_counts(tmp_path):
    own, settings = Flat(1), {"grid": "16x16", "frames": 4, "seed": 1, "checkpoint": tmp_path / "saved"}
    with pytest.warns(UserWarning, match="never resumes"):
        (first,) = sweep(receiver=own, **settings)
    with pytest.warns(UserWarning, match="never resumes|after 0 frames"):
        own.estimate = Flat(-1).estimate
        (second,) = sweep(receiver=own, **settings)
    assert first["receiver"] == second["receiver"]
    assert first["raw_bit_errors"] != second["raw_bit_errors"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"snr": 10}, "did you mean snr_db"),
        ({"snr_db": []}, "empty"),
        ({"receiver": Flat}, "an instance of modem.Estimator"),
        ({"codec": Flat(1)}, "an instance of modem.Code"),
        ({"receiver": Flat(threading.Lock()), "workers": 2}, "cannot be sent to the workers"),
        ({"paths": "absent.csv"}, "absent.csv"),
    ],
)
def test_the_function_refuses_in_words(settings, words):
    with pytest.raises(ValueError, match=words):
        sweep(grid="16x16", **settings)


def test_the_function_takes_a_profile_and_warns_of_a_setting_without_effect():
    paths = Profile.from_table([0], [0], [0], [0])
    with pytest.warns(UserWarning, match="delay_spread_s has no effect"):
        (own,) = sweep(grid="16x16", frames=8, seed=1, snr_db=5, paths=paths, delay_spread_s=1e-6)
    assert own["raw_ber"] == sweep(grid="16x16", frames=8, seed=1, snr_db=5, model="awgn")[0]["raw_ber"] > 0
