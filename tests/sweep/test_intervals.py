import json
import operator
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import binom, binomtest

import modem
from channels import Channel, Emulator
from tools.intervals import ErrorRate
from tools.sweep.files import Checkpoint, read_checkpoint

BITS = 1000


def counted(errors, trials=BITS):
    rate = ErrorRate()
    for count in np.asarray(errors).tolist():
        rate.add(count, trials)
    return rate


def failures(failed, frames):
    rate = ErrorRate()
    rate.add(0, frames=frames - failed)
    rate.add(1, frames=failed)
    return rate


def coverage(runs, truth, trials=BITS):
    intervals = (counted(run, trials).interval for run in runs)
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("failed", [0, 1, 37, 200])
def test_frame_errors_get_the_exact_binomial_interval(failed):
    assert failures(failed, 200).interval == pytest.approx(tuple(binomtest(failed, 200).proportion_ci()), abs=1e-6)


@pytest.mark.parametrize("frames", [100, 300, 1000])
def test_every_frame_error_rate_is_covered(frames):
    counts, truths = np.arange(frames + 1), np.geomspace(1e-5, 0.999, 300)[:, None]
    low, high = np.transpose([failures(failed, frames).interval for failed in range(frames + 1)])
    assert (binom.pmf(counts, frames, truths) * ((low <= truths) & (truths <= high))).sum(axis=1).min() >= 0.95


@pytest.mark.parametrize("frames", [100, 300])
@pytest.mark.parametrize(
    "shares",
    [
        {500: 0.007},
        {1: 0.02, 500: 0.002},
        {3: 0.9, 500: 0.005},
        {2: 0.05, 20: 0.02, 200: 0.01, 480: 0.003},
        {450: 0.5, 550: 0.49},
    ],
    ids=str,
)
def test_bursts_are_covered(shares, frames):
    sizes, chances = [0, *shares], [1 - sum(shares.values()), *shares.values()]
    runs = np.random.default_rng(1).choice(sizes, (300, frames), p=chances)
    assert coverage(runs, np.dot(sizes, chances) / BITS) >= 0.93


def test_a_real_links_errors_are_covered():
    waveform, frames = modem.Waveform(), 400
    trial, marks = modem.Trial(waveform, "wiener"), waveform.lead_samples + waveform.frame_samples * np.arange(frames)
    air = Emulator(
        Channel(snr_db=15, seed=1), waveform.sample_rate_hz, waveform.data_power, waveform.noise_bandwidth_hz
    )
    samples = np.concatenate([air.process(trial.send(0, frames), marks), air.flush()])
    paths = [modem.Paths(*air.paths_at(mark + waveform.centre_sample)) for mark in marks]
    scores = trial.receive(samples, 0, air.noise_variance, paths)
    errors, bits = np.array([score.bit_errors for score in scores]), scores[0].bits
    assert np.count_nonzero(errors) > 5
    assert coverage(np.random.default_rng(1).choice(errors, (300, 100)), errors.mean() / bits, bits) >= 0.93


def test_frames_that_fail_together_are_covered():
    """Frames fail while a Rayleigh gain with a memory of 20 frames is in its lowest fifth."""
    steps = np.random.default_rng(1).standard_normal((200, 2, 1100))
    power = np.sum(lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], steps)[..., 100:] ** 2, axis=1) / 2
    assert coverage(power < -np.log(0.8), 0.2, trials=1) >= 0.93


def test_plentiful_errors_give_nearly_the_normal_interval():
    rng = np.random.default_rng(1)
    rates = [counted((rng.random(3000) < 0.2) * rng.integers(0, 400, 3000)) for _ in range(20)]
    assert 1 < np.mean([np.ptp(rate.interval) / (2 * 1.96 * rate.standard_error) for rate in rates]) < 1.2


@pytest.mark.parametrize("burst", [1, 30, 500, 1000])
def test_a_first_error_does_not_lower_the_top(burst):
    assert counted([0] * 299 + [burst]).interval[1] > 0.99 * counted([0] * 300).interval[1]


@given(st.lists(st.integers(0, 7).flatmap(lambda bits: st.tuples(st.integers(0, bits), st.just(bits))), max_size=80))
def test_an_interval_holds_its_own_rate(frames):
    rate = ErrorRate()
    for errors, bits in frames:
        rate.add(errors, bits)
    if rate.trials:
        assert 0 <= rate.interval[0] <= rate.rate <= rate.interval[1] <= 1
    else:
        assert (rate.rate, rate.interval) == (None, None)


def test_a_sweeps_tasks_add_up_to_one_run():
    errors = np.random.default_rng(1).integers(0, 50, (9, 128))
    assert reduce(operator.add, map(counted, errors), ErrorRate()) == counted(errors.ravel())


def test_a_checkpoint_without_batches_resumes(tmp_path):
    sums = {"frames": 128, "trials": 128, "errors": 3, "trials_squared": 128, "errors_squared": 3, "products": 3}
    path = tmp_path / "checkpoint.json"
    path.write_text(json.dumps(Checkpoint(seed=1).model_dump() | {"tallies": {"point": {"fer": sums}}}))
    checkpoint = read_checkpoint(path, 1)
    checkpoint.tallies["point"].fer += counted([1] + [0] * 127, trials=1)
    checkpoint.save(path)
    resumed = read_checkpoint(path, 1).tallies["point"].fer
    assert resumed == checkpoint.tallies["point"].fer
    assert resumed.interval == pytest.approx(tuple(binomtest(4, 256).proportion_ci()), abs=1e-6)
