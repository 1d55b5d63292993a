"""The sampled chain against the paper's matrix model."""

import numpy as np
import pytest
import scipy.integrate

import modem
from modem.detector import Captures, Detector
from modem.framing.slots import body_start
from modem.pulses import PULSES
from modem.schemes.zak.estimators.loading import load_estimator
from modem.schemes.zak.scheme import ZakReceiver
from modem.schemes.zak.transform import zak
from tests.modem.air import DEFAULT, delayed, noise, pattern, random_paths


def error_db(found, expected):
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected))


@pytest.mark.parametrize("name", PULSES)
def test_spectrum_is_the_transform_of_a_unit_energy_prototype(name):
    pulse, x = modem.Waveform(pulse=name).doppler_pulse, np.arange(-40000, 40000) / 4
    energy = scipy.integrate.quad(lambda f: pulse.spectrum(np.array(f)) ** 2, -2, 2, points=[-0.55, -0.5, 0.5, 0.55])[0]
    assert energy == pytest.approx(1, abs=1e-6)
    for f in (0, 0.3, 0.48, 0.53):
        transform = np.sum(pulse.prototype(x) * np.cos(2 * np.pi * f * x)) / 4
        assert transform == pytest.approx(pulse.spectrum(np.array(f)), abs=1e-3)


def test_omega_is_the_papers():
    assert DEFAULT.delay_pulse.omega == pytest.approx(1.0278, abs=1e-4)


@pytest.mark.parametrize(("pulse", "grid", "seed"), [("gs", "32x48", 1), ("gs", "31x37", 2), ("gaussian", "16x24", 3)])
def test_sampled_chain_equals_the_effective_channel_matrix(pulse, grid, seed):
    waveform, paths = modem.Waveform(pulse=pulse, grid=grid), random_paths(seed)
    cells = noise(waveform.cells, seed + 10)
    found = modem.Demodulator(waveform).grid(delayed(waveform, modem.Modulator(waveform).burst(cells), paths))
    assert error_db(found.ravel(), modem.theory.channel_matrix(waveform, paths) @ cells) < -50


def detect(waveform, receiver, paths, snr_db):
    variance = 2 * waveform.data_power / 10 ** (snr_db / 10)
    samples = delayed(waveform, pattern(waveform, 1), paths)
    samples = (samples + variance**0.5 * noise(samples.size)).astype(np.complex64)
    zak_receiver = ZakReceiver(waveform, load_estimator(receiver))
    layout, detector = zak_receiver.layout, Detector(waveform, zak_receiver, "native")
    body = zak_receiver.space.match(samples, body_start(waveform), waveform.body_bins)
    truth = paths._replace(gains=paths.gains * layout.transmit_gain)
    found = detector.detect(Captures([0], [body], [variance], [paths])).first
    return layout, found, modem.Demodulator(waveform).grid(samples), variance, truth


def dense_mmse(matrix, covariance, observed, layout):
    """Unbiased symbols of the data columns, and the variance of their errors in each delay row."""
    filters = np.linalg.solve(matrix @ matrix.conj().T + covariance, matrix).conj().T
    bias = np.einsum("ij,ji->i", filters, matrix).real.reshape(-1, layout.n).mean(axis=1, keepdims=True)
    return (filters @ observed).reshape(-1, layout.n) / bias, 1 / bias.ravel() - 1


def cell_indices(rows, layout):
    return (np.asarray(rows)[:, None] * layout.n + np.arange(layout.n)).ravel()


@pytest.mark.parametrize("pilot", ["embedded", "superimposed"])
def test_banded_equalizer_equals_dense_mmse_with_coloured_noise(pilot):
    waveform = modem.Waveform(grid="32x16", pilot=pilot)
    layout, found, cells, variance, truth = detect(waveform, "perfect", random_paths(4), 15)
    matrix = modem.theory.channel_matrix(waveform, truth)
    observed = cells.ravel() - matrix @ zak(layout.pilot, layout.m).ravel()
    data = matrix[:, cell_indices(layout.data_rows, layout)] * layout.data_amplitude
    expected, variances = dense_mmse(data, variance * modem.theory.noise_covariance(waveform), observed, layout)
    assert error_db(found.symbols[0], expected) < -30
    assert found.variances[0] == pytest.approx(variances, rel=0.05)


def test_readoff_is_the_papers_estimate_and_detector():
    waveform = modem.Waveform(grid="32x16")
    layout, found, cells, variance, _ = detect(waveform, "readoff", random_paths(5), 20)
    m, n = layout.m, layout.n
    matrix = np.zeros((m * n, m * n), complex)
    k, l = np.divmod(np.arange(m * n), n)  # noqa: E741
    for delay in range(-3, 4):
        for doppler in range(-n // 2, n // 2):
            gain = cells[m // 2 + delay, n // 2 + doppler] * np.exp(-1j * np.pi * doppler / n) / np.sqrt(m * n)
            wraps, row = np.divmod(k + delay, m)
            turns = doppler * (k - wraps * m) / (m * n) - wraps * l / n
            matrix[row * n + (l + doppler) % n, k * n + l] += gain * np.exp(2j * np.pi * turns)
    kept = cell_indices([*range(13), *range(20, 32)], layout)
    data = matrix[np.ix_(kept, cell_indices([*range(12), *range(22, 32)], layout))] * layout.data_amplitude
    covariance = variance * modem.theory.noise_covariance(waveform)[np.ix_(kept, kept)]
    assert error_db(found.symbols[0], dense_mmse(data, covariance, cells.ravel()[kept], layout)[0]) < -35


def test_paths_resolves_two_paths_two_bins_apart():
    bin_s, bin_hz = 1 / DEFAULT.bandwidth_hz, DEFAULT.bandwidth_hz / DEFAULT.cells
    for delays, dopplers in (([0.1, 2.1], [0.4, 0.4]), ([0.6, 0.6], [-1.3, 0.7])):
        paths = modem.Paths(np.array([0.8, 0.6j]), np.array(delays) * bin_s, np.array(dopplers) * bin_hz)
        found = detect(DEFAULT, "paths", paths, 25)[1].estimates.source(0)
        strongest = np.argsort(-np.abs(found.gains))[:2]
        assert found.delays_s[strongest] / bin_s == pytest.approx(delays, abs=0.05)
        assert found.dopplers_hz[strongest] / bin_hz == pytest.approx(dopplers, abs=0.05)
        assert found.gains[strongest] == pytest.approx(paths.gains, abs=0.02)
