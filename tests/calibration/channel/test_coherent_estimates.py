import numpy as np
import pytest

from calibration.channel.carrier import track_carrier
from calibration.channel.linear import LinearEstimate
from calibration.channel.retrieval import retrieve
from models.channel import rayleigh

TIMES_S = 0.057 * np.cumsum([0, 2, 3, 4, 6, 5, 10, 14, 12])


def pilots(count, size, noise, seed=0):
    rng = np.random.default_rng(seed)
    features, h = rayleigh((count, size), rng), rayleigh((size,), rng)
    return features, h, features @ h + noise * rayleigh((count,), rng)


@pytest.mark.parametrize("count", [6, 30])
def test_least_squares_is_the_pseudoinverse(count):
    features, _, fields = pilots(count, 10, 0.1)
    estimate = LinearEstimate(features, fields)
    np.testing.assert_allclose(estimate.least_squares, np.linalg.pinv(features) @ fields)
    assert estimate.determined == (count >= 10)


def test_lmmse_finds_the_noise_and_nears_the_estimate_that_knows_it():
    features, _, fields = pilots(200, 40, 2.0)
    gram = features.conj().T @ features + 4 * np.eye(40)
    estimate = LinearEstimate(features, fields)
    assert estimate.noise == pytest.approx(2.0, rel=0.15)
    known = np.linalg.solve(gram, features.conj().T @ fields)
    assert np.linalg.norm(estimate.lmmse - known) < 0.03 * np.linalg.norm(known)


def test_lmmse_beats_least_squares_in_noise_and_knows_its_own_error():
    errors, rng = [], np.random.default_rng(9)
    for seed in range(20):
        features, h, fields = pilots(44, 40, 2.0, seed)
        found = LinearEstimate(features, fields)
        misses = found.lmmse - h, found.least_squares - h, found.deviation(rng)
        errors.append(np.linalg.norm(misses, axis=1))
    lmmse, least_squares, drawn = np.mean(errors, axis=0)
    assert lmmse < 0.7 * least_squares
    assert 0.5 < drawn / lmmse < 1.3


@pytest.mark.parametrize("offset_hz", [0.0, 0.02, -3.1, 13.7, 24_000.3])
def test_the_phase_is_predicted_at_the_readings_between_repeats(offset_hz):
    def tone(times_s):
        return np.exp(2j * np.pi * offset_hz * times_s + 1j)

    repeats = tone(TIMES_S) + 0.01 * rayleigh((len(TIMES_S),), np.random.default_rng(0))
    between_s = 0.057 * np.arange(56)
    rotation = track_carrier(TIMES_S, repeats).rotation(between_s)
    assert np.abs(rotation - tone(between_s)).max() < 0.05


def test_random_phases_are_not_followed():
    rng = np.random.default_rng(0)
    assert track_carrier(TIMES_S, np.exp(2j * np.pi * rng.random(len(TIMES_S)))) is None


def test_amplitudes_alone_give_the_channel_up_to_a_phase():
    features, h, fields = pilots(40, 5, 0.0)
    found, residual = retrieve(features, np.abs(fields), np.random.default_rng(0))
    assert residual < 1e-3
    np.testing.assert_allclose(found * np.exp(1j * np.angle(np.vdot(found, h))), h, atol=1e-2)
