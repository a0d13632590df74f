import itertools

import numpy as np
import pytest

from hil.optimize.beamforming import unit
from hil.optimize.problem import Problem
from hil.optimize.search import Search
from hil.optimize.solve import optimize_link
from models.channel import rayleigh
from models.errors import InputError
from models.link import Link
from models.network import fixed_antenna
from models.rectifier import Diode


def exhaustive_w(link, channel):
    problem, models = Problem(link, channel, 1e-6), (*link.tx, *link.rx)
    coders = [itertools.product((0, 1), repeat=model.switch_count) for model in models]
    best = 0.0
    for choice, group in itertools.product(itertools.product(*coders), link.coherent_groups):
        bits = tuple(np.array(coder, np.uint8) for coder in choice)
        vectors = tuple(model.vectors(coder) for model, coder in zip(models, bits, strict=True))
        best = max(
            best, link.dc_power_w(channel, problem.start(bits, vectors, group).setting(), 1e-6)
        )
    return best


@pytest.mark.parametrize(
    "options",
    [
        {"combining": "dc"},
        {"combining": "dc", "clocks": (0, 1)},
        {"combining": "rf"},
        {"combining": "fixed"},
        {"combining": "analog"},
        {"combining": "analog", "phase_bits": 2},
    ],
    ids=str,
)
def test_a_small_link_matches_exhaustive_search(cut_down, options):
    rng, model = np.random.default_rng(3), cut_down(2, seed=4)
    rectifiers = (Diode(),) * (2 if options["combining"] == "dc" else 1)
    link = Link((model, model), (model, model), rectifiers, **options)
    channel = 10 * rayleigh(link.channel_shape, rng)
    solution = optimize_link(link, channel, 1e-6, rng=rng, effort=0.5)
    assert solution.p_dc_w == pytest.approx(exhaustive_w(link, channel), rel=1e-3)
    assert np.linalg.norm(solution.setting.tx_weights) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_linearized_subproblem_is_the_gradient_of_the_dc_power(cut_down, seed):
    rng, model = np.random.default_rng(seed), cut_down(4)
    link = Link((model,) * 2, (model,) * 3, (Diode(),) * 3)
    problem = Problem(link, 10 * rayleigh(link.channel_shape, rng), 1e-6)
    candidate = Search(link, rng).random_start(problem)
    bits, vector = candidate.states[0], candidate.vectors[0]

    def slope(step):
        ends = [candidate.with_coder(0, bits, vector + sign * 1e-3 * step) for sign in (1, -1)]
        return problem.value(ends[0]) - problem.value(ends[1])

    gradient = np.array([slope(step) + 1j * slope(1j * step) for step in np.eye(len(vector))])
    (row,) = problem.linearized(problem.subproblem(candidate, 0), vector).rows
    assert abs(unit(row) @ unit(gradient)) == pytest.approx(1, abs=1e-4)


def test_the_papers_method_is_exhaustive_for_one_small_antenna(cut_down):
    rng = np.random.default_rng(0)
    link = Link((cut_down(7),), (fixed_antenna(),) * 2, (Diode(),) * 2)
    channel = 10 * rayleigh(link.channel_shape, rng)
    solution = optimize_link(link, channel, 1e-6, rng=rng, method="paper")
    assert solution.p_dc_w == pytest.approx(exhaustive_w(link, channel), rel=1e-4)


@pytest.mark.parametrize(
    ("channel", "message"),
    [(np.ones((2, 2)), "shape"), (np.full((1, 1), np.nan), "NaN"), (np.zeros((1, 1)), "all zero")],
)
def test_an_unusable_channel_is_refused(channel, message):
    link = Link((fixed_antenna(),), (fixed_antenna(),), (Diode(),))
    with pytest.raises(InputError, match=message):
        optimize_link(link, channel, 1e-6, rng=np.random.default_rng(0))
