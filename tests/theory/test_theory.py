import itertools

import numpy as np
import pytest

import modem
from modem import Paths, Waveform, theory
from modem.theory.ambiguity import ambiguity

PULSES = ["gs", "gaussian", "rrc", "sinc"]
PATHS = Paths(np.array([0.8 + 0.1j, -0.3 + 0.5j]), np.array([0, 1.09e-6]), np.array([625.0, -410.0]))


def integral(pulse, x, f):
    """∫ p(−u) p(x − u) exp(−j2πfu) du by the trapezoid rule. The outer half counts twice, for tails in 1/u²."""
    reach = {"sinc": 20_000, "rrc": 3000}.get(pulse.name, 100)
    step = 1 / 8
    u = np.arange(-reach, reach, step)
    weights = step * (1 + (np.abs(u) > reach / 2))
    return np.sum(weights * pulse.prototype(-u) * pulse.prototype(x - u) * np.exp(-2j * np.pi * f * u))


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize(("k", "m"), [(0, 2), (0, -1.3), (1, 2), (2.37, 0.61), (1e-7, 2 + 3e-5), (-7, 11)])
def test_theorem_1_agrees_with_quadrature(pulse, k, m):
    waveform, b, t = Waveform(pulse=pulse), 480e3, 3.2e-3
    wanted = sum(
        gain
        * np.exp(2j * np.pi * doppler * (k / b - delay))
        * integral(waveform.delay_pulse, k - b * delay, doppler / b)
        * integral(waveform.doppler_pulse, m - t * doppler, -k / b / t)
        for gain, delay, doppler in zip(*PATHS, strict=True)
    )
    assert theory.effective_channel(waveform, PATHS, k, m) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("pulse", "k", "m", "wanted"),
    [
        ("gs", 0, 2, 8.059365869e-01 + 9.012181112e-02j),
        ("gs", 1, -1, -1.766493771e-01 + 2.979973053e-01j),
        ("gs", -2, -3, 4.654397413e-03 - 9.076004803e-03j),
        ("gaussian", 0, 2, 7.999549472e-01 + 1.000673012e-01j),
        ("gaussian", 2, 0, -1.225701745e-02 + 2.289494738e-02j),
    ],
)
def test_theorem_1_agrees_with_an_independent_model(pulse, k, m, wanted):
    assert theory.effective_channel(Waveform(pulse=pulse), PATHS, k, m) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    ("pulse", "shape"), [("gs", 0.001), ("gs", 1.0), ("gs", 0.044), ("rrc", 1.0), ("gaussian", 2.5)]
)
def test_closed_forms_agree_with_the_rule_for_new_pulses(pulse, shape):
    prototype = Waveform(pulse=pulse, delay_shape=shape).delay_pulse
    x, f = np.array([0, 2e-5, 0.4, -3, 900.5])[:, None], np.array([0, 0.02, -0.6, 1.3])
    assert ambiguity(prototype, x, f) == pytest.approx(ambiguity.dispatch(modem.Pulse)(prototype, x, f), abs=1e-6)


def test_the_channel_matrix_is_the_papers_sum():
    waveform = Waveform(pulse="sinc", grid="5x8", pilot="exclusive", code_rate="none")
    matrix = theory.channel_matrix(waveform, PATHS).reshape(5, 8, 5, 8)
    for k1, l1, k0, l0 in np.random.default_rng(0).integers([5, 8, 5, 8], size=(30, 4)):
        wanted = sum(
            theory.effective_channel(waveform, PATHS, k1 - k0 - 5 * n, l1 - l0 - 8 * m)
            * np.exp(2j * np.pi * (n * l0 / 8 + (l1 - l0 - 8 * m) * (k0 + 5 * n) / 40))
            for m, n in itertools.product((-1, 0, 1), repeat=2)
        )
        assert matrix[k1, l1, k0, l0] == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize("pulse", PULSES)
def test_theorem_2_agrees_with_quadrature(pulse):
    waveform = Waveform(pulse=pulse, grid="4x9", pilot="exclusive", code_rate="none")
    n, (k, m) = np.arange(-56, 56), np.divmod(np.arange(36), 9)
    window = waveform.doppler_pulse.spectrum(n / 36)
    if pulse in ("gs", "gaussian"):
        u = np.arange(-40, 40, 1 / 8)
        window = np.cos(2 * np.pi * np.outer(n / 36, u)) @ waveform.doppler_pulse.prototype(u) / 8
    zak = (n % 4 == k[:, None]) * window * np.exp(-2j * np.pi * (n // 4) * m[:, None] / 9) / np.sqrt(9)
    correlation = np.array([integral(waveform.delay_pulse, lag, 0) for lag in range(112)])
    wanted = zak @ correlation[np.abs(n[:, None] - n)] @ zak.conj().T
    assert theory.noise_covariance(waveform) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("pulse", PULSES)
def test_theorem_2_agrees_with_noise_through_the_receive_filter(pulse):
    waveform = Waveform(pulse=pulse, grid="8x4", pilot="exclusive", code_rate="none")
    demodulator, rng, draws = modem.Demodulator(waveform), np.random.default_rng(1), 10_000
    length = len(modem.Modulator(waveform).burst(np.ones((8, 4), complex)))
    noise = (rng.standard_normal(2 * length, np.float32).view(np.complex64) for _ in range(draws))
    cells = np.array([demodulator.grid(samples).ravel() for samples in noise]) / np.sqrt(2)
    assert cells.T @ cells.conj() / draws == pytest.approx(theory.noise_covariance(waveform), abs=4 / np.sqrt(draws))


def test_mmse_detection_leaves_an_error_orthogonal_to_what_was_received():
    waveform = Waveform(pulse="gaussian", grid="8x4", pilot="exclusive", code_rate="none")
    channel, covariance = theory.channel_matrix(waveform, PATHS)[:, :15], 0.1 * theory.noise_covariance(waveform)
    # One column for each independent source: the symbols, then the noise.
    received = np.hstack([channel, np.linalg.cholesky(covariance)])
    error = theory.mmse_detect(channel, covariance, received) - np.eye(15, 47)
    assert error @ received.conj().T == pytest.approx(0, abs=1e-9)


def test_a_grid_too_large_for_dense_matrices_is_refused():
    with pytest.raises(ValueError, match="too large"):
        theory.noise_covariance(Waveform(grid="128x128"))
