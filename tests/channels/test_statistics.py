import json
from importlib.metadata import distribution

import numpy as np
import pytest
from scipy import special, stats

from channels import Channel, Emulator, Profile
from channels.kernels import threefry
from channels.radio import Noise


def test_threefry_gives_the_published_answers():
    zero, ones = np.uint32(0), np.uint32(0xFFFFFFFF)
    assert threefry(zero, zero, zero, zero) == (0x6B200159, 0x99BA4EFE)
    assert threefry(ones, ones, ones, ones) == (0x1CB996FC, 0xBB002BE7)


def test_noise_is_white_circular_and_normal():
    noise = Noise(np.random.default_rng(1)).draw(2**20, 2.0).astype(complex)
    assert stats.kstest(noise.real, "norm").pvalue > 0.01
    assert stats.kstest(noise.imag, "norm").pvalue > 0.01
    assert abs(np.mean(noise**2)) < 0.01
    assert np.abs(np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2)[1:]).max() / 2**21 < 4.5 / 2**10


def test_noise_has_normal_tails():
    source, levels = Noise(np.random.default_rng(2)), np.array([3, 4, 4.5, 5])
    counts = np.zeros(4)
    for _ in range(50):
        rails = np.abs(source.draw(10**6, 2.0).view(np.float32))
        counts += (rails[rails > 3][:, None] > levels).sum(axis=0)
    expected = 1e8 * 2 * stats.norm.sf(levels)
    assert np.all(np.abs(counts - expected) < 3.5 * np.sqrt(expected))


def draws(count, **settings):
    emu = Emulator(Channel(seed=5, **settings), 1e6, 1, 1e6)
    emu.process(np.zeros(count), range(count))
    return np.transpose([emu.paths_at(index) for index in range(count)], (1, 0, 2))


def test_block_fading_is_the_papers():
    gains, _, dopplers_hz = draws(20_000)
    powers = 10 ** (np.array([0, -1, -9, -10, -15, -20]) / 10)
    unit = gains / np.sqrt(powers / powers.sum())
    assert unit.conj().T @ unit / len(unit) == pytest.approx(np.eye(6), abs=0.03)
    assert stats.kstest(np.abs(unit.ravel()) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(dopplers_hz.real.ravel(), stats.arcsine(-815, 1630).cdf).pvalue > 0.01


def test_a_line_of_sight_keeps_its_power_and_doppler():
    gains, _, dopplers_hz = draws(5000, model="tdl-d", max_doppler_hz=100)
    assert np.ptp(np.abs(gains[:, 0])) < 1e-9
    assert 10 * np.log10(abs(gains[0, 0]) ** 2 / np.var(gains[:, 1])) == pytest.approx(13.3, abs=0.2)
    assert dopplers_hz[:, 0] == pytest.approx(70)


def test_jakes_fading_has_a_bessel_correlation_and_rayleigh_fades():
    flat = Profile.from_table([0], [0])
    channels = (Channel(fading="jakes", max_doppler_hz=10, snr_db=np.inf, seed=seed) for seed in range(100))
    gains = np.array([Emulator(channel, 1000, 1, 1000, flat).process(np.ones(8000)) for channel in channels])
    for lag in (0, 10, 38, 61, 112):
        correlation = np.mean(gains[:, lag:] * gains[:, : gains.shape[1] - lag].conj())
        assert correlation == pytest.approx(special.j0(2 * np.pi * lag / 100), abs=0.02)
    assert np.mean(np.abs(gains) ** 2 < 0.01) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("model", "spread_ns"),
    [("ped-a", 46), ("ped-b", 633), ("veh-a", 370), ("veh-b", 4000), ("epa", 43), ("eva", 357), ("etu", 991)],
)
def test_rms_delay_spreads(model, spread_ns):
    profile = Profile.of(Channel(model=model))
    assert 1e9 * np.sqrt(np.cov(profile.delays_s, aweights=profile.powers, ddof=0)) == pytest.approx(
        spread_ns, rel=0.005
    )


@pytest.mark.parametrize("letter", "ABCDE")
def test_tdl_tables_are_those_of_sionna(letter):
    path = distribution("sionna-no-rt").locate_file(f"sionna/phy/channel/tr38901/models/TDL-{letter}.json")
    table = json.loads(path.read_text())
    profile = Profile.of(Channel(model=f"tdl-{letter.lower()}", delay_spread_s=300e-9))
    assert profile.delays_s / 300e-9 == pytest.approx(table["delays"])
    assert np.ptp(10 * np.log10(profile.powers) - table["powers"]) < 1e-9
    assert np.isfinite(profile.dopplers_hz).sum() == table["los"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (([], []), "0 paths"),
        (([0] * 257, [0] * 257), "257 paths"),
        (([0, -1e-6], [0, 0]), "path 2 has a delay"),
        (([0, 310], [0, 0]), "path 2 has a delay"),
        (([0], [np.nan]), "path 1 has a power"),
        (([0], [0], [np.inf]), "path 1 has a Doppler"),
        (([0, 0], [0]), "one for each path"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        Profile.from_table(*table)
