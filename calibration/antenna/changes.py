"""The ways in which an antenna and its loads may differ from their model, each with its prior.

Adding dZ to a network changes a field by -u^T dZ i. Here i are the port currents, and u those that
the channel drives in the transposed network. So one solve gives the slope along every way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibration.antenna.build import BUILD_UNITS, Build, build_slopes, reactances
from calibration.antenna.estimate import Change, Estimate
from calibration.antenna.observations import Waves
from models.arrays import Complexes, Integers, Reals
from models.network import SOURCE_OHM, Network

# Currents that radiate less than this share of the best one's power neither couple to a neighbour
# nor scatter much. A lower limit follows closer neighbours, for unknowns that grow as the square.
_LEAST_RADIATING, _MOST_RADIATING = 0.01, 14
# Ports are neighbours if they share this much of their capacitance.
_LEAST_SHARED = 0.12
# The first prior spreads, which the readings then correct. Of a port: ohm of reactance in series,
# and siemens across it. Its resistance is its load's.
_PORT_OHM, _PORT_SIEMENS = 1.0, 5e-5
# Likewise, as shares: of the capacitance between neighbours, of any reactance, of the radiation
# resistances, and of a matched pattern.
_CAPACITANCE, _REACTANCE, _RADIATION, _PATTERN = 0.012, 0.002, 0.03, 0.015
# And of their prior: of what two antennas' loads differ by, if they are the same part.
_BETWEEN_ANTENNAS = 0.2


class CommonLoads(Change):
    """What all the loads of these `antennas` have in common.

    With `others`, which include them, it is how they differ from what those have in common.
    """

    def __init__(self, estimate: Estimate, antennas: Sequence[int], others: Sequence[int] = ()):
        self._antennas, self._others = antennas, others
        self.kind, self._share = ("between", _BETWEEN_ANTENNAS) if others else ("loads", 1.0)
        self.size, self.learnt = len(estimate.loads[antennas[0]].common), bool(others)
        if not others:
            self.lowest = np.max([estimate.loads[a].prior.lowest for a in antennas], axis=0)

    def start(self, estimate: Estimate) -> Reals:
        own, others = (
            sum((estimate.loads[a].common / len(some) for a in some), np.zeros(self.size))
            for some in (self._antennas, self._others)
        )
        return (own - others) / self._share

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        each = (
            _along_loads(waves[a])[:, None] @ estimate.loads[a].slopes(waves[a].coders, own=False)
            for a in self._antennas
        )
        return np.asarray(self._share * sum(slopes[:, 0] for slopes in each))

    def add(self, estimate: Estimate, step: Reals) -> None:
        for a in self._antennas:
            loads = estimate.loads[a]
            estimate.loads[a] = replace(loads, common=loads.common + self._share * step)


class OwnLoads(Change):
    """How each port's load differs from the others."""

    def __init__(self, estimate: Estimate, antenna: int, *, learnt: bool) -> None:
        loads, self._antenna, self.learnt = estimate.loads[antenna], antenna, learnt
        self.kind, self.size = f"own {loads.prior.load.label}" if learnt else "own", loads.own.size

    def start(self, estimate: Estimate) -> Reals:
        return estimate.loads[self._antenna].own.ravel()

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        own, loads = waves[self._antenna], estimate.loads[self._antenna]
        slopes = _along_loads(own)[..., None] * loads.slopes(own.coders, own=True)
        return slopes.swapaxes(1, 2).reshape(len(slopes), -1)

    def add(self, estimate: Estimate, step: Reals) -> None:
        loads = estimate.loads[self._antenna]
        own = loads.own + step.reshape(loads.own.shape)
        estimate.loads[self._antenna] = replace(loads, own=own)


class BuildChange(Change):
    """The fields of `Build`, in its units. All but the last lie behind the connector's shunt."""

    kind, learnt, size = "build", False, len(BUILD_UNITS)
    lowest = Build(-0.5, -0.5, -0.25, 0.0, -np.inf, -np.inf).units

    def __init__(self, estimate: Estimate, antenna: int) -> None:
        self._antenna, self._slopes = antenna, build_slopes(estimate.given.antennas[antenna])

    def start(self, estimate: Estimate) -> Reals:
        return estimate.builds.get(self._antenna, Build()).units

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        own, build = waves[self._antenna], estimate.builds.get(self._antenna, Build())
        shunt = 1j * build.shunt_susceptance_s * np.eye(own.currents.shape[1])[0]
        u, i = own.adjoint - shunt * own.adjoint_voltages, own.currents - shunt * own.voltages
        across = 1j * own.adjoint_voltages[:, 0] * own.voltages[:, 0]
        series = -np.sum(u @ self._slopes * i, axis=2).T
        return np.asarray(np.column_stack([series, across]) * BUILD_UNITS)

    def add(self, estimate: Estimate, step: Reals) -> None:
        old, feed = estimate.builds.get(self._antenna, Build()), np.eye(len(self._slopes[0]))[0]
        new = estimate.builds[self._antenna] = Build.of(old.units + step)
        estimate.add_susceptances(self._antenna, -old.shunt_susceptance_s * feed)
        estimate.add_impedance(
            self._antenna, np.tensordot((step * BUILD_UNITS)[:5], self._slopes, 1)
        )
        estimate.add_susceptances(self._antenna, new.shunt_susceptance_s * feed)


class _Shunts(Change):
    """A susceptance across each port."""

    kind = "across"

    def __init__(self, antenna: int, model: Network) -> None:
        self._antenna, self.size = antenna, len(model.z)

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        own = waves[self._antenna]
        return 1j * _PORT_SIEMENS * own.adjoint_voltages * own.voltages

    def add(self, estimate: Estimate, step: Reals) -> None:
        estimate.add_susceptances(self._antenna, _PORT_SIEMENS * step)


class _Entries(Change):
    """dZ = T^T A T. Each unknown adds its one of `ohms` to one of `pairs` of the symmetric A."""

    def __init__(
        self, kind: str, antenna: int, basis: Reals, pairs: Sequence[Integers], ohms: Complexes
    ) -> None:
        self.kind, self.size, self._antenna, self._basis = kind, len(ohms), antenna, basis
        self._pairs, self._ohms = pairs, ohms * np.where(pairs[0] == pairs[1], 0.5**0.5, 1.0)

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        own, (j, k) = waves[self._antenna], self._pairs
        u, i = self._basis @ own.adjoint.T, self._basis @ own.currents.T
        slopes: Complexes = (u[j] * i[k] + u[k] * i[j]).T * -self._ohms
        return slopes

    def add(self, estimate: Estimate, step: Reals) -> None:
        half = np.zeros((len(self._basis),) * 2, dtype=np.complex128)
        np.add.at(half, tuple(self._pairs), step * self._ohms)
        estimate.add_impedance(self._antenna, self._basis.T @ (half + half.T) @ self._basis)


class _Patterns(Change):
    """Each of the first `rows` modes takes up some of each current that radiates."""

    kind = "patterns"

    def __init__(self, antenna: int, model: Network, rows: int) -> None:
        self._antenna, self._rows = antenna, rows
        self._basis = _PATTERN * np.sqrt(4 * SOURCE_OHM) * radiating(model)
        self.size = 2 * rows * len(self._basis)

    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        own = waves[self._antenna]
        return of_products(own.channel[:, : self._rows], own.currents @ self._basis.T)

    def add(self, estimate: Estimate, step: Reals) -> None:
        model, (real, imaginary) = estimate.models[self._antenna], np.split(step, 2)
        modes = model.modes.copy()
        modes[: self._rows] += (real + 1j * imaginary).reshape(self._rows, -1) @ self._basis
        estimate.models[self._antenna] = replace(model, modes=modes)


def port_changes(antenna: int, model: Network, cable_modes: int) -> Iterator[Change]:
    """Of each port and its neighbours, and of the patterns but for the last `cable_modes`."""
    count, pairs = len(model.z), np.triu_indices(len(model.z))
    ohms = np.full(count, 1j * _PORT_OHM / 2**0.5)
    yield _Entries("series", antenna, np.eye(count), np.diag_indices(count), ohms)
    yield _Shunts(antenna, model)
    capacitive = reactances(model)[1]
    shared = np.abs(capacitive[pairs]) / (np.abs(capacitive).max() + 1e-9)
    near = shared > _LEAST_SHARED
    shares = 1j * _CAPACITANCE * shared[near]
    yield _Entries("near", antenna, _root(capacitive), [p[near] for p in pairs], shares)
    basis = radiating(model)
    twice = [np.tile(p, 2) for p in np.triu_indices(len(basis))]
    shares = _RADIATION * np.repeat([1, 1j], len(twice[0]) // 2)
    yield _Entries("radiation", antenna, basis, twice, shares)
    yield _Patterns(antenna, model, model.n_eff - cable_modes)


def every_reactance(antenna: int, model: Network) -> Change:
    pairs, (inductive, capacitive) = np.triu_indices(len(model.z)), reactances(model)
    shares = np.full(len(pairs[0]), 1j * _REACTANCE)
    return _Entries("reactance", antenna, _root(inductive + capacitive), pairs, shares)


def radiating(model: Network) -> Reals:
    """F such that F^T F is the resistance of the currents that radiate."""
    values, vectors = np.linalg.eigh((model.z.real + model.z.real.T) / 2)
    kept = np.flatnonzero(values >= _LEAST_RADIATING * values[-1])[-_MOST_RADIATING:]
    return np.asarray((vectors[:, kept] * np.sqrt(np.abs(values[kept]))).T, dtype=np.float64)


def of_products(left: Complexes, right: Complexes) -> Complexes:
    """The slopes of left^T A right along the real parts of A, and then the imaginary ones."""
    products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    return np.hstack([products, 1j * products])


def _along_loads(waves: Waves) -> Complexes:
    return -(waves.adjoint * waves.currents)[:, 1:]


def _root(matrix: Reals) -> Reals:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.abs(values))) @ vectors.T, dtype=np.float64)
