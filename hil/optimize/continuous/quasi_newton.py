"""The paper's Algorithm 2: all reactances at once by quasi-Newton, in turn with the weights."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from hil.optimize.continuous.gradient import LoadedAntenna, log_power_and_sensitivities
from hil.optimize.continuous.reactances import Reactances
from hil.optimize.problem import Candidate, Problem
from hil.optimize.starts import best_of, with_coders
from models.arrays import Reals
from models.scattering import WaveNetwork
from models.setting import coder_text

# The paper's number of starts, and the range that they are drawn from.
STARTS = 10
_START_OHM = 50.0
# Every start gets a short climb, enough to rank it, and only the best gets the long ones. Shorter
# climbs save time, but may pick the wrong start or stop short of its peak.
_START_ITERATIONS = 150
_ITERATIONS = 400
# The alternation ends after this many passes, or one that gains under this share: time against
# power.
_MAX_ALTERNATIONS = 10
_TOLERANCE = 2e-3


class _Tuning(NamedTuple):
    """All reactances in ohm, antenna after antenna, and the vectors and weights that they give."""

    ohm: Reals
    candidate: Candidate


class QuasiNewton:
    """For a problem whose antennas have the `load` of `reactances`."""

    def __init__(self, problem: Problem, reactances: Reactances) -> None:
        self._problem, self._reactances = problem, reactances
        self._networks = [WaveNetwork(model) for model in problem.link.antennas]
        edges = np.cumsum([0, *(model.switch_count for model in problem.link.antennas)])
        self._parts = [slice(*ends) for ends in pairwise(edges.tolist())]

    def solve(self, rng: np.random.Generator, starts: int) -> Candidate:
        """The best of `starts` random starts is carried on until the alternation gains no more."""
        models, size, ends = self._problem.link.antennas, self._parts[-1].stop, []
        low, high = self._reactances.clip(np.array([-_START_OHM, _START_OHM]))
        if low == high:  # The varactors cannot reach the paper's range.
            low, high = self._reactances.clip(low + np.array([-2 * _START_OHM, 2 * _START_OHM]))
        any_states = tuple(np.zeros(model.switch_count, dtype=np.uint8) for model in models)
        for like in with_coders(self._problem, any_states):
            draws = (self._tuning(rng.uniform(low, high, size), like) for _ in range(starts))
            tuning = max((self._climb(draw, _START_ITERATIONS) for draw in draws), key=_power_w)
            for _ in range(_MAX_ALTERNATIONS):
                before_w, tuning = _power_w(tuning), self._climb(tuning, _ITERATIONS)
                if _power_w(tuning) <= before_w * (1 + _TOLERANCE):
                    break
            ends.append(tuning)
        ohm, best = max(ends, key=_power_w)
        pairs = zip(models, (ohm[part] for part in self._parts), strict=True)
        states = (m.load.exact_states(coder_text(own), len(own)) for m, own in pairs)
        return replace(best, states=tuple(states))

    def log_power(self, ohm: Reals, weights: Candidate) -> tuple[float, Reals]:
        """ln P_dc with these weights held, and its gradient per ohm."""
        antennas = self._loaded(ohm)
        candidate = replace(weights, vectors=tuple(antenna.vector for antenna in antennas))
        value, sensitivities = log_power_and_sensitivities(self._problem, candidate)
        parts = [
            antenna.gradient(sensitivity)
            for antenna, sensitivity in zip(antennas, sensitivities, strict=True)
        ]
        return value, np.concatenate(parts)

    def _loaded(self, ohm: Reals) -> list[LoadedAntenna]:
        each = (self._reactances.loss_ohm + 1j * ohm[part] for part in self._parts)
        return list(map(LoadedAntenna, self._networks, each))

    def _tuning(self, ohm: Reals, like: Candidate) -> _Tuning:
        """These reactances within their limits, with weights from afresh or from `like`."""
        ohm = self._reactances.clip(ohm)
        moved = replace(like, vectors=tuple(antenna.vector for antenna in self._loaded(ohm)))
        return _Tuning(ohm, best_of(self._problem.beamform(moved, afresh=a) for a in (True, False)))

    def _climb(self, start: _Tuning, iterations: int) -> _Tuning:
        """L-BFGS with the weights held, and then new weights; `start` if that is no better."""
        if len(start.ohm) == 0:
            return start

        def cost(scaled: Reals) -> tuple[float, Reals]:
            value, gradient = self.log_power(_START_OHM * scaled, start.candidate)
            return -value, -_START_OHM * gradient

        limits = self._reactances
        found = minimize(
            cost,
            start.ohm / _START_OHM,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(limits.min_ohm / _START_OHM, limits.max_ohm / _START_OHM),
            options={"maxiter": iterations},
        )
        return max(start, self._tuning(_START_OHM * found.x, start.candidate), key=_power_w)


def _power_w(tuning: _Tuning) -> float:
    return tuning.candidate.p_dc_w
