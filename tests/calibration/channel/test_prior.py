"""Priors that save readings, and what they cost where they do not hold."""

import numpy as np
import pytest

from calibration.channel.posterior import Posterior
from calibration.channel.prior import KroneckerPrior


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def error(belief, truth, count):
    """After so many readings through random coders at the two ends of a 4 x 6 channel."""
    rng = np.random.default_rng(count)
    for _ in range(count):
        feature = np.outer(gaussian(rng, 4), gaussian(rng, 6)).ravel()
        belief.add(feature, abs(feature @ truth), 0.01)
        belief.refine()
    belief.refine(10)
    turn = np.exp(1j * np.angle(np.vdot(belief.mean, truth)))
    return np.linalg.norm(belief.mean * turn - truth) / np.linalg.norm(truth)


def test_a_line_of_sight_is_learnt_from_fewer_readings():
    rng = np.random.default_rng(0)
    truths = [np.outer(gaussian(rng, 4), gaussian(rng, 6)).ravel() for _ in range(3)]
    plain = np.median([error(Posterior(24), truth, 45) for truth in truths])
    assert np.median([error(Posterior(24, rows=4), truth, 45) for truth in truths]) < plain / 2


def test_a_scattered_channel_is_learnt_as_well_with_a_line_of_sight_allowed():
    truth = gaussian(np.random.default_rng(0), 24)
    assert error(Posterior(24, rows=4), truth, 140) < 0.02


def test_the_kronecker_precision_is_that_of_the_complex_covariance():
    rng, prior = np.random.default_rng(0), KroneckerPrior((3, 4))
    prior.scatter = 1.0
    direct, other = (np.outer(gaussian(rng, 3), gaussian(rng, 4)).ravel() for _ in range(2))
    for _ in range(10):
        prior.learn(5 * direct.view(float), np.zeros((24, 24)))
    prior.add_precision(precision := np.zeros((24, 24)))

    def cost(h):
        return h.view(float) @ precision @ h.view(float) / np.vdot(h, h).real

    assert cost(1j * direct) == pytest.approx(cost(direct))
    assert cost(direct) < min(cost(other), cost(direct.conj())) / 2


@pytest.fixture
def earlier():
    """A row for each of two transmit antennas."""
    whole = gaussian(np.random.default_rng(1), 24)
    return np.array([whole * (np.arange(24) % 6 // 3 == m) for m in range(2)])


def test_an_earlier_channel_serves_although_each_radio_has_turned_its_phase(earlier):
    truth = np.exp([1j, -2j]) @ earlier + 0.2 * gaussian(np.random.default_rng(2), 24)
    assert error(Posterior(24, earlier), truth, 20) < 0.3
    assert error(Posterior(24), truth, 20) > 0.6


def test_an_earlier_channel_that_no_longer_holds_is_given_up(earlier):
    belief = Posterior(24, earlier)
    assert error(belief, gaussian(np.random.default_rng(2), 24), 140) < 0.02
    assert belief.prior.kept < 3 * belief.prior.scatter


def test_a_pending_reading_leaves_its_twin_nothing_to_teach():
    rng = np.random.default_rng(0)
    belief, truth = Posterior(24), gaussian(rng, 24)
    error(belief, truth, 30)
    features = (belief.mean.conj() + 0.15 * gaussian(rng, 2, 24))[[0, 1, 1]]
    moves, after = (np.diag(belief.foresee(features, pending)[1]) for pending in (False, True))
    assert after[1] < moves[1] / 2
    assert after[0] > 2 * after[1]
