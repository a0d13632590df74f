import numpy as np
import pytest

from calibration.channel.carrier import track_carrier
from calibration.channel.posterior import Posterior
from calibration.channel.receiver import Receiver
from calibration.channel.retrieval import retrieve
from models.channel import rayleigh
from models.setting import Reading, Setting

TIMES_S = 0.057 * np.cumsum([0, 2, 3, 4, 6, 5, 10, 14, 12])


def pilots(count, size, noise, seed=0):
    rng = np.random.default_rng(seed)
    features, h = rayleigh((count, size), rng), rayleigh((size,), rng)
    return features, h, features @ h + noise * rayleigh((count,), rng)


def phased(features, fields):
    belief = Posterior(features.shape[1])
    for feature, field in zip(features, fields, strict=True):
        belief.add(feature, abs(field), 1e-9, np.angle(field))
    belief.refine(30)
    return belief


def error(estimate, truth):
    turn = np.exp(1j * np.angle(np.vdot(estimate, truth)))
    return np.linalg.norm(estimate * turn - truth) / np.linalg.norm(truth)


def test_least_squares_is_the_pseudoinverse_once_the_pilots_determine_the_channel():
    features, _, fields = pilots(30, 10, 0.1)
    enough, few = phased(features, fields), phased(features[:6], fields[:6])
    np.testing.assert_allclose(enough.least_squares(), np.linalg.pinv(features) @ fields)
    assert np.array_equal(few.least_squares(), few.mean)


def test_with_phases_the_mean_finds_the_noise_and_nears_the_lmmse_estimate_that_knows_it():
    features, h, fields = pilots(200, 40, 2.0)
    gram = features.conj().T @ features + 4 * np.eye(40)
    belief = phased(features, fields)
    assert belief.misfit * np.linalg.norm(h) == pytest.approx(2.0 / np.sqrt(2), rel=0.3)
    assert error(belief.mean, np.linalg.solve(gram, features.conj().T @ fields)) < 0.04


def test_the_mean_beats_least_squares_in_noise_and_knows_its_own_error():
    errors, rng = [], np.random.default_rng(9)
    for seed in range(8):
        features, h, fields = pilots(44, 40, 2.0, seed)
        found = phased(features, fields)
        drawn = np.linalg.norm(found.deviation(rng)) / np.linalg.norm(h)
        errors.append([error(found.mean, h), error(found.least_squares(), h), drawn])
    mean, least_squares, drawn = np.mean(errors, axis=0)
    assert mean < 0.7 * least_squares
    assert 0.5 < drawn / mean < 1.3


def received(tone, meter=1.0):
    """Of 24 pilots for 20 unknowns, the first is repeated. `tone` makes a field's phasor."""
    (features, h, fields), belief = pilots(24, 20, 0.0), Posterior(20)
    receiver = Receiver(belief, 0)
    order = [0, 1, 0, 2, 3, 0, 4, 5, 6, 0, *range(7, 12), 0, *range(12, 16), 0, *range(16, 24)]
    for index, k in enumerate(order):
        time_s, setting = 0.057 * index, Setting((str(k),), (), ())
        reading = Reading(index, time_s, setting, (), (tone(fields[k], time_s),))
        receiver.add(features[k], reading, meter * abs(fields[k]), 1e-3)
        belief.refine()
    belief.refine(5)
    return receiver, belief, h, np.abs(fields[order])


def test_tones_of_any_gain_and_offset_give_the_channel_from_about_a_pilot_for_each_unknown():
    receiver, belief, h, _ = received(lambda y, time_s: 37j * y * np.exp(2j * np.pi * 3.1 * time_s))
    assert receiver.wants_references
    assert error(belief.mean, h) < 0.05


def test_a_meter_that_shows_nothing_costs_only_the_scale():
    _, belief, h, _ = received(lambda y, _: y, meter=0.0)
    assert error(belief.mean / np.linalg.norm(belief.mean), h / np.linalg.norm(h)) < 0.1


@pytest.mark.parametrize("hiss", [0.0, 1.0])
def test_a_receiver_that_hears_nothing_leaves_the_voltages_to_speak(hiss):
    rng = np.random.default_rng(0)
    _, belief, _, sizes = received(lambda *_: hiss * rayleigh((1,), rng)[0])
    assert np.isnan(belief.phases).all()
    assert belief.amplitudes == pytest.approx(sizes, rel=0.06)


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
