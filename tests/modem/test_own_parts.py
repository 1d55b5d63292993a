"""A user's estimator and code run wherever the built-in ones do."""

import sys

import numpy as np
import pytest

import modem
from modem.codes.frame_code import FrameCode
from modem.plugins import is_from_part
from tests.modem.air import DEFAULT, delayed, good, noise, pattern, random_paths, raw_ber, receive, through

SUPERIMPOSED = modem.Waveform(pilot="superimposed", grid="32x16")


class Told(modem.Estimator):
    """Gives one answer, and keeps what it was shown."""

    def __init__(self, answer):
        self.answer, self.seen = answer, []

    def estimate(self, observation):
        self.seen.append(observation)
        return self.answer


class Repetition(modem.Code):
    def info_bits(self, coded_bits):
        return coded_bits // 5

    def encode(self, bits):
        return np.tile(bits, 5)

    def decode(self, llrs):
        return llrs.reshape(len(llrs), 5, -1).sum(axis=1) > 0


def true_h_eff(waveform, paths):
    m, n = waveform.delay_bins, waveform.doppler_bins
    return modem.theory.effective_channel(waveform, paths, np.arange(m)[:, None] - m // 2, np.arange(n) - n // 2)


def trial(waveform, estimator, paths, snr_db, codec="native"):
    variance = 2 * waveform.data_power / 10 ** (snr_db / 10)
    link = modem.Trial(waveform, estimator, codec)
    samples = delayed(waveform, link.send(0, 1), paths)
    (score,) = link.receive(samples + variance**0.5 * noise(samples.size), 0, variance, [paths])
    return score


@pytest.mark.parametrize(
    "waveform", [DEFAULT, SUPERIMPOSED, modem.Waveform(pulse="gaussian", grid="31x37")], ids=lambda w: w.grid
)
def test_true_paths_and_the_true_h_eff_do_as_well_as_the_perfect_receiver(waveform):
    paths = random_paths(2)
    perfect = trial(waveform, "perfect", paths, 9).raw_bit_errors
    for answer in (paths, true_h_eff(waveform, paths)):
        score = trial(waveform, Told(answer), paths, 9)
        assert perfect > 50
        assert score.raw_bit_errors == pytest.approx(perfect, rel=0.03)  # 0.1 dB
        assert score.nmse < 1e-3


@pytest.mark.parametrize("pulse", ["gs", "gaussian"])
def test_an_observation_is_the_papers_model(pulse):
    waveform, paths = modem.Waveform(pulse=pulse, grid="32x16"), random_paths(3)
    clean, noisy = Told(paths), Told(paths)
    trial(waveform, clean, paths, 200)
    trial(waveform, noisy, paths, 10)
    (clean,), (noisy,) = clean.seen, noisy.seen
    cells = modem.Demodulator(waveform).grid(pattern(waveform, 1, last=False)) / (2 * waveform.data_power) ** 0.5
    sent = np.linalg.solve(modem.theory.channel_matrix(waveform, modem.Paths([1], [0], [0])), cells.ravel())
    expected = modem.theory.channel_matrix(waveform, paths) @ sent
    assert np.linalg.norm(clean.cells.ravel() - expected) < 0.01 * np.linalg.norm(expected)
    assert clean.sent[16, 8] == pytest.approx(sent.reshape(32, 16)[16, 8], rel=0.01) == np.abs(clean.sent).sum()
    assert noisy.noise_variance == pytest.approx(0.1)
    assert np.mean(np.abs(noisy.cells - clean.cells) ** 2) == pytest.approx(0.1, rel=0.15)
    assert noisy.pilot_rows == range(-3, 4)


def test_refine_gets_soft_symbols_and_turns_on_the_turbo_loop():
    class Refining(Told):
        def refine(self, observation, earlier):
            assert np.array_equal(earlier.gains, self.answer.gains)
            self.seen.append(observation)
            return earlier

    paths = random_paths(2)
    once, iterating = Told(paths), Refining(paths)
    assert not trial(DEFAULT, once, paths, 8).ok
    assert trial(DEFAULT, iterating, paths, 8).ok
    assert len(once.seen) == 1 < len(iterating.seen)
    explained = modem.theory.channel_matrix(DEFAULT, paths) @ iterating.seen[-1].sent.ravel()
    residual = np.mean(np.abs(iterating.seen[-1].cells.ravel() - explained) ** 2)
    assert residual < 1.5 * iterating.seen[-1].noise_variance


@pytest.mark.parametrize("workers", [1, 2])
def test_an_estimator_runs_live_and_frames_carry_what_it_saw(workers):
    one_path = modem.Paths(np.ones(1), np.zeros(1), np.zeros(1))

    class PilotCell(Told):
        def estimate(self, observation):
            self.seen.append(observation.cells)
            return one_path._replace(gains=observation.cells[16, 24] / observation.sent[16, 24])

    estimator = PilotCell(None)
    samples = 0.01j * through(DEFAULT, pattern(DEFAULT, 70), model="awgn")
    frames = receive(DEFAULT, samples, estimator, workers=workers)
    assert good(frames) == list(range(70))
    assert abs(frames[0].paths.gains[0]) == pytest.approx(0.01, rel=0.05)
    assert any(np.array_equal(frames[9].grid, cells) for cells in estimator.seen)


def test_llrs_are_the_first_passs_soft_bits_in_air_order():
    waveform = modem.Waveform(modulation="qpsk")
    frames = receive(waveform, through(waveform, pattern(waveform, 20), model="awgn", snr_db=4))
    clean = receive(waveform, pattern(waveform, 20))
    wrong = np.array([(f.llrs > 0) != (c.llrs > 0) for f, c in zip(frames, clean, strict=True)])
    assert np.array_equal(clean[0].llrs > 0, clean[0].symbols.view(np.float32) > 0)
    assert wrong.mean() == raw_ber(frames) > 0.01
    claimed = np.mean(1 / (1 + np.exp(np.abs([frame.llrs for frame in frames]))))
    assert claimed == pytest.approx(wrong.mean(), rel=0.15)


def test_a_code_runs_live_and_in_a_trial_and_sets_the_capacity():
    transmitter = modem.Transmitter(DEFAULT, Repetition())
    assert transmitter.payload_bytes == 3168 // 5 // 8 - 10
    payloads = [bytes([n]) * transmitter.payload_bytes for n in range(3)]
    sent = np.concatenate([transmitter.send(payloads, last=True), transmitter.flush()])
    frames = receive(DEFAULT, through(DEFAULT, sent, model="awgn", snr_db=12), codec=Repetition())
    assert [frame.payload for frame in frames] == payloads
    score = trial(DEFAULT, "turbo", random_paths(2), 20, Repetition())
    assert (score.ok, score.bits, score.raw_bit_errors > 0) == (True, 633, True)


def test_a_code_with_soft_output_is_iterated():
    class SoftRepetition(Repetition):
        def decode_softly(self, llrs, check):
            total = llrs.reshape(5, -1).sum(axis=0)
            return total > 0, np.tile(total, 5)

    waveform = modem.Waveform(pilot="superimposed", modulation="qpsk")
    transmitter = modem.Transmitter(waveform, Repetition())
    samples = through(waveform, np.concatenate([transmitter.send_pattern(40), transmitter.flush()]), snr_db=10)
    hard, soft = (receive(waveform, samples, codec=code) for code in (Repetition(), SoftRepetition()))
    assert max(frame.passes for frame in hard) == 1 < max(frame.passes for frame in soft)
    assert len(good(soft)) > len(good(hard))


def test_a_soft_code_may_reuse_its_arrays_from_frame_to_frame():
    class Reusing(Repetition):
        bits, posteriors = np.empty(4, np.uint8), np.empty(20, np.float32)

        def decode_softly(self, llrs, check):
            self.bits[:], self.posteriors[:] = llrs[:4] > 0, llrs
            return self.bits, self.posteriors

    code, sent = FrameCode(Reusing(), 20), np.eye(4, dtype=np.uint8)
    llrs = np.float32(2.0 * code.encode(sent) - 1)
    bits, posteriors = code.decode_softly(llrs, [None] * 4)
    assert np.array_equal(bits, sent)
    assert np.array_equal(posteriors, llrs)


def test_an_error_in_a_part_keeps_its_type_and_is_marked():
    class Broken(modem.Estimator):
        def estimate(self, observation):
            return int("x")

    with pytest.raises(ValueError, match="invalid literal") as caught:
        modem.Receiver(DEFAULT, Broken())
    assert is_from_part(caught.value)
    assert any(entry.name == "estimate" and "test_own_parts" in str(entry.path) for entry in caught.traceback)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (np.ones((48, 32)), "transposed"),
        (np.ones((7, 48)), "32 delays by 48 Dopplers"),
        (np.full((32, 48), np.nan), "NaN"),
        (None, "returned None"),
        (modem.Paths([1, 1], [0], [0]), "a delay and a Doppler for each gain"),
    ],
)
def test_a_wrong_answer_is_refused_in_words(answer, words):
    with pytest.raises(ValueError, match=words) as caught:
        modem.Receiver(DEFAULT, Told(answer))
    assert not is_from_part(caught.value)


@pytest.mark.parametrize("answer", [modem.Paths([], [], []), np.zeros((32, 48))], ids=["no paths", "zeros"])
def test_an_empty_estimate_fails_its_frame_and_nothing_else(answer):
    score = trial(DEFAULT, Told(answer), random_paths(1), 20)
    assert (score.ok, score.nmse) == (False, pytest.approx(1))


@pytest.mark.parametrize(
    ("method", "broken", "words"),
    [
        ("info_bits", lambda self, coded_bits: coded_bits / 5, "whole number"),
        ("info_bits", lambda self, coded_bits: coded_bits // 2, "lower its info_bits"),
        ("decode", lambda self, llrs: llrs > 0, r"shape \(1, 633\)"),
    ],
)
def test_a_code_of_the_wrong_sizes_is_refused_in_words(method, broken, words):
    with pytest.raises(ValueError, match=words):
        modem.Receiver(DEFAULT, codec=type("Odd", (Repetition,), {method: broken})())


def test_an_estimator_is_loaded_by_name_from_the_working_folder(tmp_path, monkeypatch):
    source = "import modem\nclass Flat(modem.Estimator):\n def estimate(self, _): return modem.Paths([1], [0], [0])"
    (tmp_path / "own_flat.py").write_text(source)
    (tmp_path / "own_needy.py").write_text("import not_installed_anywhere")
    path = [folder for folder in sys.path if folder]
    monkeypatch.setattr(sys, "path", path.copy())
    monkeypatch.chdir(tmp_path)
    modem.Trial(DEFAULT, "readoff")
    assert sys.path == path
    assert trial(DEFAULT, "own_flat:Flat", modem.Paths([1], [0], [0]), 20).ok
    assert sys.path == [*path, str(tmp_path)]
    for name, words in {
        "own_flat:modem": "no subclass",
        "own_absent:Flat": "no module",
        "flat": "MODULE:CLASS",
    }.items():
        with pytest.raises(ValueError, match=words):
            modem.Receiver(DEFAULT, name)
    with pytest.raises(ModuleNotFoundError, match="not_installed_anywhere"):
        modem.Receiver(DEFAULT, "own_needy:Flat")
