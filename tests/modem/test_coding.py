import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from modem.coded_modulation import CodedModulation
from modem.codes.base import ParityCheck
from modem.codes.frame_code import FrameCode
from modem.codes.rates import RATES
from modem.codes.table import load_code
from modem.constellations import Constellation
from modem.framing.header import Header, header_symbols, read_header
from modem.framing.packets import Packets
from modem.kernels import trellis
from modem.kernels.list_search import search_list
from tests.modem.air import DEFAULT, noise


def noisy_llrs(coded, deviation, seed=0):
    received = 2.0 * coded - 1 + deviation * np.random.default_rng(seed).standard_normal(coded.shape)
    return (2 * received / deviation**2).astype(np.float32)


def in_quarters(llrs):
    """Such LLRs lose nothing on their way to the native decoder's integers."""
    return np.round(4 * llrs) / 4


def posteriors_of(llrs, outputs):
    posteriors = np.empty_like(llrs)
    trellis.posteriors(*trellis.forward(llrs, outputs), outputs, posteriors)
    return posteriors


@pytest.mark.parametrize("outputs", [trellis.HALF_RATE, trellis.THIRD_RATE])
def test_impulse_response_is_133_171_165(outputs):
    coded = trellis.encode(np.ones((1, 1), np.uint8), outputs).reshape(7, -1)
    assert [int("".join(map(str, taps)), 2) for taps in coded.T] == [0o133, 0o171, 0o165][: len(outputs)]


@pytest.mark.parametrize(("rate", "deviation"), [("3/7", 0.93), ("1/2", 0.85), ("2/3", 0.7), ("3/4", 0.62)])
def test_both_codecs_give_the_same_bits_both_ways(rate, deviation):
    waveform = modem.Waveform(code_rate=rate)
    native, sionna = (FrameCode(load_code(rate, name), waveform.coded_bits) for name in ("native", "sionna"))
    bits = np.random.default_rng(1).integers(0, 2, (17, waveform.info_bits), np.uint8)
    assert np.array_equal(native.encode(bits), sionna.encode(bits))
    llrs = noisy_llrs(native.encode(bits), deviation)
    assert 0 < np.mean(native.decode(llrs) != bits) < 0.05
    assert np.array_equal(native.decode(in_quarters(llrs)), sionna.decode(in_quarters(llrs)))
    # Rounding may turn a near tie the other way: between paths whose likelihoods differ by under a fifth.
    ours, theirs = ((native.encode(code.decode(llrs)) * llrs).sum(axis=1) for code in (native, sionna))
    assert ours == pytest.approx(theirs, abs=0.2)
    assert np.array_equal(sionna.decode(1e4 * noisy_llrs(native.encode(bits), 0.1)), bits)


@pytest.mark.parametrize("outputs", [trellis.HALF_RATE, trellis.THIRD_RATE])
def test_soft_and_list_decoders_match_an_exhaustive_search(outputs):
    words = np.array(list(itertools.product((0, 1), repeat=10)), np.uint8)
    codewords = trellis.encode(words, outputs)
    llrs = in_quarters(noisy_llrs(codewords[77], 1.5))
    scores = codewords @ llrs
    expected = [scores[column == 1].max() - scores[column == 0].max() for column in codewords.T]
    assert posteriors_of(llrs, outputs) == pytest.approx(expected, abs=1e-3)
    checks = 1 << np.arange(9, -1, -1)  # a word's syndrome is its index
    for size, reach in [(20, 1e9), (200, 1e9), (200, 9.0)]:
        found = np.array([search_list(trellis.forward(llrs, outputs)[1], checks, i, size, reach) for i in range(1024)])
        is_listed = found @ checks == np.arange(1024)
        assert is_listed.sum() == min(size, np.sum(scores >= scores.max() - reach)) > 5
        assert scores[is_listed].min() >= scores[~is_listed].max()
        assert set(scores[found[~is_listed] @ checks]) == {scores.max()}


def test_signs_that_are_a_codeword_or_one_flip_from_it_give_its_bits():
    bits = np.random.default_rng(2).integers(0, 2, (1, 70), np.uint8)
    llrs = 2 * trellis.encode(bits, trellis.HALF_RATE) - np.float32(1)
    flips = 1 - 2 * np.eye(llrs.size + 1, llrs.size, dtype=np.float32)
    assert (trellis.viterbi(llrs * flips, trellis.HALF_RATE) == bits).all()


@pytest.mark.parametrize(("rate", "deviation"), [("1/2", 0.6), ("1/3", 0.75), ("3/4", 0.42)])
@pytest.mark.parametrize("scale", [1e-30, 1e-6, 1, 1e4, 1e30])
def test_llrs_of_any_scale_decode_among_erased_and_certain_ones(rate, deviation, scale):
    code = load_code(rate, "native")
    bits = np.random.default_rng(1).integers(0, 2, (4, 600), np.uint8)
    coded = code.encode(bits)
    llrs = np.float32(scale) * noisy_llrs(coded, deviation)
    llrs[:, ::53], llrs[:, 9::59] = 0, np.nan
    llrs[:, 3::11], llrs[:, 5::13] = (2.0 * coded[:, 3::11] - 1) * np.inf, (2.0 * coded[:, 5::13] - 1) * 1e6 * scale
    assert np.array_equal(code.decode(llrs), bits)
    decoded, posteriors = code.decode_softly(llrs[0], ParityCheck(np.zeros(600, np.int64), 0))
    assert np.array_equal(decoded, bits[0])
    assert np.array_equal(posteriors > 0, coded[0])
    assert np.isfinite(posteriors).all()


@pytest.mark.parametrize("outputs", [trellis.HALF_RATE, trellis.THIRD_RATE])
def test_long_runs_of_the_largest_levels_overflow_no_metric(outputs):
    bits = np.random.default_rng(2).integers(0, 2, (1, 20_000), np.uint8)
    (coded,) = trellis.encode(bits, outputs)
    llrs = np.float32(2.0 * coded - 1) * np.where(np.arange(coded.size) < coded.size // 4, 1000, 1).astype(np.float32)
    assert np.array_equal(trellis.viterbi(llrs[None], outputs), bits)
    assert np.array_equal(np.sign(posteriors_of(llrs, outputs)), np.sign(llrs))


@pytest.mark.parametrize("value", [0, np.nan])
def test_llrs_that_say_nothing_give_posteriors_that_say_nothing(value):
    llrs, check = np.full(212, value, np.float32), ParityCheck(np.ones(100, np.int64), 2)
    for code in ("conv", "ldpc"):
        assert not load_code("1/2", "native", code).decode_softly(llrs, check)[1].any()


@pytest.mark.parametrize(("rate", "deviation"), [("1/2", 0.74), ("3/4", 0.53)])
def test_the_crc_picks_frames_from_the_list_that_viterbi_loses(rate, deviation):
    coding = CodedModulation(modem.Waveform(code_rate=rate), "native")
    sent = coding.packets.patterns(range(100))
    llrs = noisy_llrs(coding.code.encode(sent), deviation)
    listed, _ = coding.code.decode_softly(llrs, [coding.parity_check(number) for number in range(len(llrs))])
    lost_by_viterbi, lost_by_list = ((bits != sent).any(axis=1) for bits in (coding.code.decode(llrs), listed))
    assert not (lost_by_list & ~lost_by_viterbi).any()
    assert lost_by_viterbi.sum() > max(10, 3 * lost_by_list.sum())


@given(st.integers(0, 2**24 - 1), st.integers(0, 2**32 - 1), st.binary(max_size=187), st.integers(0, 1575))
def test_packet_round_trip_and_crc(number, offset, payload, flipped):
    packets = Packets(DEFAULT.info_bits)
    bits = packets.pack(number, offset, payload)
    assert packets.unpack_frames([number], bits[None])[0] == (offset, payload)
    assert np.bitwise_xor.reduce(packets.checks[bits == 1]) == packets.target(number)
    assert packets.unpack_frames([number ^ 1], bits[None])[0] is None
    bits[flipped] ^= 1
    assert packets.unpack_frames([number], bits[None])[0] is None


@given(
    st.builds(
        Header,
        st.integers(0, 2**24 - 1),
        st.sampled_from(["bpsk", "qpsk", "8qam", "16qam", "64qam"]),
        st.sampled_from(RATES),
        st.booleans(),
        st.booleans(),
        st.sampled_from(["conv", "ldpc"]),
        st.sampled_from(["zak", "ofdm"]),
    )
)
def test_header_round_trip(header):
    symbols = np.append(np.complex64(1), header_symbols([header])[0])
    assert read_header(symbols[1:] * symbols[:-1].conj()) == header


@pytest.mark.parametrize("thorough", [False, True])
def test_noise_is_no_header(thorough):
    """Many tries have a valid version and modulation, so only the CRC can refuse them all."""
    assert [read_header(turns, thorough) for turns in noise(64 * 300).reshape(-1, 64)] == [None] * 300


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8qam", "16qam", "64qam"])
def test_constellations_are_gray_and_their_llrs_max_log(name):
    constellation = Constellation(name)
    points = constellation.points
    labels = np.arange(points.size)[:, None] >> np.arange(constellation.bits)[::-1] & 1
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    gaps = np.abs(points[:, None] - points)
    assert set((labels[:, None] != labels).sum(axis=2)[np.isclose(gaps, gaps[gaps > 0].min(), rtol=1e-3)]) == {1}
    symbols = noise(20)
    distances = np.abs(symbols[:, None] - points) ** 2 / 0.3
    expected = [distances[:, bit == 0].min(axis=1) - distances[:, bit == 1].min(axis=1) for bit in labels.T]
    assert constellation.llrs(symbols[None], np.float32([0.3])) == pytest.approx(np.ravel(expected, "F"), abs=1e-4)
    assert constellation.soft_symbols(np.float32(40 * labels - 20).ravel())[0] == pytest.approx(points, abs=1e-5)
