"""Ascent one port at a time, over all of that port's states."""

import numpy as np

from hil.optimize.score import MIN_GAIN, Score, evaluate
from models.arrays import Complexes, Reals, States
from models.jit import kernel
from models.scattering import loaded, reflect


@kernel
def sweep(t: Reals, reflections: Complexes, states: States, score: Score, first: int) -> float:
    """Give each port in turn, from `first`, the best of all its states. Returns the score.

    `t` is the network with `states`, and both change in place.
    """
    ports, choices, value = len(states), len(reflections), 0.0
    rows, count = np.arange(t.shape[1] - ports) * choices, np.uint64(choices)
    work, values = np.empty((2, len(rows) * choices)), np.empty((4, choices))
    scratch, gains = np.empty((2, ports + 1)), np.empty((2, choices))
    for k in range(ports):
        q = (first + k) % ports
        best = int(np.int64(states[q]))
        own, now = complex(t[0, q, q], t[1, q, q]), reflections[best, q]
        for s in range(count):
            change = reflections[s, q] - now
            pivot = 1 - change * own
            g, scale = change * pivot.conjugate(), 1 / (pivot.real**2 + pivot.imag**2)
            gains[0, s], gains[1, s] = g.real * scale, g.imag * scale
        wave = complex(t[0, q, ports], t[1, q, ports])
        for r in range(len(rows)):
            path, at = wave * complex(t[0, ports + r, q], t[1, ports + r, q]), np.uint64(rows[r])
            re, im = t[0, ports + r, ports], t[1, ports + r, ports]
            for s in range(count):
                work[0, at + s] = re + path.real * gains[0, s] - path.imag * gains[1, s]
                work[1, at + s] = im + path.real * gains[1, s] + path.imag * gains[0, s]
        evaluate(work, rows, choices, score, values)
        bar = values[0, best] * MIN_GAIN
        for state in range(choices):
            if values[0, state] > bar:
                best, bar = state, values[0, state]
        value = values[0, best]
        if best != states[q]:
            reflect(t, q, reflections[best, q] - now, scratch)
            states[q] = best
    return value


@kernel
def polish(matched: Reals, reflections: Complexes, coders: States, score: Score) -> Reals:
    """Sweep each of `coders`, in place, until no one port can improve it. Returns their scores."""
    values = np.zeros(len(coders))
    for k in range(len(coders)):
        t, before = loaded(matched, reflections, coders[k]), -1.0
        while values[k] > before * MIN_GAIN:
            before, values[k] = values[k], sweep(t, reflections, coders[k], score, int(np.int64(0)))
    return values
