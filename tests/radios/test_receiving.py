"""A radio as a source."""

import numpy as np
import pytest

from tests.support import wait_until
from tools.daemons.level import LevelMeter
from tools.endpoints.base import Block
from tools.endpoints.soapy import source
from tools.endpoints.soapy.timeline import Timeline
from tools.errors import JobError

RAMP = (np.arange(100_000) * (1 - 1j) / 2**17).astype(np.complex64)


def read_until_lost(reading, words="LIBUSB_ERROR_NO_DEVICE"):
    blocks = []
    with pytest.raises(JobError, match=f"has stopped .*{words}.*check its cable"):
        while True:
            if isinstance(block := reading.source.read(0.05), Block):
                blocks.append(block)
    return np.concatenate([np.arange(b.index, b.end) for b in blocks]), np.concatenate([b.samples for b in blocks])


def test_with_timestamps_every_sample_keeps_its_index(bench, capfd):
    RAMP.tofile(bench.air)
    reading = bench.receiver(ragged=1, overflows="20000/60000", lose=777, unplug=len(RAMP))
    indices, samples = read_until_lost(reading)
    assert np.array_equal(indices, np.r_[:20_000, 20_777:60_000, 60_777:100_000])
    assert np.array_equal(samples, RAMP[indices])
    assert reading.figures() == {"overflows": 2} and bench.has_said("overflowed")
    assert capfd.readouterr() == ("", "")  # the driver logs as it opens, overflows and fails


def test_without_timestamps_an_overflow_is_a_gap_of_one(bench):
    RAMP.tofile(bench.air)
    indices, samples = read_until_lost(bench.receiver(stamps=0, overflows=20_000, lose=1000, unplug=len(RAMP)))
    assert np.array_equal(indices, np.r_[:20_000, 20_001:99_001])
    assert np.array_equal(samples, np.delete(RAMP, np.s_[20_000:21_000]))


def test_reading_waits_for_nobody_and_a_full_buffer_keeps_the_newest(bench, monkeypatch):
    monkeypatch.setattr(source, "_BUFFER_SAMPLES", 40_000)
    RAMP.tofile(bench.air)
    reading = bench.receiver(unplug=len(RAMP))
    wait_until(lambda: "released" in bench.journal())
    _, samples = read_until_lost(reading)
    assert 15_000 < len(samples) <= 40_000 and np.array_equal(samples, RAMP[-len(samples) :])
    assert reading.figures() == {"overflows": 3} and bench.has_said("older samples were dropped")


@pytest.mark.parametrize(
    ("how", "words"),
    [("code", "STREAM_ERROR: transfer failed"), ("stall", "no samples for"), ("hang", "no samples for")],
)
def test_a_radio_that_fails_stalls_or_hangs_is_lost(bench, monkeypatch, how, words):
    RAMP.tofile(bench.air)
    reading = bench.receiver(unplug=1, how=how)
    assert reading.source.read(100).samples == RAMP[:1]
    monkeypatch.setattr(source, "STALL_S", 100 if how == "code" else 0.1)
    monkeypatch.setattr(source, "RELEASE_S", 0.1)
    with pytest.raises(JobError, match=words):
        while True:
            reading.source.read(0.05)


@pytest.mark.parametrize(
    ("gain_db", "advice"),
    [(20, None), (40, "clips; lower --gain from 40 dB (it goes from 0 to 60)"), (0, "(40 dB under full scale)")],
)
def test_a_clipped_or_faint_input_gets_advice_once(bench, gain_db, advice):
    noise = np.random.default_rng(0).normal(0, 0.1 / np.sqrt(2), 2 * 200_000)
    noise.astype(np.float32).tofile(bench.air)
    read_until_lost(bench.receiver(bench.request(250e3, gain_db=gain_db), dc=0.2, unplug=200_000))
    given = [line for line in bench.said if "--gain" in line]
    assert [advice in line for line in given] == ([True] if advice else [])


@pytest.mark.parametrize(
    ("stamps", "last_index", "overflows"),
    [
        ([*range(0, 1000, 100), 1500], 1500, 1),  # a loss that only the timestamps tell of
        ([0, 130, 190, 340, 390], 400, 0),  # stamps from the computer's clock
        ([0, 0, 0, 300, 300, 300, 600], 600, 0),  # one stamp for all pieces of a buffer
        ([0, "overflow", 100, 200, 900], 900, 1),  # reported ahead of what the driver still holds
        ([0, "overflow", "overflow", 500], 500, 1),
        ([500, "overflow", 0], 101, 1),  # the clock started again
        ([*range(0, 1000, 100), 10**12], 1000, 0),  # the clock was set
    ],
)
def test_only_timestamps_that_can_be_trusted_size_a_gap(stamps, last_index, overflows):
    timeline = Timeline(1e6)
    for stamp_us in stamps:
        index = timeline.note_overflow() if stamp_us == "overflow" else timeline.place(100, 1000 * stamp_us)
    assert (index, timeline.overflows) == (last_index, overflows)


def test_the_input_level_is_the_recent_rms():
    meter = LevelMeter()
    meter.add(np.zeros(0, np.complex64), 1000)
    assert meter.level_db is None
    meter.add(np.full(10, 0.1j, np.complex64), 1000)
    meter.add(np.full(10, np.nan, np.complex64), 1000)
    assert meter.level_db == pytest.approx(-20)
    meter.add(np.full(5000, 0.01, np.complex64), 1000)
    assert meter.level_db == pytest.approx(-40, abs=0.01)
