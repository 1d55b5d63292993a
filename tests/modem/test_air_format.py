"""Version 1 of the air format, rebuilt from docs/air-format.md alone. Stored recordings depend on it."""

import hashlib
import zlib

import numpy as np
from scipy.special import erf

import modem
from tests.modem.air import DEFAULT


def shake(label, number, length):
    return np.frombuffer(hashlib.shake_128(label + number.to_bytes(4, "big")).digest(length), np.uint8)


def encode(bits):
    return np.ravel([np.convolve(bits, list(map(int, taps))) % 2 for taps in ("1011011", "1111001")], "F")


def preamble(number):
    up = np.exp(1j * np.pi * (np.arange(48) - 23.5) ** 2 / 48)
    fields = f"001{number:024b}010" + "00" + "10"
    check = zlib.crc32(int(fields, 2).to_bytes(5, "big")) % 2**24
    air = np.zeros(128, int)
    air[np.arange(128) * 37 % 128] = encode(list(map(int, f"{fields}{check:024b}")))
    levels = 2 * (air ^ np.unpackbits(shake(b"header", 0, 16))) - 1
    steps = (levels[::2] + 1j * levels[1::2]) / np.sqrt(2)
    return np.sqrt(2) * np.concatenate([up, up.conj(), up[-1].conj() * np.cumprod(steps)])


def body(number):
    fields = (187 * number).to_bytes(4, "big") + (187).to_bytes(2, "big") + shake(b"pattern", number, 187).tobytes()
    packet = fields + zlib.crc32(number.to_bytes(4, "big") + fields).to_bytes(4, "big") + b"\0"
    bits = np.unpackbits(np.frombuffer(packet, np.uint8) ^ shake(b"scrambler", number, 198))[:1578]
    air = encode(bits)[np.argsort(shake(b"interleaver", 3168, 8 * 3168).view(">u8"))].reshape(-1, 3)
    symbols = (np.array([-3, -1, 3, 1])[2 * air[:, 0] + air[:, 1]] + 1j * (2 * air[:, 2] - 1)) / np.sqrt(6)
    cells = np.zeros((32, 48), complex)
    cells[[*range(12), *range(22, 32)]] = symbols.reshape(22, 48) * np.sqrt(1536 / 1056)
    cells[16, 24] = np.sqrt(1536)
    n = np.arange(-914, 914)
    edges = [erf(np.pi * (n / 1536 + side) / np.sqrt(0.044)) for side in (0.5, -0.5)]
    return 1.02775 / 2 * (edges[0] - edges[1]) * np.fft.ifft(cells, norm="ortho").T.ravel()[n % 1536]


def test_transmitter_sends_what_the_manual_says():
    gap = np.zeros(3)
    bins = np.concatenate([part for number in (5, 6) for part in (gap, preamble(number), gap, body(number))])
    x = np.arange(-22, 23) / 2
    expected = np.convolve(np.kron(bins, [1, 0]), 1.02775 * np.sinc(x) * np.exp(-0.044 * x**2))
    transmitter = modem.Transmitter(DEFAULT, first_frame=5)
    sent = np.concatenate([transmitter.send_pattern(2), transmitter.flush()])
    assert np.allclose(sent, np.sqrt(0.7 * 1056 / (24 * 1536)) * expected, atol=1e-4)
