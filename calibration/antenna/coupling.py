"""The mutual impedance of two transmit antennas, as changes of a link's networks.

It is reciprocal, but the readings see it through both radios' unknown gains. Their ratio r makes
Z_ab r times, and Z_ba 1 / r times, what it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from calibration.antenna.network_changes import Change, Networks, of_products, radiating
from calibration.antenna.network_waves import Waves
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


@dataclass(frozen=True, eq=False)
class Misses:
    """A fit's weighted errors in `values`, and `waves` that give their slopes.

    Changes of the channel could follow any part of a slope that lies along the rows of `absorbed`.
    """

    values: Reals
    waves: Sequence[Waves]
    absorbed: Reals

    def gains(self, slopes: Reals, steps: Reals) -> Reals:
        """How far each row of `steps` along `slopes` lowers the cost, if the channel follows."""
        taken = self.absorbed @ slopes
        curvature = slopes.T @ slopes - taken.T @ taken
        gains: Reals = -steps @ (self.values @ slopes) - np.sum(steps @ curvature * steps, 1) / 2
        return gains


def neighbours(link: Link) -> list[Pair]:
    """The pairs of transmit antennas whose coupling readings can show: those on one clock."""
    pixels = ([m for m in group if link.tx[m].switch_count] for group in link.coherent_groups)
    return [pair for group in pixels for pair in combinations(group, 2)]


def placeable(link: Link) -> bool:
    """Whether `placed` can give the link its coupling."""
    pairs = neighbours(link)
    known = all(link.tx[m].harmonics is not None for pair in pairs for m in pair)
    return bool(pairs) and known and link.mutual is None


class Coupling(Change):
    """Each unknown adds one of `terms`, of shape (size, Q_a + 1, Q_b + 1), to Z_ab."""

    def __init__(self, kind: str | None, link: Link, pair: Pair, terms: Complexes) -> None:
        self.kind, self.size, self.pair = kind, len(terms), pair
        self._ports, self._terms = [link.tx_ports[m] for m in pair], terms

    def each_way(self, waves: Sequence[Waves]) -> tuple[Complexes, Complexes]:
        """The slopes through Z_ab and through Z_ba, for a ratio of 1."""
        a, b = (waves[m] for m in self.pair)
        forth, back = (
            np.column_stack([-np.einsum("ij,ij->i", left @ term, right) for term in self._terms])
            for left, right in ((a.adjoint, b.currents), (a.currents, b.adjoint))
        )
        return forth, back

    def slopes(self, waves: Sequence[Waves], networks: Networks) -> Complexes:
        (forth, back), ratio = self.each_way(waves), networks.ratios[self.pair]
        return ratio * forth + back / ratio

    def add(self, networks: Networks, step: Reals) -> None:
        self.add_impedance(networks, np.tensordot(step, self._terms, 1))

    def add_impedance(self, networks: Networks, ohm: Complexes) -> None:
        (a, b), ratio = self._ports, networks.ratios[self.pair]
        assert networks.mutual is not None
        networks.mutual[a, b] += ratio * ohm
        networks.mutual[b, a] += ohm.T / ratio


class _AnyCoupling(Coupling):
    """Between each two of the antennas' currents that radiate: real parts, then imaginary ones."""

    def __init__(self, link: Link, pair: Pair) -> None:
        self._bases = [np.sqrt(_COUPLING) * radiating(link.tx[m]) for m in pair]
        terms = np.einsum("jp,kq->jkpq", *self._bases)
        terms = terms.reshape(-1, *terms.shape[2:])
        super().__init__("coupling", link, pair, np.concatenate([terms, 1j * terms]))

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

    def each_way(self, waves: Sequence[Waves], networks: Networks) -> tuple[Complexes, Complexes]:
        """What Z_ab and Z_ba add to each field, to first order."""
        (a, b), (first, second), mutual = (
            self._ports,
            (waves[m] for m in self.pair),
            networks.mutual,
        )
        assert mutual is not None
        forth = -np.sum(first.adjoint @ mutual[a, b] * second.currents, axis=1)
        return forth, -np.sum(second.adjoint @ mutual[b, a] * first.currents, axis=1)

    def slopes(self, waves: Sequence[Waves], networks: Networks) -> Complexes:
        forth, back = self.each_way(waves, networks)
        return _DRIVE_SPREAD * np.outer(forth - back, [1, 1j])

    def add(self, networks: Networks, step: Reals) -> None:
        self.multiply(networks, complex(np.exp(_DRIVE_SPREAD * complex(*step))))

    def multiply(self, networks: Networks, factor: complex) -> None:
        a, b = self._ports
        assert networks.mutual is not None
        networks.mutual[a, b] *= factor
        networks.mutual[b, a] /= factor
        networks.ratios[self.pair] *= factor


def placed(link: Link, networks: Networks, misses: Misses) -> list[Change]:
    """Couple each pair as at the offset, and with the ratio, that best explain `misses`.

    Returns what is then left to fit.
    """
    networks.mutual, offsets, changes = np.zeros_like(link.tx_array.z), _offsets(), list[Change]()
    for pair in neighbours(link):
        first, second = (link.tx[m].harmonics for m in pair)
        assert first is not None and second is not None
        near = Neighbours(first, second)
        forth, back = Coupling(None, link, pair, near.terms).each_way(misses.waves)
        weights = near.weights(offsets)
        parts, gains = np.hstack([weights.real, weights.imag]), []
        for turn in _TURNS:
            slopes = (turn * forth + back / turn).conj()
            gains.append(misses.gains(np.hstack([slopes.real, slopes.imag]), parts))
        best_turn, best = np.unravel_index(np.argmax(gains), (len(_TURNS), len(offsets)))
        offset, found = offsets[best], weights[best]
        moved = (near.weights(offset + 1e-4 * np.eye(3), offset) - found) * (_OFFSET / 1e-4)
        orders = _ORDER * found * (near.orders == np.unique(near.orders[found != 0])[:, None])
        scaled = np.vstack([_SIZE * found, orders])
        terms = np.tensordot(np.vstack([moved, scaled, 1j * scaled]), near.terms, 1)
        coupling, networks.ratios[pair] = Coupling(None, link, pair, terms), _TURNS[best_turn]
        coupling.add_impedance(networks, np.tensordot(found, near.terms, 1))
        changes += [coupling, DriveRatio(link, pair)]
    return changes


def turned(link: Link, networks: Networks, misses: Misses) -> list[Change]:
    """Turn the ratios of a link that is coupled already to where `misses` are least."""
    changes = [DriveRatio(link, pair) for pair in neighbours(link)]
    for drive in changes:
        a, b = (link.tx_ports[m] for m in drive.pair)
        mutual = networks.mutual
        assert mutual is not None
        norm = np.linalg.norm(mutual[b, a]) ** 2
        square = np.vdot(mutual[b, a].T, mutual[a, b]) / norm if norm else 1.0
        networks.ratios[drive.pair] = complex(np.sqrt(square))
        forth, back = drive.each_way(misses.waves, networks)
        moves = (np.outer(forth, _TURNS - 1) + np.outer(back, 1 / _TURNS - 1)).real
        gains = misses.gains(moves, np.eye(len(_TURNS)))
        drive.multiply(networks, _TURNS[np.argmax(gains)])
    return list(changes)


def coupled(link: Link, networks: Networks, misses: Misses) -> list[Change]:
    """Free any coupling at all, as antennas that face different ways or lack a sphere need."""
    couplings, drives = [_AnyCoupling(link, pair) for pair in neighbours(link)], list[Change]()
    if networks.mutual is None:
        networks.mutual = np.zeros_like(link.tx_array.z)
        for coupling in couplings:
            forth, back = (misses.values @ slopes for slopes in coupling.each_way(misses.waves))
            gradients = (np.outer(_TURNS, forth) + np.outer(1 / _TURNS, back)).real
            networks.ratios[coupling.pair] = _TURNS[np.argmax(np.linalg.norm(gradients, axis=1))]
            drives.append(DriveRatio(link, coupling.pair))
    elif not networks.ratios:
        drives = turned(link, networks, misses)
    return [*couplings, *drives]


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
