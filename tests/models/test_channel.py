import math

import numpy as np
import pytest
from scipy import stats

from models.channel import FadingChannel, Motion, rayleigh, rician
from models.errors import InputError

MODES = [50]


def correlation(first, second):
    return np.vdot(first, second).real / (np.linalg.norm(first) * np.linalg.norm(second))


def channel(motion=None, detuning=0.0, seed=0):
    return FadingChannel(seed, MODES, MODES, motion or Motion(), detuning)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: rayleigh((2500,), np.random.default_rng(0)),
        lambda: channel(Motion(1.0), detuning=0.3).at(7.7).ravel(),
    ],
)
def test_entries_are_circular_gaussians_of_unit_power(draw):
    entries = draw()
    assert stats.kstest(np.abs(entries) ** 2, "expon").pvalue > 0.001
    assert stats.kstest(np.angle(entries), "uniform", (-math.pi, 2 * math.pi)).pvalue > 0.001


def test_a_rician_envelope_has_its_k_factor():
    k = 4.0
    entries = rician(rayleigh((4000,), np.random.default_rng(1)), np.full(4000, 1j), k)
    envelope = stats.rice(math.sqrt(2 * k), scale=math.sqrt(0.5 / (1 + k)))
    assert stats.kstest(np.abs(entries), envelope.cdf).pvalue > 0.001


@pytest.mark.parametrize(("lengths", "expected"), [(0.25, 0.958), (1, 0.5), (2, 0.0625), (9, 0)])
def test_correlation_halves_over_the_coherence_time_and_bandwidth(lengths, expected):
    moving = channel(Motion(coherence_s=3.0))
    in_time = correlation(moving.at(1.0), moving.at(1.0 + 3 * lengths))
    in_frequency = correlation(channel().at(0), channel(detuning=-lengths).at(0))
    assert (in_time, in_frequency) == pytest.approx((expected, expected), abs=0.05)


def test_it_is_still_between_jumps_and_keeps_the_stated_correlation():
    jumping = channel(Motion(jumps_s=(5.0,), jump_every_s=20.0, jump_correlation=0.7))
    first = jumping.at(0)
    assert np.array_equal(jumping.at(4.99), first)
    assert np.array_equal(jumping.at(5), jumping.at(19))
    assert not np.array_equal(jumping.at(19), jumping.at(21))
    for time_s in (5, 21):
        assert correlation(first, jumping.at(time_s)) == pytest.approx(0.7, abs=0.04)
        assert np.mean(np.abs(jumping.at(time_s)) ** 2) == pytest.approx(1, abs=0.07)


def test_it_depends_on_the_time_alone_not_on_what_was_asked_before():
    used = FadingChannel(0, [3], [3], Motion(1.0))
    for time_s in (50.0, 0.1, 9.0):
        used.at(time_s)
    assert np.array_equal(used.at(2.5), FadingChannel(0, [3], [3], Motion(1.0)).at(2.5))


def test_more_antennas_modes_or_motion_keep_the_entries_that_there_were():
    small = FadingChannel(4, [3], [2]).at(0)
    assert np.allclose(FadingChannel(4, [5, 3], [7, 2], Motion(0.1)).at(0)[:3, :2], small)
    assert not np.allclose(FadingChannel(5, [3], [2]).at(0), small)


@pytest.mark.parametrize(
    "make",
    [lambda: Motion(0.0), lambda: Motion(jump_correlation=2), lambda: rician(1j, 1j, math.nan)],
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(InputError):
        make()
