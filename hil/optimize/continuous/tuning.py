"""A link's reactances, and the DC power that they give."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hil.optimize.continuous.gradient import LoadedAntenna, log_power_and_pulls
from hil.optimize.ellipsoid import activity_ohm, passive
from hil.optimize.problem import Candidate, Problem
from models.arrays import Reals
from models.network import Network
from models.switches import OPEN_CIRCUIT_OHM

OPEN_OHM = OPEN_CIRCUIT_OHM.imag
# The share of a solver's error that is added as loss, so that a search cannot lean on the error.
# More would steer the search away from real resonances too.
_EXTRA_LOSS_SHARE = 0.2


@dataclass(frozen=True)
class Varactors:
    """The range of each load's reactance, and the resistance in series with it."""

    min_ohm: float = -math.inf
    max_ohm: float = math.inf
    loss_ohm: float = 0.0

    @property
    def limited(self) -> bool:
        return math.isfinite(self.min_ohm) or math.isfinite(self.max_ohm)

    def clip(self, reactances: Reals) -> Reals:
        return np.clip(reactances, max(self.min_ohm, -OPEN_OHM), min(self.max_ohm, OPEN_OHM))


@dataclass(frozen=True, eq=False)
class Tuning:
    """All reactances in ohm, antenna after antenna, and the vectors and weights that they give."""

    reactances: Reals
    candidate: Candidate


def best_tuning(tunings: Iterable[Tuning]) -> Tuning:
    return max(tunings, key=lambda tuning: tuning.candidate.p_dc_w)


class ReactanceProblem:
    """`problem` with `varactors` in place of its switches, and any `models` for its antennas."""

    def __init__(
        self, problem: Problem, varactors: Varactors, models: Sequence[Network] = ()
    ) -> None:
        self.problem, self.varactors = problem, varactors
        self.models = tuple(models) or problem.link.antennas
        self._edges = np.cumsum([0, *(model.switch_count for model in self.models)])

    @property
    def size(self) -> int:
        return int(self._edges[-1])

    def split(self, reactances: Reals) -> list[Reals]:
        """A view for each antenna, transmit antennas first."""
        return [reactances[start:stop] for start, stop in pairwise(self._edges)]

    def load(self, antenna: int, reactances: Reals) -> LoadedAntenna:
        return LoadedAntenna(self.models[antenna], self.varactors.loss_ohm + 1j * reactances)

    def tuning(self, reactances: Reals, like: Candidate) -> Tuning:
        """These reactances within their limits, with weights from afresh or from `like`."""
        reactances = self.varactors.clip(reactances)
        vectors = tuple(self.load(*part).vector for part in enumerate(self.split(reactances)))
        moved = replace(like, vectors=vectors)
        options = (self.problem.beamform(moved, afresh=afresh) for afresh in (True, False))
        return best_tuning(Tuning(reactances, candidate) for candidate in options)

    def log_power(self, reactances: Reals, weights: Candidate) -> tuple[float, Reals]:
        """ln P_dc with these weights held, and its gradient per ohm."""
        antennas = [self.load(*part) for part in enumerate(self.split(reactances))]
        candidate = replace(weights, vectors=tuple(antenna.vector for antenna in antennas))
        value, pulls = log_power_and_pulls(self.problem, candidate)
        parts = [antenna.gradient(pull) for antenna, pull in zip(antennas, pulls, strict=True)]
        return value, np.concatenate(parts)

    def guarded(self) -> "ReactanceProblem":
        """The problem to search, in which no antenna has gain from nothing.

        A solver's Z is slightly active, and lossless reactances could tune it into an oscillator.
        """

        def guard(model: Network) -> Network:
            excess_ohm = activity_ohm(model.z) - self.varactors.loss_ohm
            if model.pattern == "normalized" or excess_ohm <= 0:
                return model
            loss = np.diag([0.0] + [_EXTRA_LOSS_SHARE * excess_ohm] * model.switch_count)
            return replace(model, z=passive(model).z + loss)

        guarded = {model: guard(model) for model in set(self.models)}
        return ReactanceProblem(self.problem, self.varactors, [guarded[m] for m in self.models])
