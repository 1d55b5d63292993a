import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from modem.coded_modulation import CodedModulation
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
    assert np.array_equal(native.decode(llrs), sionna.decode(llrs))
    assert np.array_equal(sionna.decode(1e4 * noisy_llrs(native.encode(bits), 0.1)), bits)


@pytest.mark.parametrize("outputs", [trellis.HALF_RATE, trellis.THIRD_RATE])
def test_soft_and_list_decoders_match_an_exhaustive_search(outputs):
    words = np.array(list(itertools.product((0, 1), repeat=10)), np.uint8)
    codewords = trellis.encode(words, outputs)
    llrs = noisy_llrs(codewords[77], 1.5)
    scores = codewords @ llrs
    metrics, margins = trellis.forward(llrs, outputs)
    expected = [scores[column == 1].max() - scores[column == 0].max() for column in codewords.T]
    assert trellis.posteriors(llrs, metrics, outputs) == pytest.approx(expected, abs=1e-3)
    checks = 1 << np.arange(9, -1, -1)  # a word's syndrome is its index
    ranking = np.argsort(-scores)
    for rank, index in enumerate(ranking[:30]):
        assert np.array_equal(search_list(margins, checks, index, 20, 1e9), words[index if rank < 20 else ranking[0]])


@pytest.mark.parametrize(("rate", "deviation"), [("1/2", 0.74), ("3/4", 0.53)])
def test_the_crc_picks_frames_from_the_list_that_viterbi_loses(rate, deviation):
    coding = CodedModulation(modem.Waveform(code_rate=rate), "native")
    sent = np.array([coding.packets.pattern(number) for number in range(100)])
    llrs = noisy_llrs(coding.code.encode(sent), deviation)
    listed = [coding.code.decode_softly(own, coding.parity_check(number))[0] for number, own in enumerate(llrs)]
    lost_by_viterbi, lost_by_list = ((bits != sent).any(axis=1) for bits in (coding.code.decode(llrs), listed))
    assert not (lost_by_list & ~lost_by_viterbi).any()
    assert lost_by_viterbi.sum() > max(10, 3 * lost_by_list.sum())


@given(st.integers(0, 2**24 - 1), st.integers(0, 2**32 - 1), st.binary(max_size=187), st.integers(0, 1575))
def test_packet_round_trip_and_crc(number, offset, payload, flipped):
    packets = Packets(DEFAULT.info_bits)
    bits = packets.pack(number, offset, payload)
    assert packets.unpack(number, bits) == (offset, payload)
    assert np.bitwise_xor.reduce(packets.checks[bits == 1]) == packets.target(number)
    assert packets.unpack(number ^ 1, bits) is None
    bits[flipped] ^= 1
    assert packets.unpack(number, bits) is None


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
