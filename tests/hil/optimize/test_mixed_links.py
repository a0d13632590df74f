"""Links whose antennas are coupled, or have unlike loads."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.optimize.optimum import find_optimum
from hil.optimize.setup import Setup
from models.channel import rayleigh
from models.link import Link
from models.network import fixed_antenna
from models.passivity import passive
from models.rectifier import Diode
from models.switches import Switches
from tests.hil.optimize.test_load_kernels import FOUR, VARACTOR

SWITCHES = Switches(2 + 6j, -1300j)


@pytest.fixture
def link_of(cut_down):
    def make(*loads, coupling=0.0):
        one = cut_down(3, 1)
        one = replace(one, z=passive(one.z))
        mutual = np.kron([[0, 1j * coupling], [1j * coupling, 0]], one.z.real) if coupling else None
        return Link(tuple(map(one.with_load, loads)), (fixed_antenna(),), (Diode(),), mutual=mutual)

    return make


def test_the_optimum_of_coupled_antennas_is_the_best_of_all_coders(link_of):
    link, rng = link_of(SWITCHES, FOUR, coupling=0.8), np.random.default_rng(0)
    channel = rayleigh(link.channel_shape, rng)
    states = np.array(list(itertools.product(*[range(2)] * 3, *[range(4)] * 3)))
    vectors = link.tx_array.feed_vectors([SWITCHES.loads(states[:, :3]), FOUR.loads(states[:, 3:])])
    best_w = 1e-6 * np.max(np.sum(np.abs(vectors @ channel[0]) ** 2, axis=1))

    found, alone = (
        find_optimum(one, channel, Setup(effort=0.1), (), rng) for one in (link, link.uncoupled)
    )
    assert found.rf_power_w == pytest.approx([best_w], rel=1e-9)
    assert alone.rf_power_w != pytest.approx([best_w], rel=0.05)
    assert found.p_dc_w <= found.bound_p_dc_w != alone.bound_p_dc_w


def test_no_bias_nearby_is_better_for_coupled_varactors(link_of):
    link, rng = link_of(VARACTOR, VARACTOR, coupling=0.8), np.random.default_rng(1)
    channel = rayleigh(link.channel_shape, rng)
    found = find_optimum(link, channel, Setup(effort=0.05), (), rng)
    nearby_v = np.array(found.tx_biases_v)[:, None] + 0.02 * rng.normal(size=(2, 200, 3))
    vectors = link.tx_array.feed_vectors(list(VARACTOR.at(nearby_v)))
    assert 1e-6 * np.sum(np.abs(vectors @ channel[0]) ** 2, 1).max() < 1.001 * found.rf_power_w[0]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"coding": "codebook"}, "a codebook .* TX 1 has varactors"),
        ({"method": "paper"}, "the paper's .* TX 1 has varactors"),
        ({"coding": "fixed", "coder": "0 2 1"}, "the coder for TX 0: .* only 0"),
        ({"coding": "continuous", "method": "paper", "varactor_loss": 1}, "coupled"),
    ],
)
def test_a_search_that_an_antenna_cannot_have_is_refused_by_name(link_of, settings, named):
    with pytest.raises(hil.InputError, match=named):
        Setup(**settings).given_coders(link_of(SWITCHES, VARACTOR, coupling=0.3))


def test_continuous_coding_names_the_loads_that_it_leaves_as_they_are(link_of):
    with pytest.warns(UserWarning, match="TX 0 has on/off switches"):
        Setup(coding="continuous").given_coders(link_of(SWITCHES, VARACTOR))
