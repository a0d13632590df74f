import itertools
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.optimize.continuous.quasi_newton import QuasiNewton
from hil.optimize.continuous.reactances import Reactances
from hil.optimize.optimum import find_optimum
from hil.optimize.problem import Problem
from hil.optimize.setup import Setup
from hil.optimize.starts import with_coders
from models.channel import rayleigh
from models.link import Link
from models.network import fixed_antenna
from models.rectifier import Diode


def plain_power_w(link, channel, loads, tx_weights, rx_weights):
    """By dense solves, with none of the optimiser's code."""
    models, count = (*link.tx, *link.rx), len(link.tx)
    vectors = [model.vectors_for_loads(z) for model, z in zip(models, loads, strict=True)]
    h = link.antenna_channel(channel, vectors[:count], vectors[count:])
    return link.rectified_w(1e-6 * link.power_gains(h, np.array(tx_weights), rx_weights))


@pytest.mark.parametrize("combining", ["dc", "rf", "analog", "fixed"])
@pytest.mark.parametrize("rectifier", ["diode", "taylor"])
@pytest.mark.parametrize(("pattern", "loss_ohm"), [("realized", 1.5), ("normalized", 0.0)])
def test_gradients_match_finite_differences(combining, rectifier, pattern, loss_ohm):
    link = Setup(
        tx=2, rx=3, fixed_rx=[1], combining=combining, rectifier=rectifier, pattern=pattern
    ).link()
    rng = np.random.default_rng(0)
    channel = 5 * rayleigh(link.channel_shape, rng)
    problem, counts = Problem(link, channel, 1e-6), [m.switch_count for m in link.antennas]
    whole = QuasiNewton(problem, Reactances(loss_ohm=loss_ohm))
    closed = tuple(np.zeros(count, np.uint8) for count in counts)
    held, ohm = with_coders(problem, closed)[0], rng.uniform(-300, 300, sum(counts))

    def plain(ohm):
        loads = np.split(loss_ohm + 1j * ohm, np.cumsum(counts)[:-1])
        return np.log(plain_power_w(link, channel, loads, held.tx_weights, held.rx_weights))

    value, gradient = whole.log_power(ohm, held)
    assert value == pytest.approx(plain(ohm))
    tried = np.arange(0, len(ohm), 11)
    slopes = [(plain(ohm + step) - plain(ohm - step)) / 2e-3 for step in 1e-3 * np.eye(156)[tried]]
    np.testing.assert_allclose(gradient[tried], slopes, atol=1e-5 * np.abs(slopes).max())


@pytest.mark.parametrize("method", ["pool", "paper"])
def test_two_varactors_do_as_well_as_a_grid_of_their_range(cut_down, method):
    model, rng = cut_down(2, seed=4), np.random.default_rng(1)
    link = Link((model,), (fixed_antenna(),), (Diode(),))
    limits = {"min_reactance": -600, "max_reactance": 300, "varactor_loss": 2}
    setup = Setup(coding="continuous", method=method, effort=1, **limits)
    grid = np.array(list(itertools.product(np.linspace(-600, 300, 91), repeat=2)))
    vectors = model.vectors_for_loads(2 + 1j * grid)
    shares = []
    for _ in range(5):
        channel = rayleigh(link.channel_shape, rng)
        best_w = Diode().dc_power_w(1e-6 * np.max(np.abs(vectors @ channel[0]) ** 2))
        shares.append(find_optimum(link, channel, setup, (), rng).p_dc_w / best_w)
    # A climb is local, so one channel in a few may end on a lesser peak.
    assert np.median(shares) > 0.99


@pytest.mark.parametrize("method", ["pool", "paper"])
@pytest.mark.parametrize(("low", "high"), [(-700, -80), (100, None), (None, -20)])
def test_reactances_keep_their_limits_and_give_the_power_reported(cut_down, method, low, high):
    model, rng = cut_down(6), np.random.default_rng(2)
    link = Link((model,), (model, model), (Diode(),), "analog", phase_bits=2)
    limits = {"min_reactance": low, "max_reactance": high, "varactor_loss": 1.5}
    setup = Setup(coding="continuous", method=method, effort=0.1, starts=2, **limits)
    channel = rayleigh(link.channel_shape, rng)
    best = find_optimum(link, channel, setup, (), rng)

    ohm = np.array(best.tx_reactances + best.rx_reactances)
    assert ohm.min() >= (low or -np.inf) and ohm.max() <= (high or np.inf)
    weights = best.setting.tx_weights, best.setting.rx_weights
    plain_w = plain_power_w(link, channel, 1.5 + 1j * ohm, *weights)
    assert best.p_dc_w == pytest.approx(plain_w, rel=1e-6, abs=0)


def test_free_reactances_never_do_worse_than_switches(cut_down):
    for seed in range(4):
        model = cut_down(5, seed)
        link = Link((model, model), (model, model), (Diode(),) * 2)
        channel = rayleigh(link.channel_shape, np.random.default_rng(seed))
        binary, continuous = (
            find_optimum(link, channel, Setup(coding=c, effort=0.1), (), np.random.default_rng(0))
            for c in ("binary", "continuous")
        )
        assert continuous.p_dc_w >= binary.p_dc_w * (1 - 1e-6)


@pytest.mark.parametrize("search", [{"method": "paper", "starts": 2}, {"effort": 0.05}], ids=str)
def test_normalized_patterns_come_within_half_a_decibel_of_the_largest_singular_value(
    search, hasty
):
    channel = rayleigh((7, 14), np.random.default_rng(3))
    best = hil.optimize_channel(channel, tx=2, coding="continuous", pattern="normalized", **search)
    ideal_w = Diode().dc_power_w(1e-6 * np.linalg.norm(channel, 2) ** 2)
    assert best.bound_p_dc_w == pytest.approx(ideal_w)
    assert -1e-6 <= best.gap_db < 0.5


def test_a_slightly_active_antenna_is_not_tuned_into_an_amplifier(cut_down):
    honest, rng = cut_down(8), np.random.default_rng(4)
    active = replace(honest, z=honest.z - 0.3 * np.eye(9))
    assert np.linalg.eigvalsh(active.z + active.z.conj().T)[0] < 0
    channel, setup = rayleigh((1, 7), rng), Setup(coding="continuous", effort=0.2)
    found = [
        find_optimum(Link((model,), (fixed_antenna(),), (Diode(),)), channel, setup, (), rng)
        for model in (honest, active)
    ]
    assert found[1].p_dc_w < 2 * found[0].p_dc_w
    assert found[1].p_dc_w <= found[1].bound_p_dc_w
