import numpy as np
import pytest

from hil.studies.statistics import mean, ratio


def test_the_interval_of_a_mean_covers_the_truth_19_times_in_20():
    samples = np.random.default_rng(0).gamma(4, size=(2000, 50))
    covered = [found.low < 4 < found.high for found in map(mean, samples)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("count", [50, 400])
def test_so_does_that_of_a_ratio_whose_points_share_channels(count):
    rng = np.random.default_rng(1)
    fading = rng.gamma(4, size=(2000, count))
    coded = 3 * fading[:, :50] * rng.gamma(25, 1 / 25, size=(2000, 50))
    covered = [found.low < 3 < found.high for found in map(ratio, coded, fading)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_what_two_points_share_does_not_widen_their_ratio():
    fading = np.random.default_rng(2).exponential(size=20)
    assert ratio(2 * fading, fading) == pytest.approx((2, 2, 2))
