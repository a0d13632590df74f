import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.optimize.curves import tabulate
from hil.optimize.pool import Pool, best_gain_coder, stock_pool
from hil.optimize.score import NO_ANCHOR, NO_TABLES, Score, power_score
from hil.optimize.sebo import layout, sebo, walk
from hil.optimize.tabu import tabu
from models.files.antenna_file import bundled_antenna
from models.rectifier import Diode
from models.scattering import WaveNetwork, terminate
from models.switches import Switches

quick = settings(max_examples=25, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32)
patterns = st.sampled_from(["realized", "normalized"])
switches = st.sampled_from([Switches(), Switches(2 + 6j, -1300j), Switches(4 + 3j, 50 - 800j)])


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def every_coder(count):
    return np.array(list(itertools.product((0, 1), repeat=count)), dtype=np.uint8)


def plain_score(vectors, rows, score, diode):
    outputs = vectors @ rows.T
    if len(score.anchor):
        outputs = outputs * np.exp(-1j * np.angle(outputs @ score.anchor.conj()))[:, None]
    power = np.abs(score.offsets + outputs) ** 2
    return np.sum(diode.dc_power_w(power) if len(score.tables) else power, axis=1)


@quick
@given(seeds, switches, patterns)
def test_the_wave_network_equals_the_dense_solve(seed, parts, pattern):
    model = bundled_antenna().pattern_model(switches=parts, pattern=pattern)
    coders = np.random.default_rng(seed).integers(0, 2, (8, 39), dtype=np.uint8)
    np.testing.assert_allclose(WaveNetwork(model).vectors(coders), model.vectors(coders), atol=1e-9)


@quick
@given(seeds, switches, st.integers(1, 7))
def test_a_block_walk_equals_the_dense_solve_of_every_state(seed, parts, size):
    rng, model = np.random.default_rng(seed), bundled_antenna().pattern_model(switches=parts)
    network, rows = WaveNetwork(model), gaussian(rng, 2, 7)
    bits, block = rng.integers(0, 2, 39, dtype=np.uint8), rng.permutation(39)[:size]
    changes, starts = np.empty(39, complex), layout(size, 2)
    work = np.empty((2, starts[-1]))
    t = terminate(network.projected(rows), network.reflections, bits, changes)
    walk(t, block, changes, starts, work)

    coders = np.tile(bits, (1 << size, 1))
    coders[:, block] ^= every_coder(size)[:, ::-1]
    for r, expected in enumerate(rows @ model.vectors(coders).T):
        re, im = work[:, starts[r * (size + 1)] :][:, : 1 << size]
        np.testing.assert_allclose(re + 1j * im, expected, atol=1e-8)


@settings(quick, max_examples=60)
@given(seeds, st.integers(1, 9), switches, patterns, st.booleans(), st.booleans())
def test_sebo_with_one_block_equals_exhaustive_search(
    cut_down, seed, count, parts, pattern, rectified, anchored
):
    rng, model, diode = np.random.default_rng(seed), cut_down(count, seed, parts, pattern), Diode()
    network, rows = WaveNetwork(model), 1e-3 * gaussian(rng, 3, 7)
    curves = tabulate((diode,) * 3, 0.03) if rectified else (NO_TABLES, 1.0)
    score = Score(1e-3 * gaussian(rng, 3), gaussian(rng, 3) if anchored else NO_ANCHOR, *curves)
    bits = rng.integers(0, 2, count, dtype=np.uint8)
    value, _ = sebo(network.projected(rows), network.reflections, bits, score, count, 1, rng)

    best = plain_score(model.vectors(every_coder(count)), rows, score, diode).max()
    found = plain_score(model.vectors(bits[None]), rows, score, diode)[0]
    assert found == pytest.approx(best, rel=1e-4 if rectified else 1e-8, abs=0)
    assert value == pytest.approx(found, rel=1e-3 if rectified else 1e-8, abs=0)


@quick
@given(seeds, switches)
def test_searches_report_true_values_and_never_lose_their_start(seed, parts):
    rng, model = np.random.default_rng(seed), bundled_antenna().pattern_model(switches=parts)
    network, rows = WaveNetwork(model), gaussian(rng, 1, 7)
    start = rng.integers(0, 2, 39, dtype=np.uint8)
    arguments = network.projected(rows), network.reflections

    def true(bits):
        return np.abs(model.vectors(bits) @ rows[0]) ** 2

    bits = start.copy()
    value, _ = sebo(*arguments, bits, power_score(), 6, 300, rng)
    assert value == pytest.approx(true(bits)) and value >= true(start)
    coders, values = tabu(*arguments, start, power_score(), 300, 4, rng)
    np.testing.assert_allclose(values, true(coders), rtol=1e-7)
    assert values.max() >= true(start)


@pytest.mark.parametrize("seed", range(5))
def test_tabu_finds_the_best_coder_of_a_small_antenna(cut_down, seed):
    rng, model = np.random.default_rng(seed), cut_down(13, seed)
    network, rows = WaveNetwork(model), gaussian(rng, 1, 7)
    start = np.zeros(13, np.uint8)
    _, values = tabu(
        network.projected(rows), network.reflections, start, power_score(), 600, 1, rng
    )
    assert values[0] == pytest.approx(np.max(np.abs(model.vectors(every_coder(13)) @ rows[0]) ** 2))


def test_a_stuck_switch_does_not_upset_a_search(cut_down):
    z_off = np.where(np.arange(8) == 3, 0, 1e9j)
    model, rng = cut_down(8, switches=Switches(0j, z_off)), np.random.default_rng(0)
    network, rows = WaveNetwork(model), gaussian(rng, 1, 7)
    arguments = network.projected(rows), network.reflections, np.zeros(8, np.uint8), power_score()
    best = np.max(np.abs(model.vectors(every_coder(8)) @ rows[0]) ** 2)
    assert tabu(*arguments, 300, 1, rng)[1][0] == pytest.approx(best)
    assert sebo(*arguments, 8, 1, rng)[0] == pytest.approx(best)


def test_a_full_pool_keeps_its_stock_and_stays_consistent(cut_down):
    model, coders = cut_down(6), every_coder(6)
    pool = Pool(model, coders[:10], spare=5)
    pool.add(coders)
    assert len(pool) == 15
    np.testing.assert_array_equal(pool.coders[:10], coders[:10])
    np.testing.assert_allclose(pool.vectors, model.vectors(pool.coders), atol=1e-9)


def test_searching_a_pool_leaves_the_next_one_as_it_was():
    model, rng = bundled_antenna().pattern_model(), np.random.default_rng(0)
    pool = stock_pool(model, 0.02)
    size = len(pool)
    pool.explore(gaussian(rng, 1, 7), power_score(), pool.coders[0], 200, rng)
    assert len(pool) > size == len(stock_pool(model, 0.02))


def test_the_best_gain_coder_is_that_of_exhaustive_search(cut_down):
    model = cut_down(13)
    gains = np.linalg.norm(model.vectors(every_coder(13)), axis=1)
    assert np.linalg.norm(model.vector(best_gain_coder(model))) == pytest.approx(gains.max())
