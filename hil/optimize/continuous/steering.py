"""Continuous coding by steering each antenna to the pattern that the link wants of it.

If every vector inside its antenna's ellipsoid could be had, the best link would follow from a few
matrix products. That relaxed link gives each antenna a direction, and BFGS over one antenna's Q
reactances, from the best pooled coder, gets there far sooner than over all of them at once.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from hil.optimize.continuous.gradient import log_power_and_pulls
from hil.optimize.continuous.tuning import OPEN_OHM, ReactanceProblem, Tuning, best_tuning
from hil.optimize.ellipsoid import pattern_ellipsoid
from hil.optimize.pool import Pool
from hil.optimize.problem import Candidate, Problem
from hil.optimize.score import NO_ANCHOR, NO_TABLES, Score
from hil.optimize.starts import best_of, singular_starts
from models.arrays import Bits, Complexes, Reals
from models.scattering import REFERENCE_OHM

# The most steps towards the ideal patterns, the most BFGS iterations for one antenna, and the share
# that a sweep must gain. Each trades time against the last of the power.
_RELAXED_STEPS = 40
_ITERATIONS = 100
_TOLERANCE = 1e-3


def tune_by_steering(
    whole: ReactanceProblem, binary: Candidate, pools: Sequence[Pool], sweeps: int
) -> Tuning:
    """Never worse than the setting `binary`, with its switches as the nearest reactances.

    Each of the `sweeps` after the first tries every antenna from where it is and from a new coder.
    """
    problem, search = whole.problem, whole.guarded()
    starts = [binary, *singular_starts(problem, pools)]
    wanted = best_of(_relax(whole, start) for start in starts)
    plain = _as_reactances(whole, np.concatenate(binary.states))
    reactances = plain.copy()
    for antenna in problem.antennas(wanted):
        aim = _aim(problem, wanted, antenna)
        start = _as_reactances(whole, pools[antenna].best(*aim)[0])
        search.split(reactances)[antenna][:] = _steer(search, antenna, aim, start)
    tuning = best_tuning([search.tuning(reactances, wanted), search.tuning(plain, binary)])
    for sweep in range(1, sweeps):
        before_w = tuning.candidate.p_dc_w
        tuning = _sweep(search, tuning, pools, sweep)
        if tuning.candidate.p_dc_w <= before_w * (1 + _TOLERANCE):
            break
    ends = [whole.tuning(tuning.reactances, tuning.candidate), whole.tuning(plain, binary)]
    return best_tuning(ends)


def _sweep(search: ReactanceProblem, tuning: Tuning, pools: Sequence[Pool], rank: int) -> Tuning:
    for antenna in search.problem.antennas(tuning.candidate):
        aim, pool = _aim(search.problem, tuning.candidate, antenna), pools[antenna]
        coder = pool.coders[np.argsort(-pool.values(*aim), kind="stable")[rank % len(pool)]]
        for start in (search.split(tuning.reactances)[antenna], _as_reactances(search, coder)):
            reactances = tuning.reactances.copy()
            search.split(reactances)[antenna][:] = _steer(search, antenna, aim, start)
            tuning = best_tuning([tuning, search.tuning(reactances, tuning.candidate)])
    return tuning


def _relax(whole: ReactanceProblem, candidate: Candidate) -> Candidate:
    """Move each end's vectors in turn to the point of their ellipsoids that the gradient picks."""
    problem, count = whole.problem, len(whole.problem.link.tx)
    for _ in range(_RELAXED_STEPS):
        moved = candidate
        for transmitting in (True, False):
            vectors, pulls = list(moved.vectors), log_power_and_pulls(problem, moved)[1]
            for k in problem.antennas(moved):
                axes = pattern_ellipsoid(whole.models[k], whole.varactors.loss_ohm)
                along = pulls[k] @ axes
                if (k < count) == transmitting and np.linalg.norm(along) > 0:
                    vectors[k] = axes @ along.conj() / np.linalg.norm(along)
            moved = problem.beamform(replace(moved, vectors=tuple(vectors)))
        if moved.p_dc_w <= candidate.p_dc_w * (1 + _TOLERANCE / 10):
            break
        candidate = moved
    return candidate


def _aim(problem: Problem, candidate: Candidate, antenna: int) -> tuple[Complexes, Score]:
    """A row c and a score |offset + c^T w|^2. The offset is 0 if a weight follows w's phase."""
    link, count = problem.link, len(problem.link.tx)
    pulls, offset = log_power_and_pulls(problem, candidate)[1], 0j
    if antenna >= count and (link.combining == "fixed" or link.phase_bits is not None):
        others = (k for k in range(count, len(pulls)) if k != antenna)
        offset = sum((complex(pulls[k] @ candidate.vectors[k]) for k in others), 0j)
    return pulls[antenna][None], Score(np.array([offset]), NO_ANCHOR, NO_TABLES, 1.0)


def _as_reactances(whole: ReactanceProblem, bits: Bits) -> Reals:
    varactors = whole.varactors
    opened = -OPEN_OHM if -varactors.min_ohm >= varactors.max_ohm else OPEN_OHM
    return varactors.clip(opened * bits.astype(np.float64))


def _steer(
    search: ReactanceProblem, antenna: int, aim: tuple[Complexes, Score], start: Reals
) -> Reals:
    """One antenna's best reactances near `start`.

    The variables are angles t in x = 200 tan t, so an open circuit is a finite step away and can
    be passed through. Within limits, t swings between them as the sine of the variable.
    """
    row, offset, varactors = aim[0][0], aim[1].offsets[0], search.varactors
    low, high = np.arctan(np.array([varactors.min_ohm, varactors.max_ohm]) / REFERENCE_OHM)
    middle, swing = (high + low) / 2, (high - low) / 2

    def decode(variables: Reals) -> tuple[Reals, Reals]:
        angles, rates = variables, np.ones(1)
        if varactors.limited:
            angles, rates = middle + swing * np.sin(variables), swing * np.cos(variables)
        ohm = REFERENCE_OHM * np.tan(angles)
        return ohm, rates * (REFERENCE_OHM + ohm**2 / REFERENCE_OHM)

    def cost(variables: Reals) -> tuple[float, Reals]:
        ohm, rates = decode(variables)
        loaded = search.load(antenna, ohm)
        field = offset + row @ loaded.vector + 1e-100
        return -2 * np.log(abs(field)), -rates * loaded.gradient(2 * row / field)

    first = np.arctan(start / REFERENCE_OHM)
    if varactors.limited:  # On a limit itself the sine is flat, and BFGS could not leave it.
        first = np.arcsin(np.clip((first - middle) / max(swing, 1e-12), -0.995, 0.995))
    found = minimize(
        cost, first, jac=True, method="BFGS", options={"maxiter": _ITERATIONS, "gtol": 1e-3}
    )
    return varactors.clip(decode(found.x)[0])
