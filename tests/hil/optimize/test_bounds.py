import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.optimize.bounds import upper_bound_w
from hil.optimize.continuous.reactances import Reactances
from hil.optimize.ellipsoid import pattern_ellipsoid
from hil.optimize.optimum import find_optimum
from hil.optimize.pool import stock_pool
from hil.optimize.setup import Setup
from models.channel import rayleigh
from models.files.antenna_file import bundled_antenna
from models.link import Link
from models.network import fixed_antenna
from models.rectifier import Diode, Taylor
from models.switches import Switches

quick = settings(max_examples=20, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32)
switches = st.sampled_from([Switches(), Switches(2 + 6j, -1300j), Switches(4 + 3j, 50 - 800j)])
rectifiers = st.sampled_from([Taylor(), Taylor(8), Diode(), Diode(breakdown_v=1.0)])


def radii(axes, vectors):
    return np.linalg.norm(np.linalg.solve(axes, vectors.T), axis=0)


@quick
@given(seeds, switches)
def test_the_ellipsoid_holds_every_coder_of_a_small_antenna(cut_down, seed, parts):
    model = cut_down(9, seed, parts)
    coders = np.array(list(itertools.product((0, 1), repeat=9)), dtype=np.uint8)
    assert 0.5 < radii(pattern_ellipsoid(model), model.vectors(coders)).max() <= 1 + 1e-6


@pytest.mark.parametrize("loss_ohm", [0.0, 2.0])
def test_the_bundled_antennas_ellipsoid_holds_good_coders_and_random_reactances(loss_ohm):
    model, rng = bundled_antenna().pattern_model(), np.random.default_rng(0)
    assert radii(pattern_ellipsoid(model), stock_pool(model).vectors).max() <= 1
    vectors = model.vectors_for_loads(loss_ohm + 200j * rng.standard_cauchy((500, 39)))
    assert (
        radii(
            pattern_ellipsoid(model.with_load(Reactances(loss_ohm=loss_ohm).load())), vectors
        ).max()
        <= 1
    )


@pytest.mark.parametrize("combining", ["dc", "rf"])
def test_with_one_rectifier_and_plain_antennas_the_bound_is_reached(combining):
    count = 1 if combining == "dc" else 3
    link = Link((fixed_antenna(),) * 2, (fixed_antenna(),) * count, (Diode(),), combining)
    channel = rayleigh(link.channel_shape, np.random.default_rng(0))
    ideal_w = Diode().dc_power_w(1e-4 * np.linalg.norm(channel, 2) ** 2)
    assert upper_bound_w(link, channel, 1e-4) == pytest.approx(ideal_w)


@settings(quick, max_examples=40)
@given(seeds, st.integers(2, 8), rectifiers, st.sampled_from([1e-6, 1e-4, 1e-2]))
def test_no_beam_passes_the_bound_of_separate_rectifiers(seed, count, rectifier, power_w):
    link = Link((fixed_antenna(),) * 2, (fixed_antenna(),) * count, (rectifier,) * count)
    channel = rayleigh(link.channel_shape, np.random.default_rng(seed))
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 20), np.linspace(0, 2 * np.pi, 40))
    beams = np.array([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)]).reshape(2, -1)
    best_w = rectifier.dc_power_w(power_w * np.abs(channel @ beams) ** 2).sum(axis=0).max()
    bound_w = upper_bound_w(link, channel, power_w)
    assert best_w <= bound_w * (1 + 1e-9)
    if power_w == 1e-6 and count <= 5:
        assert bound_w < 1.1 * best_w


@settings(quick, max_examples=40)
@given(
    seeds,
    switches,
    rectifiers,
    st.sampled_from(["realized", "normalized"]),
    st.sampled_from(["dc", "rf", "analog", "fixed"]),
    st.sampled_from(["binary", "continuous"]),
    st.sampled_from([-30, -10]),
)
def test_no_search_passes_its_bound(
    cut_down, seed, parts, rectifier, pattern, combining, coding, dbm
):
    model, rng = cut_down(3, seed, parts, pattern), np.random.default_rng(seed)
    count = 2 if combining == "dc" else 1
    link = Link((model, fixed_antenna()), (model, model), (rectifier,) * count, combining)
    setup = Setup(coding=coding, effort=0.05, power_dbm=dbm)
    best = find_optimum(link, rayleigh(link.channel_shape, rng), setup, (), rng)
    assert 0 < best.p_dc_w <= best.bound_p_dc_w * (1 + 1e-6)
