import numpy as np
import pytest

from calibration.transmitter.compression import Compression, fit_compression
from calibration.transmitter.fit import Decay, fringe, leakage

TURNS = 1j ** np.arange(4)
LEVELS = np.geomspace(0.05, 1, 7)
DELAYS_S = np.array([0, 0.001, 0.003, 0.009, 0.027, 0.081])


def test_a_fringe_gives_the_second_field_over_the_first():
    first, second = 2 * np.exp(0.3j), 0.5 * np.exp(1.4j)
    mean, swing, _ = fringe(np.abs(first + TURNS * second) ** 2, np.zeros(4))
    assert mean == pytest.approx(4.25)
    assert swing == pytest.approx(2 * np.exp(1.1j))


def test_leakage_is_independent_of_the_path():
    powers = 7e-6 * np.abs(0.3 * TURNS + 0.02 * np.exp(2j)) ** 2
    assert leakage(0.3, powers, 0 * powers) == pytest.approx((0.02, 0))


@pytest.mark.parametrize("smoothness", [1.0, 2.0, 4.0])
def test_the_one_db_level_loses_one_db(smoothness):
    assert Compression(0.4, smoothness).loss_db(0.4) == pytest.approx(1.0)


def test_the_knee_of_an_amplifier_of_another_law_is_found():
    # tanh(x) / x is 1 dB down at x = 0.6125.
    powers = 3 * np.tanh(np.sqrt(LEVELS)) ** 2
    compression, _ = fit_compression(LEVELS, powers, np.full(7, 0.002))
    assert 10 * np.log10(compression.one_db_level / 0.6125**2) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_not_taken_for_compression(seed):
    powers = 3 * LEVELS * (1 + 0.01 * np.random.default_rng(seed).normal(size=7))
    compression, gain = fit_compression(LEVELS, powers, np.full(7, 0.01))
    assert compression == Compression()
    assert gain == pytest.approx(3, rel=0.02)


def test_an_exponential_settles_after_seven_time_constants():
    decay = Decay(DELAYS_S, np.exp(-DELAYS_S / 0.005), 1e-6)
    assert decay.finished
    assert decay.exponential == pytest.approx((1, 0.005))
    assert decay.settling_s == pytest.approx(0.005 * np.log(1000))


def test_a_slow_tail_is_waited_for():
    left = np.exp(-DELAYS_S / 0.001) + 0.01 * np.exp(-DELAYS_S / 0.02)
    assert 0.027 < Decay(DELAYS_S, left, 1e-6).settling_s <= 0.081


def test_a_rectifier_that_is_never_seen_unsettled_needs_no_wait():
    decay = Decay(DELAYS_S[:1], np.array([2e-4]), 1e-4)
    assert (decay.settling_s, decay.exponential) == (0, None)
