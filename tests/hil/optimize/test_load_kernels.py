"""The searches for many-state loads and varactors, against dense solves and exhaustive search."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from hil.optimize.bias_climb import climb
from hil.optimize.bias_walk import bias_walk
from hil.optimize.curves import tabulate
from hil.optimize.pool import walk
from hil.optimize.score import NO_ANCHOR, NO_TABLES, Score, power_score
from hil.optimize.sweep import sweep
from hil.optimize.tabu import tabu
from models.loads import BiasLoad, StateLoad
from models.rectifier import Diode
from models.scattering import WaveNetwork, loaded
from models.varactor import Junction, Varactor, bias_load
from tests.hil.optimize.test_kernels import gaussian, plain_score

DIODE = Varactor(Junction(1.2e-12, 0.7, 1.3), 2.0, 10.3e-9)
VARACTOR = bias_load(lambda biases_v: DIODE.impedance(biases_v, 2.4e9), 0, 8)
FOUR = StateLoad(np.array([2 + 6j, 2 - 100j, 2 - 400j, -1300j]))
# The pattern model, whether the outputs are rectified, and whether a weight follows their phase.
SCORES = [
    ("realized", False, False),
    ("realized", True, True),
    ("normalized", True, False),
    ("normalized", False, True),
]


class Case:
    """A random score of one antenna, for the kernels and by dense solves."""

    def __init__(self, model, seed, rectified=False, anchored=False):
        self.model, self.rng = model, np.random.default_rng(seed)
        self.network, self.rows = WaveNetwork(model), 1e-3 * gaussian(self.rng, 2, 7)
        curves = tabulate((Diode(),) * 2, 0.03) if rectified else (NO_TABLES, 1.0)
        anchor = gaussian(self.rng, 2) if anchored else NO_ANCHOR
        self.score = Score(1e-3 * gaussian(self.rng, 2), anchor, *curves)
        self.given = self.network.projected(self.rows), self.network.reflections

    def of_loads(self, loads):
        vectors = self.model.vectors_for_loads(np.atleast_2d(loads))
        return plain_score(vectors, self.rows, self.score, Diode())

    def of_states(self, states):
        return self.of_loads(self.model.switches.loads(states))

    def of_places(self, places):
        load = self.model.switches
        return self.of_loads(load.at(np.interp(places, np.arange(len(load.z)), load.biases_v)))[0]

    def exhaustive(self):
        states = range(self.model.switches.state_count)
        coders = np.array(list(itertools.product(states, repeat=self.model.switch_count)))
        return self.of_states(coders).max()

    def walk(self, kernel, steps, keep=1):
        start = self.model.random_states(self.rng)
        coders, values = kernel(*self.given, start, self.score, steps, keep, self.rng)
        return start, coders[values >= 0], values[values >= 0]


@pytest.mark.parametrize(("pattern", "rectified", "anchored"), SCORES)
@pytest.mark.parametrize(
    ("load", "ports"),
    [(FOUR, 6), (StateLoad(FOUR.z[1:]), 7), (StateLoad(VARACTOR.z[::36]), 4)],
    ids=["four", "three", "eight"],
)
def test_a_walk_over_states_equals_exhaustive_search(
    cut_down, load, ports, pattern, rectified, anchored
):
    case = Case(cut_down(ports, ports, load, pattern), ports, rectified, anchored)
    start = case.model.random_states(case.rng)
    (found,) = case.of_states(walk(case.network, case.rows, case.score, start, (2000, 1), case.rng))
    assert found == pytest.approx(case.exhaustive(), rel=1e-4 if rectified else 1e-8)


@pytest.mark.parametrize(("pattern", "rectified", "anchored"), SCORES)
def test_a_bias_walk_equals_exhaustive_search(cut_down, pattern, rectified, anchored):
    load = BiasLoad(VARACTOR.biases_v[::15], VARACTOR.z[::15])
    case = Case(cut_down(3, 1, load, pattern), 1, rectified, anchored)
    found = case.of_states(case.walk(bias_walk, 1000)[1])[0]
    assert found == pytest.approx(case.exhaustive(), rel=1e-4)


@pytest.mark.parametrize(("kernel", "load"), [(tabu, FOUR), (bias_walk, VARACTOR)])
def test_walks_report_true_values_past_a_dead_port_and_keep_their_start(cut_down, kernel, load):
    z = np.array(load.table(39))
    z[:, 5] = z[0, 5]
    dead = BiasLoad(load.biases_v, z) if load.kind == "bias" else StateLoad(z)
    case = Case(cut_down(39, 0, dead), 0)
    start, coders, values = case.walk(kernel, 400, keep=3)
    np.testing.assert_allclose(values, case.of_states(coders), rtol=1e-7)
    assert values.max() > 2 * case.of_states(start)[0]
    again = kernel(*case.given, coders[np.argmax(values)], case.score, 0, 1, case.rng)[1]
    assert again[0] >= values.max() * (1 - 1e-9)


@pytest.mark.parametrize(("pattern", "rectified", "anchored"), SCORES)
def test_a_sweep_equals_its_plain_twin(cut_down, pattern, rectified, anchored):
    load = BiasLoad(VARACTOR.biases_v[::15], VARACTOR.z[::15])
    case = Case(cut_down(6, 2, load, pattern), 2, rectified, anchored)
    states = case.model.random_states(case.rng)
    plain = states.copy()
    for port in (2, 3, 4, 5, 0, 1):
        options = np.tile(plain, (load.state_count, 1))
        options[:, port] = np.arange(load.state_count)
        plain = options[np.argmax(case.of_states(options))]
    value = sweep(loaded(*case.given, states), case.given[1], states, case.score, 2)
    np.testing.assert_array_equal(states, plain)
    assert value == pytest.approx(case.of_states(plain)[0], rel=1e-3)


@pytest.mark.parametrize(("pattern", "rectified", "anchored"), SCORES)
def test_a_climb_soon_ends_where_scipy_finds_nothing_more(cut_down, pattern, rectified, anchored):
    case = Case(cut_down(10, 3, VARACTOR, pattern), 3, rectified, anchored)
    places = case.rng.uniform(0, 255, 10)
    before = case.of_places(places)
    value, steps = climb(*case.given, places, case.score, 200, 1e-6)
    assert value == pytest.approx(case.of_places(places), rel=1e-3) and value > before
    further = minimize(
        lambda x: -case.of_places(255 * x) / value,
        places / 255,
        bounds=[(0, 1)] * 10,
        options={"maxiter": 8},
    )
    # Rounding alone moves the count between 45 and 80.
    assert -further.fun < 1.002 and steps < 130


def test_a_climb_on_a_score_of_zero_stays_where_it_is(cut_down):
    network, places = WaveNetwork(cut_down(4, 0, VARACTOR)), np.full(4, 100.0)
    matched = network.projected(np.zeros((1, 7), complex))
    assert climb(matched, network.reflections, places, power_score(), 50, 1e-6)[0] < 1e-100
    np.testing.assert_allclose(places, 100)
