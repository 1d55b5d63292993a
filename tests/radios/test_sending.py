"""A radio as a sink."""

import numpy as np
import pytest

from tests.support import TIMEOUT_S, wait_until
from tools.endpoints.base import Block, StreamInfo
from tools.endpoints.soapy import sink
from tools.errors import JobError

RAMP = (np.arange(1, 100_001) * (1 - 1j) / 2**17).astype(np.complex64)
TAIL = 4096  # the bench radio's transfer


def block(samples, rate_hz=1e6, peak=None):
    return Block(np.asarray(samples, np.complex64), 0, StreamInfo(rate_hz, peak=peak))


def burst_ends(bench):
    return [int(line.split()[-1]) for line in bench.journal() if line.startswith("burst ended")]


@pytest.fixture(autouse=True)
def patient_release(monkeypatch):
    monkeypatch.setattr(sink, "RELEASE_S", TIMEOUT_S)


def test_every_sample_is_sent_once_and_the_burst_is_ended(bench):
    writing = bench.transmitter(ragged=1, underflows="10000/20000/30000/40000")
    writing.sink.write(block(RAMP))
    writing.sink.close()
    assert np.array_equal(bench.heard(), np.pad(RAMP, (0, TAIL)))
    assert bench.journal()[-3:] == [f"burst ended at {len(RAMP) + TAIL}", "deactivated", "released"]
    assert writing.figures() == {"underflows": 4}


def test_an_underflow_from_before_the_burst_had_begun_is_not_counted(bench):
    writing = bench.transmitter(underflows=0)
    writing.sink.write(block(RAMP))
    writing.sink.close()
    assert writing.figures() == {"underflows": 0}


def test_a_radio_that_gets_no_samples_is_never_keyed(bench):
    bench.transmitter().sink.close()
    assert "activated" not in bench.journal() and bench.journal()[-1] == "released"


@pytest.mark.parametrize(("shortest_pause_s", "underflows"), [(0, 0), (1000, 1)])
def test_a_pause_ends_the_burst_and_a_short_one_is_an_underflow(bench, monkeypatch, shortest_pause_s, underflows):
    monkeypatch.setattr(sink, "_SHORTEST_PAUSE_S", shortest_pause_s)
    writing = bench.transmitter()
    writing.sink.write(block(RAMP[:1000]))
    wait_until(lambda: burst_ends(bench))
    writing.sink.write(block(RAMP[:1000]))
    writing.sink.close()
    assert burst_ends(bench) == [1000 + TAIL, 2 * (1000 + TAIL)]
    assert writing.figures() == {"underflows": underflows}


def test_a_long_silence_is_not_sent(bench):
    writing = bench.transmitter()
    for samples in (RAMP, np.zeros(250_000), np.zeros(50_000), RAMP):
        writing.sink.write(block(samples))
    writing.sink.close()
    ends = burst_ends(bench)
    assert len(ends) >= 2 and ends[-1] == 450_000 + TAIL * len(ends)


def test_a_run_that_is_cut_short_still_ends_its_burst(bench):
    writing = bench.transmitter(paced=1, ragged=1)
    writing.sink.write(block(np.tile(RAMP, 3)))
    wait_until(lambda: "activated" in bench.journal())
    writing.release()
    assert bench.journal()[-3:] == [f"burst ended at {len(bench.heard())}", "deactivated", "released"]


def test_samples_are_kept_within_full_scale(bench):
    writing = bench.transmitter()
    writing.sink.write(block([1, 6j, -6 - 6j, np.nan], peak=2))
    writing.sink.close()
    assert bench.heard()[:4] == pytest.approx([0.5, 1j, -1 - 1j, 0], abs=0.012)
    assert writing.clipped_samples() == 2


def test_samples_at_another_rate_are_resampled(bench):
    writing = bench.transmitter()
    writing.sink.write(block(0.5 * np.exp(2j * np.pi * 10e3 * np.arange(8000) / 800e3), 800e3))
    writing.sink.close()
    expected = 0.5 * np.exp(2j * np.pi * 10e3 * np.arange(10_000) / 1e6)
    assert len(bench.heard()) == 10_000 + TAIL and bench.has_said("resampling from 800000 S/s")
    assert bench.heard()[500:9500] == pytest.approx(expected[500:9500], abs=1e-3)


@pytest.mark.parametrize(
    ("how", "words"), [("throw", "LIBUSB_ERROR_NO_DEVICE"), ("code", "STREAM_ERROR"), ("stall", "took no samples")]
)
def test_a_lost_transmitter_is_an_error_even_at_the_end(bench, monkeypatch, how, words):
    monkeypatch.setattr(sink, "STALL_S", 0.3 if how == "stall" else 100)
    monkeypatch.setattr(sink, "RELEASE_S", 0.1)
    writing = bench.transmitter(unplug=5000, how=how)
    writing.sink.write(block(RAMP))
    with pytest.raises(JobError, match=words):
        writing.sink.close()
