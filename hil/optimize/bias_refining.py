"""The last of a search over varactors, where biases leave their grid."""

from typing import cast

import numpy as np

from hil.optimize.bias_climb import climb
from hil.optimize.pool import tunable
from hil.optimize.problem import Candidate, Problem
from models.arrays import States
from models.loads import BIAS_DECIMALS, BiasLoad
from models.scattering import WaveNetwork

# The most turns for each antenna, the most steps in a turn, and the share that either must gain.
# Each trades time against the last of the power.
_ALTERNATIONS = 30
_ITERATIONS = 150
_TOLERANCE = 1e-5


def refine_biases(problem: Problem, candidate: Candidate) -> Candidate:
    """Climb each antenna's biases in turn, with the weights, to the top of the candidate's peak.

    The result's states are fractional. It gives a setting, but cannot start another search.
    """
    models = problem.link.antennas
    networks = {
        k: WaveNetwork(models[k]) for k in problem.antennas(candidate) if tunable(models[k])
    }
    for _ in range(_ALTERNATIONS):
        before_w = candidate.p_dc_w
        for antenna, network in networks.items():
            part, load = problem.subproblem(candidate, antenna), network.model.load
            assert isinstance(load, BiasLoad)
            places, matched = candidate.states[antenna].astype(float), network.projected(part.rows)
            climb(matched, network.reflections, places, part.score, _ITERATIONS, _TOLERANCE)
            biases_v = np.interp(places, np.arange(len(load.z)), load.biases_v).round(BIAS_DECIMALS)
            vector = network.model.vectors_for_loads(load.at(biases_v))
            candidate = problem.accept(candidate, part, cast(States, load.places(biases_v)), vector)
        if candidate.p_dc_w <= before_w * (1 + 10 * _TOLERANCE):
            break
    return candidate
