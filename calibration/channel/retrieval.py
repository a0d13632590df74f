"""Least-squares phase retrieval from many starts at once, for a handful of unknowns."""

import numpy as np

from models.arrays import Complexes, Reals


def retrieve(
    features: Complexes, amplitudes: Reals, rng: np.random.Generator, starts: int = 24
) -> tuple[Complexes, float]:
    """The h that best fits amplitudes = |features @ h|, and the residual's share of their norm."""
    phases = np.exp(2j * np.pi * rng.random((len(amplitudes), starts)))
    h, squares = alternate(features[None], amplitudes, phases, 80)
    return h[0], float(np.sqrt(squares[0]) / (np.linalg.norm(amplitudes) + 1e-300))


def alternate(
    features: Complexes, amplitudes: Reals, phases: Complexes, rounds: int
) -> tuple[Complexes, Reals]:
    """For each of B sets of features (B, n, K): the best h (B, K) and its squared residual (B,).

    It alternates between the phases and h (Gerchberg-Saxton), with momentum, from each column of
    `phases` (n, starts).
    """
    adjoint = features.conj().swapaxes(1, 2)
    gram = adjoint @ features
    ridge = 1e-7 * np.trace(gram, axis1=1, axis2=2).real + 1e-300
    inverse = np.linalg.inv(gram + ridge[:, None, None] * np.eye(gram.shape[1])) @ adjoint
    inverse *= amplitudes
    h = previous = inverse @ phases
    for _ in range(rounds):
        fields = features @ (h + 0.8 * (h - previous))
        fields *= 1 / np.sqrt(fields.real**2 + fields.imag**2 + 1e-300)
        h, previous = inverse @ fields, h
    squares = np.sum((np.abs(features @ h) - amplitudes[:, None]) ** 2, axis=1)
    sets, best = np.arange(len(h)), np.argmin(squares, axis=1)
    return h[sets, :, best], squares[sets, best]
