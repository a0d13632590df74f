import numpy as np
import pytest

from calibration.channel.amplitude_likelihood import cavities, sites_for
from calibration.channel.posterior import Posterior


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def error(estimate, truth):
    turn = np.exp(1j * np.angle(np.vdot(estimate, truth)))
    return np.linalg.norm(estimate * turn - truth) / np.linalg.norm(truth)


def learn(belief, rng, truth, count, misfit=0.01):
    for feature in gaussian(rng, count, len(truth)):
        stray = misfit * np.linalg.norm(truth) * gaussian(rng, 1)[0]
        belief.add(feature, abs(feature @ truth + stray), 1e-9)
        belief.refine()
    belief.refine(15)
    return belief


def matrix(xx, xy, yy):
    return np.array([[xx, xy], [xy, yy]])


@pytest.mark.parametrize("seed", range(6))
def test_a_site_gives_the_mean_that_sampling_gives(seed):
    rng = np.random.default_rng(seed)
    root, mean = rng.normal(size=(2, 2)) / 2, rng.normal(size=2)
    covariance, variance = root @ root.T + 0.05 * np.eye(2), 0.02
    amplitude = np.linalg.norm(rng.multivariate_normal(mean, covariance))
    fields = rng.multivariate_normal(mean, covariance, 300_000)
    heard = np.linalg.norm(fields + rng.normal(0, variance**0.5, fields.shape), axis=1)
    matching = fields[np.abs(heard - amplitude) < 0.02]

    belief = np.array([[*covariance[np.triu_indices(2)], *mean]])
    site = sites_for(belief, np.array([amplitude]), np.array([variance]))[0]
    precision = np.linalg.inv(covariance)
    after = np.linalg.inv(precision + matrix(*site[:3]))
    after_mean = after @ (precision @ mean + site[3:])

    assert after_mean == pytest.approx(matching.mean(axis=0), abs=0.05)
    joined = np.array([[*after[np.triu_indices(2)], *after_mean]])
    assert cavities(joined, site[None]) == pytest.approx(belief, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("seed", range(3))
def test_amplitudes_fix_the_vector_at_any_level(seed, scale):
    rng = np.random.default_rng(seed)
    truth = scale * gaussian(rng, 12)
    assert error(learn(Posterior(12), rng, truth, 72).mean, truth) < 0.03


@pytest.mark.parametrize("misfit", [0.03, 0.2])
def test_the_misfit_is_learnt_and_the_spread_matches_the_error(misfit):
    rng = np.random.default_rng(0)
    truth = gaussian(rng, 10)
    belief = learn(Posterior(10), rng, truth, 200, misfit)
    spread = np.sqrt(np.mean([np.sum(np.abs(belief.deviation(rng)) ** 2) for _ in range(200)]))
    assert belief.misfit == pytest.approx(misfit / np.sqrt(2), rel=0.3)
    assert 0.5 < error(belief.mean, truth) * np.linalg.norm(truth) / spread < 2


def test_an_aged_belief_follows_a_moved_vector_with_fewer_readings_than_a_new_one():
    rng = np.random.default_rng(0)
    before = gaussian(rng, 20)
    after = np.sqrt(1 - 0.3**2) * before + 0.3 * gaussian(rng, 20)
    belief = learn(Posterior(20), rng, before, 120)
    belief.age(0.3)
    assert error(learn(belief, rng, after, 45).mean, after) < 0.15
    assert error(learn(Posterior(20), rng, after, 45).mean, after) > 0.3
