"""The paper's Algorithm 2: all reactances at once by quasi-Newton, in turn with the weights."""

import numpy as np
from scipy.optimize import Bounds, minimize

from hil.optimize.continuous.tuning import ReactanceProblem, Tuning, best_tuning
from hil.optimize.starts import with_coders
from models.arrays import Reals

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


def tune_as_paper(whole: ReactanceProblem, rng: np.random.Generator, starts: int) -> Tuning:
    """The best of `starts` random starts is carried on until the alternation gains no more."""
    search, ends = whole.guarded(), []
    low, high = whole.varactors.clip(np.array([-_START_OHM, _START_OHM]))
    if low == high:  # The varactors cannot reach the paper's range.
        low, high = whole.varactors.clip(low + np.array([-2 * _START_OHM, 2 * _START_OHM]))
    closed = tuple(np.zeros(model.switch_count, dtype=np.uint8) for model in whole.models)
    for like in with_coders(whole.problem, closed):
        draws = (search.tuning(rng.uniform(low, high, whole.size), like) for _ in range(starts))
        tuning = best_tuning(_climb(search, draw, _START_ITERATIONS) for draw in draws)
        for _ in range(_MAX_ALTERNATIONS):
            before_w, tuning = tuning.candidate.p_dc_w, _climb(search, tuning, _ITERATIONS)
            if tuning.candidate.p_dc_w <= before_w * (1 + _TOLERANCE):
                break
        ends.append(whole.tuning(tuning.reactances, tuning.candidate))
    return best_tuning(ends)


def _climb(search: ReactanceProblem, start: Tuning, iterations: int) -> Tuning:
    """L-BFGS with the weights held, and then new weights; `start` if that is no better."""
    if search.size == 0:
        return start

    def cost(scaled: Reals) -> tuple[float, Reals]:
        value, gradient = search.log_power(_START_OHM * scaled, start.candidate)
        return -value, -_START_OHM * gradient

    found = minimize(
        cost,
        start.reactances / _START_OHM,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(search.varactors.min_ohm / _START_OHM, search.varactors.max_ohm / _START_OHM),
        options={"maxiter": iterations},
    )
    return best_tuning([start, search.tuning(_START_OHM * found.x, start.candidate)])
