"""The receiver's vector kernels against their equations in plain numpy."""

import gc

import numpy as np
import pytest

import modem
from modem.filters import matched_filter
from modem.kernels import banded
from modem.kernels.evidence import alias_products, joint_evidence, ray_atoms, unwrap
from modem.kernels.expansion import BlockBasis, Expansion, expand
from modem.kernels.memory import aligned_zeros, zeros
from modem.kernels.vectors import kernel
from modem.schemes.base import Bodies
from modem.schemes.sounding import Sounding, SoundingFitter, SoundingTimes
from modem.schemes.zak.scheme import ZakReceiver
from modem.schemes.zak.soundings import Sounder
from tests.modem.air import noise


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_arrays_start_on_a_cache_line_and_compiling_leaves_the_collector_on():
    array = kernel(lambda rows: zeros((rows, 5), np.complex64))(3)
    for each in (array, aligned_zeros((3, 5), np.complex64)):
        assert (each.ctypes.data % 64, each.strides, each.tolist()) == (0, (40, 8), [[0] * 5] * 3)
    assert gc.isenabled()


@pytest.mark.parametrize(("step", "count", "start"), [(2, 70, -30.25), (2.0002, 333, 50.7), (1, 31, 700.5), (2, 32, 5)])
def test_the_matched_filter_equals_its_sum(step, count, start):
    pulse, samples, carrier = modem.Waveform().delay_pulse, noise(720), 0.013
    turned = samples * np.exp(-2j * np.pi * carrier * np.arange(720))
    expected = pulse.truncated((np.arange(720) - start - step * np.arange(count)[:, None]) / 2) @ turned / 2**0.5
    found = matched_filter(pulse, False)(samples, start, count, step, carrier)
    assert relative_error(found * np.exp(1j * np.angle(np.vdot(found, expected))), expected) < 5e-3


@pytest.mark.parametrize(("snr_db", "doppler_bins"), [(0, 15), (25, 2), (75, 2)])
def test_the_fit_is_sparse_bayesian_learning_and_then_lmmse(snr_db, doppler_bins):
    times, delays, rows = np.arange(48) - 23.5, np.arange(-1.5, 3.1, 0.25), np.arange(-5, 8)
    atoms, interference = np.sinc(rows - delays[:, None]), 1e-9 * np.outer(np.arange(delays.size), rows**2)
    courses = np.exp(2j * np.pi * np.outer([doppler_bins, -doppler_bins], times) / 48)
    floor = np.linspace(1, 2, rows.size) * 10 ** (-snr_db / 10)
    samples = np.complex64(atoms[[6, 11]].T @ courses + floor[:, None] ** 0.5 * noise(624).reshape(13, 48))
    fitter = SoundingFitter(SoundingTimes(times, np.ones(48), 48), delays, 21.6)
    fit = fitter.fit(Sounding(samples, floor, rows, atoms, interference).as_frames(), with_errors=True).frame(0)
    assert doppler_bins <= fit.shapes.width_bins * 1.1

    powers = fit.shapes.powers[: fit.gains.shape[1]]
    y, strong = samples @ fit.shapes.sampled[: powers.size].T.astype(float), powers > 0.05 * powers[0]
    profile = np.sum(np.abs(atoms @ samples) ** 2, axis=1) / (4 * 48)

    def inverse(power):
        return np.linalg.inv(power * (atoms.T * profile) @ atoms + np.diag(floor + profile @ interference))

    for _ in range(4):
        filters = atoms @ inverse(powers[strong].mean())
        profile = profile * np.mean(np.abs(filters @ y[:, strong]) ** 2, axis=1) / np.vecdot(filters, atoms)
    gains = np.transpose([power * profile * (atoms @ inverse(power) @ y[:, j]) for j, power in enumerate(powers)])
    variances = floor + profile @ interference
    error = sum(variances @ (1 - variances * inverse(power).diagonal()) for power in powers) / 48
    assert relative_error(atoms.T @ fit.gains, atoms.T @ gains) < 1e-3 * 10 ** (-snr_db / 40)
    assert fit.error == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(
    "settings", [{}, {"grid": "19x70", "pilot": "superimposed"}, {"grid": "64x8", "pulse": "sinc"}]
)
def test_a_sounding_from_symbols_equals_its_sums(settings):
    receiver = ZakReceiver(modem.Waveform(**settings), "turbo")
    layout, sounder = receiver.layout, Sounder(receiver.layout, receiver.space.match)
    sent = layout.rows_of(noise(layout.data_rows.size * layout.n).reshape(1, -1, layout.n))
    v, fast = layout.unfold(sent.ravel()[layout.places]), np.exp(2j * np.pi * 0.4 * layout.times / layout.m)
    body = np.complex64(9 * layout.window * v * fast + 6 * np.roll(layout.window * v, 1) + noise(v.size, 1))
    ((basis, taps),) = receiver.estimate(Bodies(body[None], np.ones(1), [None])).by_basis()
    found = sounder.from_symbols(body[None], sent, np.zeros(1, np.float32), [(taps, basis.nodes)])

    weights, margin = taps.weights[0, :, : taps.counts[0]], 2 * layout.m
    energies = np.abs(weights) ** 2 @ basis.power[: taps.counts[0]]
    weights = weights * (np.minimum(energies.cumsum(), energies[::-1].cumsum()[::-1]) >= 0.01)[:, None]
    error = np.pad(layout.by_period(body).ravel(), margin).astype(complex)
    for tap, gains in enumerate(weights @ basis._shapes.at(layout.times)(slice(taps.counts[0]))):
        error[margin + layout.lead + taps.first_tap + tap :][: v.size] -= gains * layout.window * v
    shares = layout.by_period(layout.window) ** 2 / np.sum(layout.by_period(layout.window) ** 2, axis=0)
    trust = 1 / np.maximum(1, np.sum(shares * np.abs(error[margin:-margin].reshape(shares.shape)) ** 2, axis=0))
    powers = np.sum(shares * np.abs(layout.by_period(v)) ** 2, axis=0)
    for row, lag in enumerate(found.rows):
        late, variance = error[margin + lag :][: shares.size].reshape(shares.shape), 1 / (np.roll(trust, -lag) @ powers)
        expected = variance * (late * layout.by_period(v).conj()) @ np.roll(trust, -lag)
        expected += weights[lag - taps.first_tap] @ basis._shapes.sampled[: taps.counts[0]]
        assert found.noise[0, row] == pytest.approx(variance, rel=2e-3)
        assert np.abs(found.samples[0, row] - expected).max() < 0.01


def dense_evidence(known, taps, dopplers, bins, margin):
    arrivals = np.array([np.convolve(known, row)[2:][: bins.size] for row in taps])
    atoms = (arrivals * np.exp(2j * np.pi * np.outer(dopplers, np.arange(bins.size)))).T
    covariance, extra = np.eye(bins.size) + atoms @ atoms.conj().T, margin * bins.size
    left = np.vdot(bins, np.linalg.solve(covariance, bins)).real
    return bins.size * np.log((np.vdot(bins, bins).real + extra) / (left + extra)) - np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("true", [[0.001, -0.004, 0.008], [0.019, 0.006, 0.012], [-0.02, -0.025, -0.034]])
def test_the_evidence_equals_the_dense_likelihood_and_picks_the_true_aliases(true):
    known, taps, ambiguity = noise(100), np.float64([[0, 0, 2, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0.5, 1.5]]), 1 / 32
    arrivals = np.array([np.convolve(known, row)[2:91] for row in taps])
    bins = np.complex64(np.sum(arrivals * np.exp(2j * np.pi * np.outer(true, np.arange(89))), axis=0) + noise(89, 1))
    measured, best = (np.array(true) + ambiguity / 2) % ambiguity - ambiguity / 2, np.zeros(3)
    products = alias_products(ray_atoms(known, taps, measured, 89), bins, 0.1, ambiguity)
    evidence = unwrap(products, 89, measured, ambiguity, ambiguity, 0.014, 0.0, np.zeros(3), best)
    assert best == pytest.approx(true)
    assert evidence == pytest.approx(dense_evidence(known, taps, true, bins, 0.1), rel=1e-4)

    powers = np.abs(bins) ** 2 + 0.1
    uneven = 89 * np.log(powers.mean()) - 40 * np.log(powers[:40].mean()) - 49 * np.log(powers[40:].mean())
    expected = dense_evidence(known, taps, measured, bins, 0.1) - uneven
    assert joint_evidence(products, bins, 0.1, 40) == pytest.approx(expected, abs=0.01)


@kernel
def expand_second_group(weights, snr, basis, room, found):
    expand(weights, weights.shape[1], snr, basis, 1, room, found)


@pytest.mark.parametrize(("turns", "is_factored"), [(0.02, True), (1, True), (9, False)])
@pytest.mark.parametrize("snr", [1.0, 1e3, 1e5])
def test_taps_from_a_few_patterns_are_right_to_far_under_the_noise(turns, is_factored, snr):
    times = np.arange(2 * 41 * 16).reshape(2, 16, 41).swapaxes(1, 2)[:, :, None] / 41
    angles = 2 * np.pi * turns * np.linspace(0, 1, 30)[:, None] * times + np.arange(30)[:, None]
    values, weights = np.cos(angles).astype(np.float32, order="C"), noise(5 * 30).reshape(5, 30) * (snr / 75) ** 0.5
    basis, found = BlockBasis.factored(values, np.full(30, 0.5)), np.zeros((41, 5, 2, 16), np.float32)
    assert (basis.values.size < values.size) == is_factored
    expand_second_group(weights.astype(np.complex64), snr, basis, found.copy(), found)
    assert np.sum(np.abs(found[:, :, 0] + 1j * found[:, :, 1] - weights @ values[1]) ** 2, axis=1).mean() < 2e-3


@pytest.mark.parametrize("snr_db", [10, 25, 40])
def test_the_core_of_the_taps_and_one_step_do_as_well_as_mmse_on_all(snr_db):
    frames, lags, rows, count = 40, np.arange(-13, 14), 32, 22
    delays = np.random.default_rng(0).uniform(0, 1.2, (frames, 1, 3))
    taps = np.sum(np.sinc(lags[:, None] - delays) * noise(3 * frames).reshape(frames, 1, 3) * [1, 0.5, 0.2], axis=2)
    taps *= 10 ** (snr_db / 20) * np.exp(-0.01 * lags**2)
    places = np.arange(rows)[:, None] - np.arange(count) - 5 - lags[0]
    matrices = taps.take(places, axis=1, mode="clip") * ((places >= 0) & (places < lags.size))
    sent = noise(frames * count * 16, 1).reshape(frames, count, 16)
    heard = matrices @ sent + noise(frames * rows * 16, 2).reshape(frames, rows, 16)
    filters = np.linalg.solve(matrices.mT.conj() @ matrices + np.eye(count), matrices.mT.conj())
    expected = filters @ heard / np.vecdot(filters.conj(), matrices.mT)[..., None]

    each, ones = np.arange(frames), np.ones((1, count), np.float32)
    expansion = Expansion(each, each, np.complex64(taps[..., None]), np.ones(frames, int), 0, ones[0, :1])
    basis, first_rows = BlockBasis.plain(np.ones((1, count, 1, 16), np.float32)), np.arange(count) + 5 + lags[0]
    shape = banded.BlockShape.of(*(np.arange(16 * n).reshape(1, n, 16) for n in (rows, count)), 16, count, range(count))
    found, errors = np.zeros((frames, count * 16), np.complex64), np.empty((frames, count), np.float32)
    known = np.complex64(heard).reshape(frames, -1), found[:1].copy(), ones
    banded.solve_frames(expansion, basis, banded.NO_CHANNELS, first_rows, *known, shape, found, errors)
    losses_db = [20 * np.log10(np.linalg.norm(x.reshape(sent.shape) - sent, axis=(1, 2))) for x in (found, expected)]
    assert np.mean(np.subtract(*losses_db)) < 0.08  # the negligible tails alone cost about 0.05 dB
