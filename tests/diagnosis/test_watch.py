import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import modem
from tests.diagnosis.captures import AS_ASSUMED, capture
from tests.modem.air import DEFAULT, noise, pattern, receive, through
from tools.diagnosis import FailureWatch, Origins
from tools.diagnosis.watch import KEPT_SAMPLES

RATE_HZ = DEFAULT.sample_rate_hz


def link(waveform, frames, **channel):
    """Whole frames, which can be repeated, and what the default receiver makes of them."""
    samples = through(waveform, pattern(waveform, frames, last=False), **channel)
    return samples[waveform.lead_samples :][: frames * waveform.frame_samples], receive(DEFAULT, samples)


@pytest.fixture(scope="module")
def good():
    return link(DEFAULT, 8, model="awgn")


@pytest.fixture(scope="module")
def weak():
    return link(DEFAULT, 48, model="awgn", snr_db=0)


def play(watch, block, seconds):
    """When, in seconds, each final finding came."""
    samples, frames = block
    times = np.arange(1, seconds * RATE_HZ / samples.size) * samples.size / RATE_HZ
    with ThreadPoolExecutor(1) as thread:
        looks = ((time, watch.see(samples, frames)) for time in times)
        findings = [(time, thread.submit(evidence.explain).result()) for time, evidence in looks if evidence]
    return [(time, finding) for time, finding in findings if finding.is_final]


def test_a_link_that_fails_in_mid_run_is_explained_soon_and_once(good, weak):
    watch = FailureWatch(AS_ASSUMED, Origins())
    assert play(watch, good, 5) == []
    ((time, finding),) = play(watch, weak, 60)
    assert time < 1
    assert finding.cause == "snr"
    assert watch.conclude() is finding
    play(watch, good, 0.1)
    assert watch.conclude() is None
    assert play(watch, weak, 5) == []
    assert len(play(watch, weak, 10)) == 1


def test_a_sender_that_starts_late_with_frames_that_are_never_found_is_named():
    watch, sender = FailureWatch(AS_ASSUMED, Origins()), modem.Waveform(max_delay_s=18e-6)
    assert play(watch, (noise(30_000), []), 1.2) == []
    ((_, finding),) = play(watch, (link(sender, 48)[0], []), 6)
    assert finding.waveform.max_delay_bins == sender.max_delay_bins


def test_a_sender_whose_first_frames_are_still_in_work_is_no_failure(good):
    watch = FailureWatch(AS_ASSUMED, Origins())
    assert play(watch, (noise(30_000), []), 0.4) + play(watch, (good[0], []), 0.3) + play(watch, good, 2) == []


def test_a_sender_that_stops_is_no_failure(good, weak):
    watch = FailureWatch(AS_ASSUMED, Origins())
    watch.see(*good)
    watch.see(weak[0][-DEFAULT.frame_samples :], weak[1][-1:])
    assert play(watch, (noise(30_000), []), 2) == []
    assert watch.conclude() is None


@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 12_000), max_size=5), silence_s=st.sampled_from([0, 0.3, 2]))
def test_a_short_run_is_explained_at_its_end_however_it_is_cut(cuts, silence_s):
    watch = FailureWatch(AS_ASSUMED, Origins())
    assert watch.conclude() is None
    samples, frames = link(modem.Waveform(pilot="superimposed"), 3, model="awgn")
    for piece in np.split(samples, sorted(cuts)):
        watch.see(piece, [])
    watch.see(samples[:0], frames)
    for _ in range(round(silence_s * RATE_HZ / 4096)):
        watch.see(np.zeros(4096, np.complex64), [])
    assert "--pilot superimposed" in watch.conclude().text


@pytest.mark.parametrize("failing", [False, True])
def test_memory_is_bounded_though_nobody_explains(weak, failing):
    watch, blocks = FailureWatch(AS_ASSUMED, Origins()), []
    for _ in range(1000):
        samples = np.empty(30_000, np.complex64)
        blocks.append(weakref.ref(samples))
        watch.see(samples, weak[1] if failing else [])
    # The latest input, and one snapshot of it
    assert sum(block() is not None for block in blocks) <= 2 * (KEPT_SAMPLES // 30_000 + 2)


def test_an_input_that_stops_is_explained_by_the_clock_but_not_while_its_first_frames_may_still_come(good):
    waiting, decoding = FailureWatch(AS_ASSUMED, Origins()), FailureWatch(AS_ASSUMED, Origins())
    for watch in (waiting, decoding):
        assert watch.see(capture(DEFAULT, 2e6, frames=3), []) is None
        assert [watch.tick(), watch.tick()] == [None, None]
    decoding.see(*good)
    assert decoding.tick() is None
    assert waiting.tick().explain().text.endswith("--sample-rate 2000000")
    assert [waiting.tick(), waiting.tick()] == [None, None]
