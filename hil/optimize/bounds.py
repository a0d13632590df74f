"""DC power that no setting can pass.

Each antenna's vector is A u with |u| <= 1 (`ellipsoid`), so the link is at best an ideal array on
the channel G = A_R^T H_C A_T, driven by any unit vector x. One rectifier then gets at most
sigma_max(G)^2. Under DC combining rectifier n gets at most r_n = |G_n x|^2, and the sum of a convex
curve over the rectifiers peaks at a corner of any polytope that holds every possible r.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import HalfspaceIntersection, QhullError

from hil.optimize.ellipsoid import pattern_ellipsoid
from models.arrays import Complexes, Reals
from models.link import Link

# Shares of the RF power at which a curve is sampled, evenly in amplitude: time against detail.
_GRID = np.linspace(0, 1, 257) ** 2
# A polytope's corners are too many to list for more rectifiers than this.
_MOST_DIMENSIONS = 5
# Each of these three trades time against how tight the bound is: subsets of rectifiers tried, cuts
# of the polytope, and the share of the bound that is worth another cut.
_MOST_SUBSETS = 600
_MOST_CUTS = 20
_TOLERANCE = 0.01


def upper_bound_w(link: Link, channel: Complexes, power_w: float) -> float:
    """For any coders and weights."""
    senders = link.tx if link.mutual is None else (link.tx_array,)
    receive, transmit = (block_diag(*map(pattern_ellipsoid, side)) for side in (link.rx, senders))
    field = math.sqrt(power_w) * receive.T @ channel @ transmit
    gram = field @ field.conj().T
    total_w = _largest(gram)
    if len(link.rectifiers) == 1 or total_w <= 0:
        return _most_from_one_w(link, total_w)
    owners = np.repeat(np.arange(len(link.rx)), [model.n_eff for model in link.rx])
    shares = _Shares(gram / total_w, owners)
    singles = shares.subsets(1)
    top_w = total_w * singles.max()
    curve = _ConvexCurve(singles.max() * _GRID, _rectified_w(link, top_w * _GRID))
    bound_w = min(len(link.rx) * _most_from_one_w(link, top_w), _by_rank(shares, singles, curve))
    if len(link.rx) <= _MOST_DIMENSIONS and singles.min() > 1e-6:
        bound_w = min(bound_w, _by_corners(shares, singles, curve))
    return bound_w


def _rectified_w(link: Link, rf_power_w: Reals) -> Reals:
    """The best of the link's rectifiers at each power."""
    powers_w: Reals = np.max([r.dc_power_w(rf_power_w) for r in set(link.rectifiers)], axis=0)
    return powers_w


def _most_from_one_w(link: Link, rf_power_w: float) -> float:
    powers_w = _rectified_w(link, rf_power_w * _GRID)
    # A curve that falls again, past breakdown, may peak between two samples.
    return float(powers_w.max() * (1.0 if powers_w[-1] == powers_w.max() else 1 + _TOLERANCE))


def _largest(hermitian: Complexes) -> float:
    return float(np.linalg.eigvalsh(hermitian)[-1])


@dataclass(frozen=True)
class _Shares:
    """The possible r, as shares of their largest sum. `owners` gives each row's rectifier."""

    gram: Complexes
    owners: np.ndarray

    def most(self, weights: Reals) -> float:
        """The largest weighted sum of r."""
        rows = np.flatnonzero(weights[self.owners])
        scale = np.sqrt(weights[self.owners[rows]])
        return _largest(scale[:, None] * self.gram[np.ix_(rows, rows)] * scale)

    def subsets(self, size: int) -> Reals:
        """The largest sum of r over each set of `size` rectifiers."""
        each = np.eye(self.owners[-1] + 1)
        return np.array([self.most(np.sum(chosen, axis=0)) for chosen in combinations(each, size)])


class _ConvexCurve:
    """Straight pieces that rise, curve upward, and lie on or above the samples."""

    def __init__(self, shares: Reals, powers_w: Reals) -> None:
        self._shares = shares
        self._slopes = np.maximum.accumulate(np.diff(powers_w) / np.diff(shares))
        self._powers_w = np.concatenate([[0.0], np.cumsum(self._slopes * np.diff(shares))])

    def total_w(self, shares: Reals) -> Reals:
        """The sum over the last axis."""
        total: Reals = np.interp(shares, self._shares, self._powers_w).sum(axis=-1)
        return total

    def slopes(self, shares: Reals) -> Reals:
        pieces = np.searchsorted(self._shares, shares) - 1
        return self._slopes[np.clip(pieces, 0, len(self._slopes) - 1)]


def _by_rank(shares: _Shares, singles: Reals, curve: _ConvexCurve) -> float:
    """The k strongest rectifiers get at most the best k's sum, so its steps majorise every r."""
    sums = [0.0, float(singles.max())]
    for size in range(2, len(singles) + 1):
        if math.comb(len(singles), size) <= _MOST_SUBSETS and size <= 3:
            sums.append(float(shares.subsets(size).max()))
        else:
            sums.append(min(sums[-1] * size / (size - 1), 1.0))
    return float(curve.total_w(np.maximum(np.diff(sums), 0.0)))


def _by_corners(shares: _Shares, singles: Reals, curve: _ConvexCurve) -> float:
    """Cut the best corner off by the tangent plane there, until it is nearly possible."""
    count, each = len(singles), np.eye(len(singles))
    planes = [*np.c_[-each, np.zeros(count)], *np.c_[each, -singles], np.r_[np.ones(count), -1.0]]
    inside, bound_w = singles / (2 * count), math.inf
    for _ in range(_MOST_CUTS):
        try:
            corners = HalfspaceIntersection(np.array(planes), inside).intersections
        except QhullError:  # Nearly parallel planes; the last bound stands.
            break
        powers_w = curve.total_w(corners)
        bound_w, corner = float(powers_w.max()), corners[np.argmax(powers_w)]
        slopes = curve.slopes(corner)
        if slopes.max() <= 0:
            break
        normal = slopes / slopes.max()
        reach = shares.most(normal)
        if (normal @ corner - reach) * slopes.max() <= _TOLERANCE * bound_w:
            break
        planes.append(np.r_[normal, -reach])
    return bound_w
