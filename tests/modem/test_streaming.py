"""Transmitter to receiver, with the receiver's own sync."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from modem.framing.sync.framer import Framer
from tests.modem.air import DEFAULT, good, noise, pattern, raw_ber, receive, through

FRAME = DEFAULT.frame_samples
SMALL = modem.Waveform(grid="24x16", modulation="qpsk")


def outcome(frames):
    return [(f.number, f.ok, f.start_sample, f.bit_errors, f.cfo_hz, f.symbols.tobytes()) for f in frames]


@pytest.fixture(scope="module")
def faded():
    samples = np.concatenate([noise(9000) / 30, through(DEFAULT, pattern(DEFAULT, 24), snr_db=7, cfo_hz=3e3)])
    return samples, outcome(receive(DEFAULT, samples))


@given(st.lists(st.integers(0, 26 * FRAME), max_size=12), st.integers(1, 2))
def test_frames_do_not_depend_on_cuts_or_workers(faded, cuts, workers):
    samples, expected = faded
    receiver = modem.Receiver(DEFAULT, workers=workers)
    frames = [frame for piece in np.split(samples, sorted(cuts)) for frame in receiver.process(piece)]
    assert len(expected) == 24
    assert outcome(frames + receiver.flush()) == expected


class LateJobs:
    """Stands for workers that are always behind: a job is done only when its result is asked for."""

    def __init__(self):
        self.submitted = self.in_work = self.most_in_work = 0

    def submit(self, job, *arguments):
        self.submitted += 1
        self.in_work += 1
        self.most_in_work = max(self.most_in_work, self.in_work)

        def result():
            self.in_work -= 1
            return job(*arguments)

        return SimpleNamespace(done=lambda: False, result=result)


@pytest.fixture(scope="module")
def long_run():
    """More frames than two workers' backlog holds. Some fail, so that their order matters to what is reported."""
    samples = through(SMALL, pattern(SMALL, 1000), snr_db=9)
    expected = outcome(receive(SMALL, samples, "wiener"))
    assert len(expected) > 960 > sum(ok for _, ok, *_ in expected) > 500
    return samples, expected


@pytest.mark.parametrize("is_behind", [False, True])
@pytest.mark.parametrize(("pieces", "wait"), [(1, True), (40, False)])
def test_workers_with_a_backlog_lose_and_reorder_nothing(long_run, monkeypatch, pieces, wait, is_behind):
    (samples, expected), jobs = long_run, LateJobs()
    if is_behind:
        monkeypatch.setattr("modem.receiver.ThreadPoolExecutor", lambda workers: jobs)
    receiver = modem.Receiver(SMALL, "wiener", workers=2)
    frames = [frame for piece in np.array_split(samples, pieces) for frame in receiver.process(piece, wait=wait)]
    assert not wait or len(frames) > len(expected) - 5
    assert outcome(frames + receiver.flush()) == expected
    assert not is_behind or 2 < jobs.most_in_work <= 4 < jobs.submitted


@given(st.lists(st.integers(0, 4), min_size=1, max_size=4).filter(sum))
def test_samples_do_not_depend_on_batches(counts):
    transmitter = modem.Transmitter(DEFAULT)
    samples = np.concatenate([*map(transmitter.send_pattern, counts), transmitter.flush()])
    assert np.allclose(samples, pattern(DEFAULT, sum(counts), last=False), atol=1e-6)


@given(st.lists(st.binary(max_size=187), min_size=1, max_size=4))
def test_payloads_arrive_with_their_offsets(payloads):
    transmitter = modem.Transmitter(DEFAULT)
    frames = receive(DEFAULT, np.concatenate([transmitter.send(payloads, last=True), transmitter.flush()]))
    assert [frame.payload for frame in frames] == payloads
    assert [frame.offset for frame in frames] == [sum(map(len, payloads[:i])) for i in range(len(payloads))]
    assert frames[-1].last


@given(st.integers(0, FRAME - 1), st.floats(-7, 7), st.floats(-20e3, 20e3), st.floats(-50, 50), st.booleans())
def test_any_start_gain_carrier_and_clock(start, log_gain, cfo_hz, clock_ppm, swapped):
    samples = through(DEFAULT, pattern(DEFAULT, 12), snr_db=28, cfo_hz=cfo_hz, clock_ppm=clock_ppm, seed=start)
    samples = samples[start:] * 10**log_gain
    frames = receive(DEFAULT, 1j * samples.conj() if swapped else samples)
    assert good(frames)[-11:] == list(range(1, 12))
    assert start > DEFAULT.lead_samples or frames[0].number == 0


@pytest.mark.parametrize(
    "settings",
    [
        *({"grid": grid} for grid in ("31x37", "16x64", "128x32")),
        *({"pulse": pulse} for pulse in ("sinc", "rrc", "gaussian")),
        {"pilot": "superimposed"},
        {"pilot": "superimposed", "grid": "31x37", "pulse": "gaussian"},
        {"doppler_period_hz": 30e3, "pdr_db": 5, "guard_after": 5},
        {"max_delay_s": 0, "guard_before": 3},
    ],
    ids=str,
)
def test_other_waveforms_stream(settings):
    waveform = modem.Waveform(**settings)
    assert good(receive(waveform, through(waveform, pattern(waveform, 12), snr_db=30))) == list(range(12))


def test_modulation_and_rate_follow_the_air():
    modes = [("bpsk", "none"), ("qpsk", "2/3"), ("16qam", "3/4"), ("64qam", "1/2")]
    runs = [pattern(modem.Waveform(modulation=name, code_rate=rate), 2) for name, rate in modes]
    frames = receive(DEFAULT, through(DEFAULT, np.concatenate(runs), model="awgn", snr_db=30))
    assert [(frame.modulation, frame.code_rate) for frame in frames if frame.ok][::2] == modes
    assert good(frames) == [0, 1] * 4


def test_reports_snr_carrier_and_clock():
    frames = receive(
        DEFAULT, through(DEFAULT, pattern(DEFAULT, 200), model="awgn", snr_db=18, cfo_hz=-7e3, clock_ppm=30)
    )
    snr = sum(frame.signal_power for frame in frames) / sum(frame.noise_power for frame in frames)
    assert 10 * np.log10(snr) == pytest.approx(18, abs=0.3)
    assert frames[-1].cfo_hz == pytest.approx(-7e3, abs=30)
    assert frames[-1].clock_ppm == pytest.approx(30, abs=1)


def test_the_reported_carrier_follows_a_ramp():
    frames = receive(DEFAULT, through(DEFAULT, pattern(DEFAULT, 150), model="awgn", cfo_rate_hz_per_s=5e3))
    centres_s = np.array([frame.start_sample + DEFAULT.centre_sample for frame in frames]) / DEFAULT.sample_rate_hz
    assert good(frames) == list(range(150))
    errors_hz = np.abs([frame.cfo_hz for frame in frames] - 5e3 * centres_s)
    assert errors_hz.max() < 150  # half a Doppler bin, while it learns the rate
    assert errors_hz[-30:].max() < 10


class SevenWrong(modem.Code):
    """No code at all, with a decoder that spoils seven bits."""

    def info_bits(self, coded_bits):
        return coded_bits

    def encode(self, bits):
        return bits

    def decode(self, llrs):
        return (llrs > 0) ^ (np.arange(llrs.shape[1]) < 7)


def test_every_wrong_bit_is_counted_once():
    sent = pattern(DEFAULT, 4)
    clean, noisy = receive(DEFAULT, sent), receive(DEFAULT, through(DEFAULT, sent, model="awgn", snr_db=10))
    wrong = [np.sum((right.llrs > 0) != (frame.llrs > 0)) for right, frame in zip(clean, noisy, strict=True)]
    assert min(wrong) > 0
    assert [(f.raw_bits, f.raw_bit_errors, f.bits, f.bit_errors) for f in noisy] == [(3168, n, 1578, 0) for n in wrong]
    trial = modem.Trial(DEFAULT, "wiener", SevenWrong())
    (score,) = trial.receive(trial.send(0, 1), 0, 1e-5, [modem.Paths([1], [0], [0])])
    assert score[:5] == (False, 3168, 7, 3168, 0)


def test_readoff_with_its_own_sync_meets_the_ideal_curve():
    frames = receive(DEFAULT, through(DEFAULT, pattern(DEFAULT, 1500), snr_db=25), "readoff")
    assert raw_ber(frames) == pytest.approx(0.00361, rel=0.15)


def test_ber_stays_measurable_at_3_db():
    frames = receive(DEFAULT, through(DEFAULT, pattern(DEFAULT, 300), snr_db=3), "wiener")
    assert len(frames) > 0.95 * 300
    assert 0.15 < raw_ber(frames) < 0.27


def test_noise_tones_and_silence_give_no_frame():
    tone = np.exp(0.3j * np.arange(100_000))
    assert receive(DEFAULT, np.concatenate([noise(3_000_000), tone, np.ones(50_000), np.zeros(50_000)])) == []


def test_a_transmitter_that_stops_leaves_no_frames_of_noise():
    samples = np.pad(pattern(DEFAULT, 5, last=False), (0, 80 * FRAME))
    frames = receive(DEFAULT, through(DEFAULT, samples, model="awgn"))
    assert [frame.number for frame in frames] == good(frames) == list(range(5))


@pytest.mark.parametrize("dropped", [7, 900, FRAME, 2 * FRAME + 300])
def test_dropped_samples_cost_only_their_frames_and_no_bit_errors(dropped):
    samples, at = through(DEFAULT, pattern(DEFAULT, 12), model="awgn"), 4 * FRAME + 2000
    frames = receive(DEFAULT, np.delete(samples, slice(at, at + dropped)))
    assert set(good(frames)) >= set(range(12)) - set(range(4, (at + dropped) // FRAME + 1))
    assert sum(frame.bit_errors for frame in frames) == 0


def test_nan_costs_at_most_its_frame():
    samples = through(DEFAULT, pattern(DEFAULT, 6), model="awgn")
    samples[2 * FRAME + 40 : 2 * FRAME + 3000], samples[4 * FRAME + 2000] = np.nan, np.inf
    assert set(good(receive(DEFAULT, samples))) >= {0, 1, 3, 5}


def test_frame_numbers_wrap():
    assert good(receive(DEFAULT, pattern(DEFAULT, 4, 2**24 - 2))) == [2**24 - 2, 2**24 - 1, 0, 1]


def test_routine_frames_taken_together_are_cut_as_one_by_one(monkeypatch):
    samples = through(SMALL, pattern(SMALL, 600, first_frame=2**24 - 300), fading="jakes", snr_db=22, clock_ppm=40)
    taken, track_routine = [], Framer._track_routine
    monkeypatch.setattr(Framer, "_track_routine", lambda *args: taken.append(track_routine(*args)) or taken[-1])
    together = outcome(receive(SMALL, samples))
    monkeypatch.setattr(Framer, "_track_routine", lambda *_: False)
    assert sum(taken) > 20 and len(together) == 600
    assert outcome(receive(SMALL, samples)) == together
