"""A walk over one antenna's varactors, from one peak of the score to the next."""

import numpy as np

from hil.optimize.bias_climb import climb
from hil.optimize.score import Score
from hil.optimize.sweep import sweep
from hil.optimize.tabu import keep_best
from models.arrays import Complexes, Reals, States
from models.jit import kernel
from models.scattering import loaded

# A climb ends after this many steps, or when they gain under this share. Longer ones reach the very
# top, and leave time for fewer peaks.
_ITERATIONS = 45
_TOLERANCE = 1e-3
# About this many ports are thrown to random biases between climbs. With fewer the next climb
# returns to the same peak, and with more it is a random start.
_KICK = 9
# The walk goes on from any peak within this share of the best. Lower roams further from it.
_NEAR = 0.98
# A step of Newton's method counts as this many of a tabu walk, though it costs about ten. More
# shorten the wait between two readings, and leave most walks with a single climb.
_STEP_COST = 4


@kernel
def bias_walk(
    matched: Reals,
    reflections: Complexes,
    start: States,
    score: Score,
    steps: int,
    keep: int,
    rng: np.random.Generator,
) -> tuple[States, Reals]:
    """As `tabu`, for a fine grid of biases. With no `steps` it is one climb from `start`."""
    ports, choices = len(start), len(reflections)
    kept, kept_values = np.zeros((keep, ports), dtype=np.uint8), np.full(keep, -1.0)
    states, home, places = start.copy(), start.copy(), np.empty(ports)
    best, spent = 0.0, 0
    while spent * _STEP_COST <= steps:
        # A port may do better at the far end of its range, where no slope leads.
        first = int(rng.random() * ports)
        value = sweep(loaded(matched, reflections, states), reflections, states, score, first)
        if spent == 0:
            keep_best(kept, kept_values, states, value)
        for q in range(ports):
            places[q] = states[q]
        iterations = int(np.int64(_ITERATIONS))  # for a literal, numba would compile `climb` again
        # Each of the two sweeps costs about two steps.
        spent += 4 + climb(matched, reflections, places, score, iterations, _TOLERANCE)[1]
        for q in range(ports):
            states[q] = int(places[q] + 0.5)
        value = sweep(loaded(matched, reflections, states), reflections, states, score, first)
        keep_best(kept, kept_values, states, value)
        best = max(best, value)
        for q in range(ports):
            if value >= _NEAR * best:
                home[q] = states[q]
            thrown = rng.random() * ports < min(_KICK, ports / 2)
            states[q] = int(rng.random() * choices) if thrown else home[q]
    return kept, kept_values
