import numpy as np
import pytest

from calibration.channel.residuals import CoderSet, Residuals


def described(bits):
    return CoderSet.of(
        [(np.outer([-1, 1 + 0j], np.ones(39)), np.array(bits))], np.ones((len(bits), 1))
    )


def test_a_coders_error_is_shared_with_its_neighbours_and_not_with_strangers():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (30, 39))
    errors = np.r_[0.05, np.zeros(29)]
    neighbour = bits[0] ^ (np.arange(39) == 3)
    asked = described([bits[0], neighbour, 1 - bits[0]])
    means, spreads = Residuals().predict(described(bits), np.arange(30.0), errors, asked)
    assert 0.05 > means[0] > means[1] > 0.025 > 0.002 > abs(means[2])
    assert spreads[0] < spreads[1] < spreads[2]


@pytest.mark.parametrize("cause", [0, 1, 2], ids=["coders", "room", "noise"])
def test_what_spreads_the_readings_is_told_apart(cause):
    rng, times = np.random.default_rng(cause), np.arange(120.0)
    bits, chosen = rng.integers(0, 2, (20, 39)), rng.integers(0, 20, 120)
    parts = rng.normal(size=20)[chosen], 1.4 * np.sin(times / 15), rng.normal(size=120)
    residuals = Residuals()
    residuals.learn(described(bits[chosen]), times, 0.02 * parts[cause])
    others = np.delete(residuals.spreads, cause)
    assert residuals.spreads[cause] >= 0.01 and max(others) <= 0.003
