import json
import signal
import tracemalloc
from functools import partial

import h5py
import numpy as np
import pytest

import modem
from modem.coded_modulation import CodedModulation
from tests.support import Running, events
from tools.sweep import sweep

SMALL = ["dataset", "--grid", "16x12", "--seed", 1]


def read(path="dataset.h5"):
    with h5py.File(path) as file:
        return {name: array[:] for name, array in file.items()}, dict(file.attrs)


def paths_of(arrays, frame):
    return modem.Paths(*(arrays[f"path_{name}"][frame] for name in ("gains", "delays_s", "dopplers_hz")))


def error_db(found, true):
    return 20 * np.log10(np.linalg.norm(found - true) / np.linalg.norm(true))


@pytest.mark.parametrize(
    ("flags", "cells_db"),
    [
        (["--cfo", 900], -45),
        (["--pulse", "gaussian", "--grid", "15x11", "--fading", "jakes"], -45),
        (["--pulse", "rrc", "--pilot", "superimposed", "--modulation", "16qam"], -35),
    ],
)
def test_cells_and_h_eff_are_those_of_the_dense_model(zak_here, flags, cells_db):
    assert zak_here(*SMALL, "--frames", 34, "--snr", "inf", *flags).returncode == 0
    arrays, attributes = read()
    waveform = modem.Waveform(**json.loads(attributes["settings"])["waveform"])
    m, n = waveform.delay_bins, waveform.doppler_bins
    for frame in (0, 33):
        paths = paths_of(arrays, frame)
        h_eff = modem.theory.effective_channel(waveform, paths, np.arange(m)[:, None] - m // 2, np.arange(n) - n // 2)
        assert error_db(arrays["h_eff"][frame], h_eff) < -70
        expected = modem.theory.channel_matrix(waveform, paths, 2) @ arrays["sent_cells"][frame].ravel()
        assert error_db(arrays["received_cells"][frame].ravel(), expected) < cells_db


def test_bits_lead_to_the_cells_and_each_snr_to_its_noise(zak_here):
    zak_here(*SMALL, "--frames", 96, "--snr", "inf", "--modulation", "qpsk", "--out", "clean.h5")
    zak_here(*SMALL, "--frames", 96, "--snr", "0:10:10", "--modulation", "qpsk")
    (clean, _), (noisy, _) = read("clean.h5"), read()
    waveform = modem.Waveform(grid="16x12", modulation="qpsk")
    data = np.delete(noisy["sent_cells"], np.add(waveform.guard_rows, 8), axis=1).reshape(96, -1)
    assert np.array_equal(np.ascontiguousarray(data).view(np.float32) > 0, noisy["coded_bits"])
    llrs = 2 * noisy["coded_bits"].astype(np.float32) - 1
    assert np.array_equal(CodedModulation(waveform, "native").code.decode(llrs), noisy["bits"])
    assert len(np.unique(noisy["bits"], axis=0)) == 96
    assert noisy["snr_db"].tolist() == [0] * 32 + [10] * 32 + [0] * 32
    assert noisy["noise_variance"] == pytest.approx(10 ** (-noisy["snr_db"] / 10))
    noise = np.abs(noisy["received_cells"] - clean["received_cells"]) ** 2
    assert noise.reshape(3, -1).mean(axis=1) == pytest.approx([1, 0.1, 1], rel=0.06)


def test_an_estimator_in_a_sweep_sees_the_pilot_as_the_dataset_holds_it(zak_here):
    class Watching(modem.Estimator):
        def estimate(self, observation):
            seen.append((observation.cells[8], observation.sent[8], observation.noise_variance))
            return np.zeros((16, 12))

    seen = []
    sweep(grid="16x12", seed=1, frames=32, receiver=Watching(), snr_db=25)
    zak_here(*SMALL, "--frames", 32, "--snr", 25)
    arrays, _ = read()
    received, sent, noise_variances = map(np.array, zip(*seen, strict=True))
    assert error_db(received, arrays["received_cells"][:, 8]) < -25  # other data leaks through the guard
    assert np.allclose(sent, arrays["sent_cells"][:, 8], atol=1e-4)
    assert noise_variances == pytest.approx(arrays["noise_variance"])


def test_a_seed_gives_the_same_frames_and_the_file_says_how_it_was_made(zak_here, tmp_path):
    (tmp_path / "two.csv").write_text("delay_us,power_db\n0,0\n1,-3\n")
    flags = ["dataset", "--grid", "16x12", "--paths", "two.csv", "--overwrite", "--json"]
    seed = events(zak_here(*flags, "--frames", 40).stdout)[-1]["seed"]
    longer, attributes = read()
    with h5py.File("dataset.h5") as open_elsewhere:
        zak_here(*flags, "--frames", 35, "--seed", seed)
        assert np.array_equal(open_elsewhere["h_eff"], longer["h_eff"])
    assert all(np.array_equal(array, longer[name][:35]) for name, array in read()[0].items())
    zak_here(*flags, "--frames", 40, "--seed", seed + 1)
    assert not any(np.array_equal(read()[0][name], longer[name]) for name in ("bits", "h_eff"))
    assert (attributes["format_version"], attributes["seed"]) == (1, seed)
    assert json.loads(attributes["settings"])["paths"]["delays_s"] == [0, 1e-6]


def test_memory_does_not_grow_with_the_frames(zak_here):
    def peak(frames):
        tracemalloc.start()
        try:
            zak_here(*SMALL, "--model", "awgn", "--pulse", "gaussian", "--frames", frames, "--overwrite")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    zak_here(*SMALL, "--frames", 1)
    assert peak(640) - peak(64) < 500e3  # the 576 frames hold 2.8 MB


def test_ctrl_c_leaves_a_whole_file(tmp_path):
    as_in_background = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    with Running(*SMALL, "--frames", 10**5, "--out", tmp_path / "d.h5", preexec_fn=as_in_background) as running:
        shown = running.status()["frames"]
        frames = running.finish(130, signal.SIGINT)["frames"]
    arrays, _ = read(tmp_path / "d.h5")
    assert {len(array) for array in arrays.values()} == {frames}
    assert 0 < shown <= frames < 10**5
    assert arrays["h_eff"][-1].any()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--out", "mine.h5"], "--overwrite"),
        (["--out", "mine.h5", "--paths", "mine.h5", "--overwrite"], "is also the input"),
        (["--out", "mine.h5", "--overwrite", "--frames", "1e12"], "GB free"),
        (["--out", "mine.h5", "--overwrite", "--cfo", "1M"], "half the sample rate"),
        (["--out", "d.npz"], ".h5"),
        (["--pulse", "gs,sinc"], "only --snr"),
        (["--clock-ppm", 5], "unknown argument"),
    ],
)
def test_bad_input_gets_one_line_and_harms_nothing(zak_here, tmp_path, flags, words):
    (tmp_path / "mine.h5").write_text("mine")
    done = zak_here(*SMALL, *flags)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
