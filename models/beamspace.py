"""The orthogonal basis patterns U of an antenna (paper, section II-B)."""

import numpy as np
from numpy.typing import NDArray

from models.arrays import Complexes, Reals

# A larger share keeps more basis patterns: a truer antenna, but more channel unknowns to estimate.
DEFAULT_POWER_SHARE = 0.998
# Modes below this share of the power are the rounding of a solver's export, not radiation.
_NEGLIGIBLE_SHARE = 1e-7
# Singular values this close are equal but for the rounding of an export.
_TIE = 1e-3


def leading_basis(patterns: Complexes, power_share: float = DEFAULT_POWER_SHARE) -> Complexes:
    """The fewest left singular vectors of `patterns` (2K, Q + 1) that hold `power_share` of it."""
    vectors, values, _ = np.linalg.svd(patterns, full_matrices=False)
    shares = np.cumsum(values**2) / np.sum(values**2)
    count = min(int(np.searchsorted(shares, power_share)) + 1, len(values))
    return _canonical(vectors, values, count)


def complete_basis(patterns: Complexes, basis: Complexes) -> Complexes:
    """`basis` followed by every further mode that `patterns` radiates."""
    rest = patterns - basis @ (basis.conj().T @ patterns)
    vectors, values, _ = np.linalg.svd(rest, full_matrices=False)
    radiating = int(np.sum(values**2 > _NEGLIGIBLE_SHARE * np.linalg.norm(patterns) ** 2))
    return np.hstack([basis, _canonical(vectors, values, radiating)])


def solid_angle_shares(theta_deg: Reals, phi_count: int) -> Reals:
    """Each direction's share of the sphere, for ascending theta and evenly spaced phi.

    Shape (len(theta) * phi_count,), phi running fastest; the shares sum to 1.
    """
    theta = np.radians(theta_deg)
    edges = np.concatenate([[0.0], (theta[1:] + theta[:-1]) / 2, [np.pi]])
    return np.repeat(-np.diff(np.cos(edges)) / 2 / phi_count, phi_count)


def _canonical(vectors: Complexes, values: NDArray[np.floating], count: int) -> Complexes:
    """The first `count` singular vectors, the same on every machine.

    LAPACK leaves open each vector's phase and, on a symmetric antenna, the rotation within a group
    of equal singular values. Each is turned to peak, real and positive, at the first direction
    where its group is strong.
    """
    fixed = np.empty((len(vectors), count), dtype=np.complex128)
    end, group = 0, vectors
    for index in range(count):
        if index == end:
            end = int(np.sum(values >= values[index] * (1 - _TIE)))
            group = vectors[:, index:end]
        sizes = np.linalg.norm(group, axis=1)
        anchor = np.argmax(sizes > 0.7 * sizes.max())
        mixture = group[anchor].conj() / sizes[anchor]
        fixed[:, index] = group @ mixture
        group = group - np.outer(fixed[:, index], mixture.conj())
    return fixed
