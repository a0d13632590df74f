"""Newton's method over one antenna's varactors.

A port's `place` is its position along the load's grid of biases, between the states too. The
terminated network T of `models.scattering` holds every first and second derivative of an output u
against the reflections: with b = T[:, source],

    du / dg_p = T[u, p] b_p        d2u / dg_p dg_q = T[u, p] T[p, q] b_q + T[u, q] T[q, p] b_p

A resonance is a narrow, curved ridge, along which one port at a time would only creep.
"""

import numpy as np

from hil.optimize.score import Score, evaluate
from models.arrays import Complexes, Reals
from models.jit import kernel
from models.scattering import reflect

# The step of the score's own differences, as a share of its outputs. A smaller one would see the
# corners of a rectifier's table, and a larger one the score's third derivative.
_PROBE = 3e-3
# The first damping, for places that run from 0 to 1. Less wastes steps that overshoot, and more
# wastes short ones.
_DAMPING = 10.0


@kernel
def _placed(matched: Reals, reflections: Complexes, places: Reals, rates: Complexes) -> Reals:
    """T for these places. `rates` receives each reflection's first and second derivative."""
    t, scratch = matched.copy(), np.empty((2, matched.shape[2]))
    for q in range(len(places)):
        k = min(max(int(places[q] + 0.5), 1), len(reflections) - 2)
        below, middle, above = reflections[k - 1, q], reflections[k, q], reflections[k + 1, q]
        slope, bend, d = 0.5 * (above - below), above + below - 2 * middle, places[q] - k
        rates[0, q], rates[1, q] = slope + d * bend, bend
        reflect(t, q, middle + d * (slope + 0.5 * d * bend), scratch)
    return t


@kernel
def _log_score(t: Reals, score: Score, slope: Reals, curvature: Reals) -> float:
    """ln of the score, with its derivatives against each output's real and imaginary part."""
    ports, size = t.shape[2] - 1, len(slope)
    outputs, count = size // 2, 1 + size * (size + 1)
    work, values, steps = np.empty((2, outputs * count)), np.empty((4, count)), np.zeros(outputs)
    scored = len(score.offsets)
    for r in range(outputs):
        # The scored outputs, the pattern and the feed current each have their own scale.
        first, end = (0, scored) if r < scored else (scored, outputs - 1)
        for k in range(r if r >= end else first, max(end, r + 1)):
            steps[r] += t[0, ports + k, ports] ** 2 + t[1, ports + k, ports] ** 2
        steps[r] = _PROBE * np.sqrt(steps[r]) + 1e-100
        for s in range(r * count, (r + 1) * count):
            work[0, s], work[1, s] = t[0, ports + r, ports], t[1, ports + r, ports]
    for i in range(size):
        for j in range(i + 1):
            for side in range(2):
                at, sign = 1 + i * (i + 1) + 2 * j + side, 1 - 2 * side
                work[i % 2, i // 2 * count + at] += sign * steps[i // 2]
                if j < i:
                    work[j % 2, j // 2 * count + at] += sign * steps[j // 2]
    evaluate(work, np.arange(outputs) * count, count, score, values)
    logs = values[0]
    for s in range(count):
        logs[s] = np.log(max(logs[s], 1e-300))
    for i in range(size):
        own = 1 + i * (i + 3)
        slope[i] = (logs[own] - logs[own + 1]) / (2 * steps[i // 2])
        for j in range(i + 1):
            both, other = 1 + i * (i + 1) + 2 * j, 1 + j * (j + 3)
            second = logs[both] + logs[both + 1] - 2 * logs[0]
            if j < i:
                second -= logs[own] + logs[own + 1] + logs[other] + logs[other + 1] - 4 * logs[0]
                second /= 2
            curvature[i, j] = curvature[j, i] = second / (steps[i // 2] * steps[j // 2])
    return float(logs[0])


@kernel
def _chain(
    t: Reals, rates: Complexes, slope: Reals, curvature: Reals, gradient: Reals, hessian: Reals
) -> None:
    """From derivatives against the outputs to those against the places."""
    ports, size = t.shape[2] - 1, len(slope)
    jacobian, bent = np.empty((size, ports)), np.zeros((size, ports))
    pulls, waves = np.empty(ports, dtype=np.complex128), np.empty(ports, dtype=np.complex128)
    own = np.empty(ports)
    for p in range(ports):
        wave, pull = complex(t[0, p, ports], t[1, p, ports]), 0j
        waves[p] = wave * rates[0, p]
        for r in range(size // 2):
            reach = complex(t[0, ports + r, p], t[1, ports + r, p])
            pull += complex(slope[2 * r], -slope[2 * r + 1]) * reach
            moved = reach * waves[p]
            jacobian[2 * r, p], jacobian[2 * r + 1, p] = moved.real, moved.imag
        pulls[p], gradient[p] = pull * rates[0, p], (pull * waves[p]).real
        own[p] = (pull * wave * rates[1, p]).real
        for i in range(size):
            for j in range(size):
                bent[i, p] += curvature[i, j] * jacobian[j, p]
    for p in range(ports):
        for q in range(p + 1):
            total = (pulls[p] * complex(t[0, p, q], t[1, p, q]) * waves[q]).real
            total += (pulls[q] * complex(t[0, q, p], t[1, q, p]) * waves[p]).real
            for i in range(size):
                total += jacobian[i, p] * bent[i, q]
            hessian[p, q] = hessian[q, p] = total
        hessian[p, p] += own[p]


@kernel
def _solve(matrix: Reals, vector: Reals, size: int) -> bool:
    """Cholesky's method on the leading block, in place. False unless it is positive definite."""
    for i in range(np.uint64(size)):
        for j in range(i + np.uint64(1)):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total * matrix[j, j]
            elif total > 0:
                matrix[i, i] = 1 / np.sqrt(total)
            else:
                return False
        total = vector[i]
        for k in range(i):
            total -= matrix[i, k] * vector[k]
        vector[i] = total * matrix[i, i]
    for row in range(size - 1, -1, -1):
        vector[row] *= matrix[row, row]
        for column in range(row):
            vector[column] -= matrix[row, column] * vector[row]
    return True


@kernel
def _step(
    places: Reals, last: float, gradient: Reals, hessian: Reals, damping: float, moved: Reals
) -> bool:
    """The damped Newton step into `moved`. A port that would pass an end of its range stops there,
    and the rest allow for that. False if the damping is too small to give a maximum."""
    ports = len(places)
    matrix, vector = np.empty((ports, ports)), np.empty(ports)
    # For a literal 0, numba would compile `_solve` twice.
    free, size = np.empty(ports, dtype=np.int64), int(np.int64(0))
    pull = gradient.copy()
    for p in range(ports):
        moved[p] = places[p]
        if (places[p] > 0 or gradient[p] > 0) and (places[p] < last or gradient[p] < 0):
            free[size] = p
            size += 1
    for _ in range(3):
        for i in range(size):
            for j in range(i + 1):
                matrix[i, j] = -hessian[free[i], free[j]]
            matrix[i, i] += damping
            vector[i] = pull[free[i]]
        if not _solve(matrix, vector, size):
            return False
        inside = int(np.int64(0))
        for i in range(size):
            p = free[i]
            moved[p] = min(max(places[p] + vector[i], 0.0), last)
            if 0 < moved[p] < last:
                free[inside] = p
                inside += 1
            else:
                for q in range(ports):
                    pull[q] += hessian[p, q] * (moved[p] - places[p])
        if inside == size:
            break
        size = inside
    return True


@kernel
def climb(
    matched: Reals,
    reflections: Complexes,
    places: Reals,
    score: Score,
    iterations: int,
    tolerance: float,
) -> tuple[float, int]:
    """Improve `places` in place, until three steps in a row gain under the share `tolerance`.

    Returns the score and the number of steps tried.
    """
    ports, last = len(places), len(reflections) - 1.0
    size = 2 * (matched.shape[1] - ports)
    slope, curvature = np.empty(size), np.empty((size, size))
    gradient, hessian, moved = np.zeros(ports), np.zeros((ports, ports)), places.copy()
    rates = np.empty((2, ports), dtype=np.complex128)
    value, damping, idle, tried = -np.inf, _DAMPING / last**2, 0, 0
    while tried <= iterations and idle < 3:
        t = _placed(matched, reflections, moved, rates)
        reached, tried = _log_score(t, score, slope, curvature), tried + 1
        idle = idle + 1 if abs(reached - value) < tolerance else 0
        if reached > value:
            value, damping = reached, max(damping / 3, 1e-15)
            for q in range(ports):
                places[q] = moved[q]
            _chain(t, rates, slope, curvature, gradient, hessian)
        else:
            damping *= 4
        while not _step(places, last, gradient, hessian, damping, moved):
            damping *= 3
            if not damping < 1e6:
                return np.exp(value), tried
    return np.exp(value), tried
