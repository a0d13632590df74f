"""The orthogonal basis patterns U of an antenna (paper, section II-B)."""

import numpy as np

from models.arrays import Complexes, Reals

DEFAULT_POWER_SHARE = 0.998
# Modes below this share of the power are the rounding of a solver's export, not radiation.
_NEGLIGIBLE_SHARE = 1e-7


def leading_basis(patterns: Complexes, power_share: float = DEFAULT_POWER_SHARE) -> Complexes:
    """The fewest left singular vectors of `patterns` (2K, Q + 1) that hold `power_share` of it."""
    vectors, values, _ = np.linalg.svd(patterns, full_matrices=False)
    shares = np.cumsum(values**2) / np.sum(values**2)
    count = min(int(np.searchsorted(shares, power_share)) + 1, len(values))
    return _fix_phases(vectors[:, :count])


def complete_basis(patterns: Complexes, basis: Complexes) -> Complexes:
    """`basis` followed by every further mode that `patterns` radiates."""
    rest = patterns - basis @ (basis.conj().T @ patterns)
    vectors, values, _ = np.linalg.svd(rest, full_matrices=False)
    radiating = values**2 > _NEGLIGIBLE_SHARE * np.linalg.norm(patterns) ** 2
    return np.hstack([basis, _fix_phases(vectors[:, radiating])])


def solid_angle_shares(theta_deg: Reals, phi_count: int) -> Reals:
    """Each direction's share of the sphere, for ascending theta and evenly spaced phi.

    Shape (len(theta) * phi_count,), phi running fastest; the shares sum to 1.
    """
    theta = np.radians(theta_deg)
    edges = np.concatenate([[0.0], (theta[1:] + theta[:-1]) / 2, [np.pi]])
    return np.repeat(-np.diff(np.cos(edges)) / 2 / phi_count, phi_count)


def _fix_phases(vectors: Complexes) -> Complexes:
    """LAPACK leaves each vector's phase open: make its first large entry real and positive."""
    sizes = np.abs(vectors)
    anchors = vectors[np.argmax(sizes > 0.7 * sizes.max(axis=0), axis=0), range(vectors.shape[1])]
    fixed: Complexes = vectors * np.exp(-1j * np.angle(anchors))
    return fixed
