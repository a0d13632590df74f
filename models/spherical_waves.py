"""Far fields as spherical harmonics, and from those the mutual impedance of two antennas.

With open ports an antenna hardly scatters, so its patterns decide how it couples to a neighbour at
an offset d (Wasylkiwskyj and Kahn's minimum-scattering antennas, by the addition theorem):

    Z_ab = mean over directions k of conj(e_a) . e_b  sum over l of j^l (2l + 1) h_l(k |d|) P_l

Here e is scaled so that the mean of |e|^2 is the radiation resistance, h_l is the outgoing
spherical Hankel function, and P_l is Legendre's polynomial of the angle between k and d.
"""

import math

import numpy as np
import scipy

from models.arrays import Complexes, Reals
from models.beamspace import solid_angle_shares

# The share of the power that the harmonics may leave out. Less adds orders, each to be stored.
_LEFT_OUT = 3e-4
# That of an antenna about two wavelengths wide. Larger ones get no harmonics.
_MOST_ORDER = 8
# Orders are summed to this far beyond k |d|. Fewer miss the near field, and more amplify rounding.
_NEAR_ORDERS = 2


def pattern_harmonics(theta_deg: Reals, phi_deg: Reals, patterns: Complexes) -> Complexes | None:
    """The x, y and z parts of `Sphere.e_oc`, one after the other; shape (3 (L + 1)^2, Q + 1)."""
    theta, phi = (
        a.ravel() for a in np.meshgrid(*map(np.radians, (theta_deg, phi_deg)), indexing="ij")
    )
    root = np.sqrt(solid_angle_shares(theta_deg, len(phi_deg)))[:, None]
    along_theta = np.array(
        [np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)]
    )
    along_phi = np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    e_theta, e_phi = np.split(patterns, 2)
    parts = root * (along_theta[..., None] * e_theta + along_phi[..., None] * e_phi)
    most = min(_MOST_ORDER, len(theta_deg) - 2, (len(phi_deg) - 1) // 2)
    basis, upper = np.linalg.qr(root * _harmonics(most, np.cos(theta), phi))
    found = basis.T @ parts
    kept = np.cumsum(np.sum(np.abs(found) ** 2, axis=(0, 2))) / np.sum(np.abs(parts) ** 2)
    if (size := math.ceil(math.sqrt(np.searchsorted(kept, 1 - _LEFT_OUT) + 1)) ** 2) > len(kept):
        return None
    return np.vstack(list(np.linalg.inv(upper[:size, :size]) @ found[:, :size]))


class Neighbours:
    """Two antennas that face the same way, by their `pattern_harmonics`.

    Z_ab is the sum of `terms`, of shape (K, Q_a + 1, Q_b + 1), times the `weights` of an offset.
    """

    def __init__(self, first: Complexes, second: Complexes) -> None:
        orders = [math.isqrt(len(own) // 3) - 1 for own in (first, second)]
        self._most = sum(orders)
        heights, shares = np.polynomial.legendre.leggauss(self._most + 1)
        turns = 2 * self._most + 1
        at = np.repeat(heights, turns), np.tile(2 * np.pi * np.arange(turns) / turns, len(heights))
        every = _harmonics(self._most, *at)
        a, b = (
            every[:, : len(own) // 3] @ own.reshape(3, len(own) // 3, -1) for own in (first, second)
        )
        products = (a.conj().transpose(1, 2, 0) @ b.transpose(1, 0, 2)).reshape(len(every), -1)
        terms = every.T * np.repeat(shares / 2 / turns, turns) @ products
        self.terms: Complexes = terms.reshape(-1, a.shape[2], b.shape[2])
        self.orders = np.sqrt(np.arange(len(self.terms))).astype(np.int64)

    def weights(self, offsets: Reals, like: Reals | None = None) -> Complexes:
        """For offsets (n, 3) of b from a, in wavelengths; shape (n, K).

        The sum ends where it would for the offset `like`, if one is given.
        """
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        phases, orders = 2 * np.pi * distances, np.arange(self._most + 1)
        special = scipy.special
        radial = special.spherical_jn(orders, phases) - 1j * special.spherical_yn(orders, phases)
        reach = phases if like is None else 2 * np.pi * np.linalg.norm(like)
        radial *= 1j**orders * (orders <= reach + _NEAR_ORDERS)
        azimuths = np.arctan2(offsets[:, 1], offsets[:, 0])
        angular = _harmonics(self._most, offsets[:, 2] / distances[:, 0], azimuths)
        return np.asarray(radial[:, self.orders] * angular, dtype=np.complex128)


def _harmonics(most: int, heights: Reals, azimuths: Reals) -> Reals:
    """Real spherical harmonics with a mean square of 1, order by order; shape (n, (most + 1)^2)."""
    columns = []
    for order in range(most + 1):
        for m in range(order + 1):
            norm = (2 * order + 1) * (2 - (m == 0)) / math.prod(range(order - m + 1, order + m + 1))
            polar = math.sqrt(norm) * scipy.special.lpmv(m, order, heights)
            columns += [polar * np.cos(m * azimuths), *[polar * np.sin(m * azimuths)] * (m > 0)]
    return np.column_stack(columns)
