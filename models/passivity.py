"""Networks that give out no more power than they take in.

A solver's Z is a little non-reciprocal, and its antisymmetric reactance acts as a negative
resistance. That is an ohm or so, but a sharp resonance has less resistance than that of its own. A
search then finds coders whose efficiency is far past 1.
"""

import numpy as np

from models.arrays import Complexes, Reals


def passive(z: Complexes, radiated: Complexes | None = None) -> Complexes:
    """The nearest reciprocal Z for which Re(i^H Z i) >= i^H `radiated` i, whatever the currents i.

    `radiated` is Hermitian and in ohm, and zero if it is not known. Only resistance is added.
    """
    symmetric = (z + z.T) / 2
    least = np.zeros(z.shape) if radiated is None else radiated
    symmetric = symmetric + _shortfall(symmetric.real - least.real).real
    if np.any(least.imag):
        # A resistance is real, so what makes up for a complex shortfall covers its conjugate too.
        symmetric = symmetric + 2 * _shortfall(symmetric.real - least).real
    return np.asarray(symmetric, dtype=np.complex128)


def _shortfall(hermitian: Complexes | Reals) -> Complexes:
    """What its negative eigenvalues lack of zero, as a matrix."""
    values, vectors = np.linalg.eigh(hermitian)
    return np.asarray((vectors * np.maximum(-values, 0.0)) @ vectors.conj().T, dtype=np.complex128)
