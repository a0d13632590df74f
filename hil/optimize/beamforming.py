"""Transmit and receive weights for a known antenna channel h of shape (N, M), in sqrt(W)."""

import math

import numpy as np

from hil.optimize.curves import Curves, look_up
from models.arrays import Complexes, Reals
from models.jit import kernel

# An iteration must gain this share. Steps are cheap, so it is far below any gain between coders.
_TOLERANCE = 1e-8
# Bounds the time where convergence is slow, at the price of that last gain.
_MAX_ITERATIONS = 200


def unit(vector: Complexes) -> Complexes:
    """`vector` scaled to norm 1; equal entries if it is zero."""
    norm = np.sqrt(np.vdot(vector, vector).real)
    return vector / norm if norm > 0 else np.full(len(vector), len(vector) ** -0.5 + 0j)


@kernel
def rectified(h: Complexes, weights: Complexes, curves: Curves, slopes: Reals) -> float:
    """DC power under DC combining. `slopes` receives each rectifier's dP_dc / dP_rf."""
    total = 0.0
    for n in range(h.shape[0]):
        field = 0j
        for m in range(h.shape[1]):
            field += h[n, m] * weights[m]
        power, slopes[n] = look_up(curves, n, abs(field))
        total += power
    return total


@kernel
def sca(h: Complexes, start: Complexes, curves: Curves, iterations: int) -> tuple[Complexes, float]:
    """Transmit weights under DC combining, and their DC power (paper, section III-A1).

    Each step is p <- a / |a| with a = sum_n f_n'(|h_n p|^2) h_n^H h_n p, the paper's equation (35)
    for any rectifier curve f. That never lowers a convex f. A real diode's curve flattens at high
    power, so a step that would lose is halved.
    """
    count = h.shape[1]
    weights, trial, a = start.copy(), start.copy(), start.copy()
    slopes = np.empty(h.shape[0])
    value = rectified(h, weights, curves, slopes)
    for _ in range(iterations):
        a[:] = 0
        for n in range(h.shape[0]):
            field = 0j
            for m in range(count):
                field += h[n, m] * weights[m]
            for m in range(count):
                a[m] += slopes[n] * field * h[n, m].conjugate()
        share, trial_value = 1.0, -1.0
        while trial_value < value and share > 1e-3 and _norm(a) > 0:
            for m in range(count):
                trial[m] = share / _norm(a) * a[m] + (1 - share) * weights[m]
            trial *= 1 / _norm(trial)
            trial_value, share = rectified(h, trial, curves, slopes), share / 2
        if trial_value < value:
            break
        gain, value = trial_value - value, trial_value
        weights, trial = trial, weights
        if gain <= _TOLERANCE * value:
            break
    return weights, value


@kernel
def _norm(vector: Complexes) -> float:
    total = 0.0
    for entry in vector:
        total += entry.real**2 + entry.imag**2
    return float(np.sqrt(total))


def dc_weights(h: Complexes, curves: Curves, start: Complexes | None = None) -> Complexes:
    """SCA from `start`, or the best of SCA from the SVD beam and from a beam at each rectifier."""
    starts = [start] if start is not None else [svd_weights(h)[0], *map(unit, h.conj())]
    results = [sca(h, weights, curves, _MAX_ITERATIONS) for weights in starts]
    return max(results, key=lambda result: result[1])[0]


def svd_weights(h: Complexes) -> tuple[Complexes, Complexes]:
    """The transmit and receive weights that maximise |p_R^H h p|."""
    left, _, right = np.linalg.svd(h, full_matrices=False)
    return right[0].conj(), left[:, 0]


def analog_weights(
    h: Complexes, phase_bits: int | None, start: Complexes | None = None
) -> Complexes:
    """Equal-modulus receive weights that maximise |p_R^H h| (paper, Algorithm 3).

    With `phase_bits`, each step takes the best of all roundings to the shifters' phases.
    """
    gram = h @ h.conj().T
    weights = _equal_modulus(svd_weights(h)[1], phase_bits) if start is None else start
    value = np.vdot(weights, gram @ weights).real
    for _ in range(_MAX_ITERATIONS):
        weights = _equal_modulus(gram @ weights, phase_bits)
        previous, value = value, np.vdot(weights, gram @ weights).real
        if value - previous <= _TOLERANCE * value:
            break
    return weights


def _equal_modulus(target: Complexes, phase_bits: int | None) -> Complexes:
    """The allowed weights that maximise |target^H weights|."""
    phases: Reals = np.angle(target)
    modulus = math.sqrt(1 / len(target))
    if phase_bits is None:
        return np.asarray(modulus * np.exp(1j * phases))
    # The common phase is free, and the rounding changes only where one entry crosses a boundary.
    step = 2 * np.pi / 2**phase_bits
    turns = (step / 2 + 1e-9 - phases)[:, None]
    options: Complexes = np.exp(1j * step * np.round((phases + turns) / step))
    best: Complexes = options[np.argmax(np.abs(options @ target.conj()))]
    return modulus * best
