"""Both versions of the air format, rebuilt from docs/air-format.md alone. Stored recordings depend on them."""

import hashlib
import zlib
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import erf

import modem

BITS_A_SYMBOL = {"bpsk": 1, "qpsk": 2, "8qam": 3, "16qam": 4, "64qam": 6}  # in the header's order, like the rates
KEPT = {"1/2": "11", "2/3": "1110", "3/4": "111001", "none": None}
RATES = [*KEPT, "1/3", "2/5", "3/5", "5/6", "3/7", "4/9", "7/15", "5/9", "4/5"]
KEPT_OF_THREE = {"1/3": "111", "2/5": "111110", "3/7": "111110110", "4/9": "111110110110"}
GRAY_LEVELS = {0: [0], 1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}  # by an axis's bits, by label


def shake(label, number, length):
    return np.frombuffer(hashlib.shake_128(label + number.to_bytes(4, "big")).digest(length), np.uint8)


def encode(bits, outputs=2):
    generators = ("1011011", "1111001", "1110101")[:outputs]
    return np.ravel([np.convolve(bits, list(map(int, taps))) % 2 for taps in generators], "F")


def preamble(number, modulation, rate, is_ldpc=False, is_ofdm=False):
    up = np.exp(1j * np.pi * (np.arange(48) - 23.5) ** 2 / 48)
    extension = RATES.index(rate) // 4 * 4 + 2 * is_ldpc + is_ofdm
    mode = f"{list(BITS_A_SYMBOL).index(modulation):03b}{RATES.index(rate) % 4:02b}"
    fields = f"{'010' if extension else '001'}{number:024b}{mode}10"
    check = zlib.crc32(int(fields, 2).to_bytes(5, "big")) % 2**24 ^ extension * 2**20
    air = np.zeros(128, int)
    air[np.arange(128) * 37 % 128] = encode(list(map(int, f"{fields}{check:024b}")))
    levels = 2 * (air ^ np.unpackbits(shake(b"header", 0, 16))) - 1
    steps = (levels[::2] + 1j * levels[1::2]) / np.sqrt(2)
    return np.sqrt(2) * np.concatenate([up, up.conj(), up[-1].conj() * np.cumprod(steps)])


def packet(number, bits):
    size = bits // 8 - 10
    fields = (size * number).to_bytes(4, "big") + size.to_bytes(2, "big") + shake(b"pattern", number, size).tobytes()
    whole = fields + zlib.crc32(number.to_bytes(4, "big") + fields).to_bytes(4, "big") + b"\0"
    return np.unpackbits(np.frombuffer(whole, np.uint8) ^ shake(b"scrambler", number, len(whole)))[:bits]


def air_bits(number, count, rate):
    if (kept := (KEPT | KEPT_OF_THREE)[rate]) is None:
        coded = packet(number, count)
    else:
        mother = encode(packet(number, int(count * Fraction(rate)) - 6), 2 if rate in KEPT else 3)
        coded = np.resize(mother[np.resize(list(kept), mother.size) == "1"], count)
    return interleaved(coded, count)


def interleaved(coded, count):
    return coded[np.argsort(shake(b"interleaver", count, 8 * count).view(">u8"))]


def symbols(bits, width):
    labels, low = bits.reshape(-1, width) @ 2 ** np.arange(width)[::-1], width // 2
    points = np.add.outer(GRAY_LEVELS[width - low], 1j * np.array(GRAY_LEVELS[low])).ravel()
    return points[labels] / np.sqrt(np.mean(np.abs(points) ** 2))


def body(number, modulation, rate, pilot):
    rows, width = [*range(12), *range(22, 32)] if pilot == "embedded" else range(32), BITS_A_SYMBOL[modulation]
    cells = np.zeros((32, 48), complex)
    data = symbols(air_bits(number, len(rows) * 48 * width, rate), width)
    cells[list(rows)] = data.reshape(-1, 48) * np.sqrt(32 / len(rows))
    if pilot == "embedded":
        cells[16, 24] = np.sqrt(1536)
    period = np.fft.ifft(cells, norm="ortho").T.ravel()
    if pilot == "superimposed":
        period += 10 ** (-5 / 20) * np.exp(2j * np.pi * shake(b"pilot", 0, 1536).astype(float) / 256)
    n = np.arange(-914, 914)
    edges = [erf(np.pi * (n / 1536 + side) / np.sqrt(0.044)) for side in (0.5, -0.5)]
    return 1.02775 / 2 * (edges[0] - edges[1]) * period[n % 1536]


def shaped(bins):
    x = np.arange(-22, 23) / 2
    return np.convolve(np.kron(bins, [1, 0]), 1.02775 * np.sinc(x) * np.exp(-0.044 * x**2))


@pytest.mark.parametrize(("pilot", "peak"), [("embedded", 24 * 1536 / 1056), ("superimposed", 24 + 10**-0.5)])
@pytest.mark.parametrize("rate", KEPT | KEPT_OF_THREE)
@pytest.mark.parametrize("modulation", BITS_A_SYMBOL)
def test_transmitter_sends_what_the_manual_says(modulation, rate, pilot, peak):
    gap, mode = np.zeros(3), (modulation, rate)
    bins = np.concatenate([part for n in (5, 6) for part in (gap, preamble(n, *mode), gap, body(n, *mode, pilot))])
    transmitter = modem.Transmitter(modem.Waveform(modulation=modulation, code_rate=rate, pilot=pilot), first_frame=5)
    sent = np.concatenate([transmitter.send_pattern(2), transmitter.flush()])
    assert np.allclose(sent, np.sqrt(0.7 / peak) * shaped(bins), atol=1e-4)


def test_the_ofdm_preset_sends_what_the_manual_says_with_sionnas_code():
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    is_pilot = np.outer(np.arange(44) % 3 == 0, np.arange(40) % 5 == 2)
    count, cells = 2 * int(np.count_nonzero(~is_pilot)), np.zeros((44, 40), complex)
    k = int(count * Fraction(7, 15))
    coded = LDPC5GEncoder(k, -(-k * 15 // 7))(np.float32(packet(5, k))[None]).numpy()[0].astype(int)
    cells[~is_pilot] = symbols(interleaved(np.resize(coded, count), count), 2)
    pilot_power = 10**-1.3 * np.count_nonzero(~is_pilot) / np.count_nonzero(is_pilot)
    cells[is_pilot] = pilot_power**0.5 * np.exp(1j * np.pi * (shake(b"ofdm pilot", 0, 120) % 4 / 2 + 1 / 4))
    body = (cells @ np.exp(2j * np.pi * np.outer(np.arange(40) - 20, np.arange(-3, 80)) / 80)).ravel() / 40**0.5
    sync = preamble(5, "qpsk", "7/15", is_ldpc=True, is_ofdm=True) * (10**-0.4 / 2) ** 0.5
    expected = shaped(np.pad(sync, (3, 3 + 1826)))
    expected[22 + 2 * 166 :][: body.size] += body
    transmitter = modem.Transmitter(modem.Waveform(preset="ofdm"), first_frame=5)
    sent = np.concatenate([transmitter.send_pattern(1), transmitter.flush()])
    assert np.allclose(sent, np.sqrt(0.7 / 24) * expected, atol=1e-4)
