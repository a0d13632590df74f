"""The batch of rough ascents and the sliced deep search, against the plain search."""

import numpy as np
import pytest

from calibration.channel.estimator import ChannelEstimator
from calibration.meter import Zero
from hil.optimize.deep_search import DeepSearch
from hil.optimize.pool import Pool
from hil.optimize.problem import Problem
from hil.optimize.search import Search
from hil.strategies.acquisition import candidate_features
from models.channel import rayleigh
from models.files.antenna_file import bundled_antenna
from models.link import Link
from models.rectifier import Diode


def searched(combining="dc", **options):
    """A 2 x 2 link with a pool of a few random coders."""
    model, rng = bundled_antenna().pattern_model(), np.random.default_rng(0)
    rectifiers = (Diode(),) * (2 if combining == "dc" else 1)
    link = Link((model,) * 2, (model,) * 2, rectifiers, combining, **options)
    search = Search(link, rng, [Pool(model, model.random_states(rng, 60))] * 4, quick=True)
    return search, [Problem(link, rayleigh(link.channel_shape, rng), 1e-5) for _ in range(8)]


@pytest.mark.parametrize(
    ("combining", "options"),
    [
        ("dc", {}),
        ("dc", {"clocks": (0, 1)}),
        ("rf", {}),
        ("fixed", {}),
        ("analog", {"phase_bits": 2}),
    ],
)
def test_each_response_is_about_as_good_as_an_ascent_on_its_own_channel(combining, options):
    search, problems = searched(combining, **options)
    starts = [search.random_start(problem) for problem in problems]
    fields = np.array([problem.field for problem in problems])
    shares = []
    for problem, start, found in zip(
        problems, starts, search.respond(problems[0], fields, starts, sweeps=4), strict=True
    ):
        assert set(np.flatnonzero(found.tx_weights)) == set(start.group)
        assert np.linalg.norm(found.tx_weights) == pytest.approx(1)
        power_w = search.link.dc_power_w(problem.field, found.setting(), 1.0)
        shares.append(power_w / search.ascend(problem, start).p_dc_w)
    assert np.median(shares) > 0.9


def test_slices_find_better_coders_which_a_response_can_leave_out():
    search, (problem, *_) = searched()
    stock = {coder.tobytes() for coder in search.pools[0].coders}
    best = first = search.ascend(problem, search.random_start(problem))
    deep_search = DeepSearch()
    for _ in range(4):
        best = deep_search.advance(search, problem, best)
    assert best.p_dc_w > 2 * first.p_dc_w
    for finds in (False, True):
        (found,) = search.respond(problem, problem.field[None], [best], finds=finds)
        assert ({own.tobytes() for own in found.states} <= stock) != finds


@pytest.mark.parametrize("combining", ["dc", "analog"])
def test_a_batch_of_features_is_the_estimators_own(combining):
    search, problems = searched(combining)
    options = [search.random_start(problem) for problem in problems]
    estimator = ChannelEstimator(search.link, Zero.of([], len(search.link.rectifiers)))
    for option, row in zip(options, candidate_features(estimator, options), strict=True):
        plain = estimator.features(option.setting())
        assert row * np.exp(1j * np.angle(np.vdot(row, plain))) == pytest.approx(plain)
