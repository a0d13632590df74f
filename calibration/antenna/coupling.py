"""The mutual impedance of two transmit antennas, as changes of a link's estimate.

It is reciprocal, but the readings see it through both radios' unknown gains. Their ratio r makes
Z_ab r times, and Z_ba 1 / r times, what it is.
"""

from collections.abc import Sequence

import numpy as np

from calibration.antenna.changes import of_products, radiating
from calibration.antenna.estimate import Change, Estimate, coupled_pairs
from calibration.antenna.fit import Linearised
from calibration.antenna.observations import Waves
from models.arrays import Complexes, Reals
from models.link import Link
from models.spherical_waves import Neighbours

Pair = tuple[int, int]

# The first prior spread of a mutual impedance, as a share of the radiation resistances.
_COUPLING = 0.2
# Prior spreads about the offset that a scan found: of that, in wavelengths, and as shares, of the
# coupling's size and of each order of it. Wider ones follow poor scans, and also noise.
_OFFSET, _SIZE, _ORDER = 0.04, 0.25, 0.08
# Of the logarithm of one transmit channel's gain over another's.
_DRIVE_SPREAD = 0.3
# The ratios that are tried, since steps cannot cross half a turn.
_TURNS = np.exp(2j * np.pi * np.arange(16) / 16)
# The offsets that are tried: distances in wavelengths, and directions this many degrees apart.
# Further away, coupling changes a field by a few percent.
_DISTANCES, _AZIMUTH_STEP, _ELEVATION_STEP = np.arange(0.3, 2.5, 0.05), 10, 30


class Coupling(Change):
    """Each unknown adds one of `terms`, of shape (size, Q_a + 1, Q_b + 1), to Z_ab."""

    kind, learnt = "spacing", False

    def __init__(self, link: Link, pair: Pair, terms: Complexes) -> None:
        self.size, self.pair = len(terms), pair
        self._ports, self._terms = [link.tx_ports[m] for m in pair], terms

    def each_way(self, waves: Sequence[Waves]) -> tuple[Complexes, Complexes]:
        """The slopes through Z_ab and through Z_ba, for a ratio of 1."""
        a, b = (waves[m] for m in self.pair)
        forth, back = (
            np.column_stack([-np.einsum("ij,ij->i", left @ term, right) for term in self._terms])
            for left, right in ((a.adjoint, b.currents), (a.currents, b.adjoint))
        )
        return forth, back

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        (forth, back), ratio = self.each_way(waves), estimate.ratios[self.pair]
        return ratio * forth + back / ratio

    def add(self, estimate: Estimate, step: Reals) -> None:
        self.add_impedance(estimate, np.tensordot(step, self._terms, 1))

    def add_impedance(self, estimate: Estimate, ohm: Complexes) -> None:
        (a, b), ratio = self._ports, estimate.ratios[self.pair]
        assert estimate.mutual is not None
        estimate.mutual[a, b] += ratio * ohm
        estimate.mutual[b, a] += ohm.T / ratio


class _AnyCoupling(Coupling):
    """Between each two of the antennas' currents that radiate: real parts, then imaginary ones."""

    kind, learnt = "coupling", True

    def __init__(self, link: Link, pair: Pair) -> None:
        self._bases = [np.sqrt(_COUPLING) * radiating(link.tx[m]) for m in pair]
        terms = np.einsum("jp,kq->jkpq", *self._bases)
        terms = terms.reshape(-1, *terms.shape[2:])
        super().__init__(link, pair, np.concatenate([terms, 1j * terms]))

    def each_way(self, waves: Sequence[Waves]) -> tuple[Complexes, Complexes]:
        (u_a, i_a), (u_b, i_b) = (
            (waves[m].adjoint @ basis.T, waves[m].currents @ basis.T)
            for m, basis in zip(self.pair, self._bases, strict=True)
        )
        return of_products(-u_a, i_b), of_products(-i_a, u_b)


class DriveRatio(Change):
    """The logarithm of the ratio. A radio's restart can change it."""

    size = 2
    kind = "ratio"

    def __init__(self, link: Link, pair: Pair) -> None:
        self.pair, self._ports = pair, [link.tx_ports[m] for m in pair]

    def each_way(self, waves: Sequence[Waves], estimate: Estimate) -> tuple[Complexes, Complexes]:
        """What Z_ab and Z_ba add to each field, to first order."""
        (a, b), (first, second), mutual = (
            self._ports,
            (waves[m] for m in self.pair),
            estimate.mutual,
        )
        assert mutual is not None
        forth = -np.sum(first.adjoint @ mutual[a, b] * second.currents, axis=1)
        return forth, -np.sum(second.adjoint @ mutual[b, a] * first.currents, axis=1)

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        forth, back = self.each_way(waves, estimate)
        return _DRIVE_SPREAD * np.outer(forth - back, [1, 1j])

    def add(self, estimate: Estimate, step: Reals) -> None:
        self.multiply(estimate, complex(np.exp(_DRIVE_SPREAD * complex(*step))))

    def multiply(self, estimate: Estimate, factor: complex) -> None:
        a, b = self._ports
        assert estimate.mutual is not None
        estimate.mutual[a, b] *= factor
        estimate.mutual[b, a] /= factor
        estimate.ratios[self.pair] *= factor


def placed(estimate: Estimate, fit: Linearised) -> list[Change]:
    """Couple each pair as at the offset, and with the ratio, that best explain the residuals.

    Returns what is then left to fit.
    """
    link = estimate.networks()
    estimate.mutual, offsets, changes = np.zeros_like(link.tx_array.z), _offsets(), list[Change]()
    for pair in coupled_pairs(link):
        first, second = (link.tx[m].harmonics for m in pair)
        assert first is not None and second is not None
        near = Neighbours(first, second)
        forth, back = Coupling(link, pair, near.terms).each_way(fit.waves)
        weights = near.weights(offsets)
        parts, gains = np.hstack([weights.real, weights.imag]), []
        for turn in _TURNS:
            slopes = (turn * forth + back / turn).conj()
            gains.append(_gains(fit, np.hstack([slopes.real, slopes.imag]), parts))
        best_turn, best = np.unravel_index(np.argmax(gains), (len(_TURNS), len(offsets)))
        offset, found = offsets[best], weights[best]
        moved = (near.weights(offset + 1e-4 * np.eye(3), offset) - found) * (_OFFSET / 1e-4)
        orders = _ORDER * found * (near.orders == np.unique(near.orders[found != 0])[:, None])
        scaled = np.vstack([_SIZE * found, orders])
        terms = np.tensordot(np.vstack([moved, scaled, 1j * scaled]), near.terms, 1)
        coupling, estimate.ratios[pair] = Coupling(link, pair, terms), _TURNS[best_turn]
        coupling.add_impedance(estimate, np.tensordot(found, near.terms, 1))
        changes += [coupling, DriveRatio(link, pair)]
    return changes


def turned(estimate: Estimate, fit: Linearised) -> list[Change]:
    """Turn the ratios of a link that is coupled already to where the residuals are least."""
    changes = [DriveRatio(estimate.given, pair) for pair in coupled_pairs(estimate.given)]
    for drive in changes:
        estimate.ratios[drive.pair] = estimate.ratio(drive.pair)
        forth, back = drive.each_way(fit.waves, estimate)
        moves = (np.outer(forth, _TURNS - 1) + np.outer(back, 1 / _TURNS - 1)).real
        gains = _gains(fit, moves, np.eye(len(_TURNS)))
        drive.multiply(estimate, _TURNS[np.argmax(gains)])
    return list(changes)


def coupled(estimate: Estimate, fit: Linearised) -> list[Change]:
    """Free any coupling at all, as antennas that face different ways or lack a sphere need."""
    link = estimate.networks()
    couplings, drives = [_AnyCoupling(link, pair) for pair in coupled_pairs(link)], list[Change]()
    if estimate.mutual is None:
        estimate.mutual = np.zeros_like(link.tx_array.z)
        for coupling in couplings:
            forth, back = (fit.residuals @ slopes for slopes in coupling.each_way(fit.waves))
            gradients = (np.outer(_TURNS, forth) + np.outer(1 / _TURNS, back)).real
            estimate.ratios[coupling.pair] = _TURNS[np.argmax(np.linalg.norm(gradients, axis=1))]
            drives.append(DriveRatio(link, coupling.pair))
    elif not estimate.ratios:
        drives = turned(estimate, fit)
    return [*couplings, *drives]


def _gains(fit: Linearised, slopes: Reals, steps: Reals) -> Reals:
    """How far each row of `steps` along `slopes` lowers the cost, if the fit's unknowns follow."""
    curvature = fit.left(slopes.T) @ slopes
    gains: Reals = -steps @ (fit.residuals @ slopes) - np.sum(steps @ curvature * steps, 1) / 2
    return gains


def _offsets() -> Reals:
    azimuths = np.radians(np.arange(0, 360, _AZIMUTH_STEP))
    rings = [
        np.column_stack(
            [np.cos(up) * np.cos(a), np.cos(up) * np.sin(a), np.full(len(a), np.sin(up))]
        )
        for up in np.radians(np.arange(-90, 91, _ELEVATION_STEP))
        for a in [azimuths[:: round(1 / max(np.cos(up) ** 3, 1 / len(azimuths)))]]
    ]
    return np.asarray(np.multiply.outer(_DISTANCES, np.vstack(rings)).reshape(-1, 3), np.float64)
