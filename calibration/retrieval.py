"""Least-squares phase retrieval from many starts at once, for a handful of unknowns."""

import numpy as np

from models.arrays import Complexes, Reals


def retrieve(
    features: Complexes, amplitudes: Reals, rng: np.random.Generator, starts: int = 24
) -> tuple[Complexes, float]:
    """The h that best fits amplitudes = |features @ h|, and the residual's share of their norm.

    It alternates between the phases and h (Gerchberg-Saxton), with momentum.
    """
    gram = features.conj().T @ features
    ridge = (1e-7 * np.trace(gram).real + 1e-300) * np.eye(len(gram))
    inverse = np.linalg.solve(gram + ridge, features.conj().T) * amplitudes
    h = previous = inverse @ np.exp(2j * np.pi * rng.random((len(amplitudes), starts)))
    for _ in range(80):
        fields = features @ (h + 0.8 * (h - previous))
        h, previous = inverse @ (fields / (np.abs(fields) + 1e-300)), h
    residuals = np.linalg.norm(np.abs(features @ h) - amplitudes[:, None], axis=0)
    best = np.argmin(residuals)
    return h[:, best].copy(), float(residuals[best] / (np.linalg.norm(amplitudes) + 1e-300))
