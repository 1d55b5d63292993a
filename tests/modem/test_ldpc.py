"""The native 5G NR code against Sionna's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import modem
from modem.codes.rates import CODES
from modem.codes.table import load_code
from tests.modem.air import good, pattern, receive, through

RATES = CODES["ldpc"].rates


def received(code, bits, ebn0_db, seed=0):
    """LLRs of BPSK in noise."""
    coded = code.encode(bits)
    variance = coded.size / bits.size / (2 * 10 ** (ebn0_db / 10))
    levels = 2.0 * coded - 1 + np.sqrt(variance) * np.random.default_rng(seed).standard_normal(coded.shape)
    return np.float32(2 * levels / variance)


def random_bits(frames, count):
    return np.random.default_rng(1).integers(0, 2, (frames, count), np.uint8)


# Both graphs, each count of filled columns, and a frame of two blocks
@pytest.mark.parametrize(
    ("rate", "coded_bits"),
    [("1/3", 40), ("2/5", 1000), ("1/2", 1200), ("7/15", 3280), ("3/4", 3072), ("5/6", 333), ("1/3", 26000)],
)
def test_native_encodes_as_sionna_does(rate, coded_bits):
    native, sionna = (load_code(rate, codec, "ldpc") for codec in ("native", "sionna"))
    bits = random_bits(3, native.info_bits(coded_bits))
    assert np.array_equal(native.encode(bits), sionna.encode(bits))


def test_native_decodes_at_least_as_well_as_sionna():
    native, sionna = (load_code("1/2", codec, "ldpc") for codec in ("native", "sionna"))
    bits = random_bits(200, native.info_bits(1200))
    llrs = received(native, bits, 1.3)
    lost, lost_by_sionna = ((code.decode(llrs) != bits).any(axis=1).sum() for code in (native, sionna))
    assert 0 < lost <= lost_by_sionna < 100


@given(st.sampled_from(RATES), st.integers(40, 400) | st.integers(400, 60_000))
def test_any_frame_size_is_nearly_filled_and_decodes(rate, coded_bits):
    code = load_code(rate, "native", "ldpc")
    bits = random_bits(2, code.info_bits(coded_bits))
    llrs = received(code, bits, 12)
    assert 0 <= coded_bits - llrs.shape[1] <= 3 + coded_bits / 2000
    assert np.array_equal(code.decode(llrs), bits)


@pytest.mark.parametrize(("ebn0_db", "most_lost"), [(1.17, 25), (1.8, 0)])
def test_one_block_in_a_hundred_fails_by_1_2_db_and_saturation_leaves_no_floor(ebn0_db, most_lost):
    code, bits = load_code("1/2", "native", "ldpc"), random_bits(2000, 1536)
    assert (code.decode(received(code, bits, ebn0_db)) != bits).any(axis=1).sum() <= most_lost


def test_erased_and_certain_bits_decode():
    code, bits = load_code("1/2", "native", "ldpc"), random_bits(4, 500)
    llrs = received(code, bits, 4)
    llrs[:, ::17], llrs[:, 3::7] = np.nan, (2.0 * code.encode(bits)[:, 3::7] - 1) * np.inf
    assert np.array_equal(code.decode(llrs), bits)


def test_soft_output_sides_with_the_codeword_where_the_channel_did_not():
    code = load_code("1/2", "native", "ldpc")
    bits = random_bits(1, code.info_bits(3072))
    (llrs,), (coded,) = received(code, bits, 2), code.encode(bits)
    decoded, posteriors = code.decode_softly(llrs, None)
    assert np.array_equal(decoded, bits[0])
    assert np.mean((llrs > 0) != coded) > 0.08
    assert np.mean((posteriors > 0) != coded) < 0.002


def test_a_receiver_takes_code_and_rate_from_the_air():
    modes = [("ldpc", "5/6"), ("conv", "1/3"), ("ldpc", "1/2"), ("conv", "1/2")]
    runs = [pattern(modem.Waveform(code=code, code_rate=rate), 2) for code, rate in modes]
    frames = receive(modem.Waveform(), through(modem.Waveform(), np.concatenate(runs), snr_db=30))
    assert good(frames) == [0, 1] * 4
    assert [(frame.code, frame.code_rate) for frame in frames[::2]] == modes


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"code_rate": "5/6"}, "or the ldpc code"),
        ({"code": "ldpc", "code_rate": "1/3", "grid": "4x8", "modulation": "bpsk", "pilot": "superimposed"}, "larger"),
    ],
)
def test_a_code_that_cannot_fit_is_refused(settings, remedy):
    with pytest.raises(ValueError, match=remedy):
        modem.Waveform(**settings)
