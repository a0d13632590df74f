"""The ways in which a link's networks may differ from their model, each with its prior.

Adding dZ to a network changes a field by -u^T dZ i. Here i are the port currents, and u those that
the channel drives in the transposed network. So one solve gives the slope along every way.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from calibration.antenna.build import BUILD_UNITS, Build, build_slopes, reactances, shunted
from calibration.antenna.network_waves import Waves
from calibration.antenna.switch_guess import SHIFT_UNITS
from models.arrays import Complexes, Integers, Reals
from models.link import Link
from models.pattern import SOURCE_OHM, PatternModel

Detail: TypeAlias = Literal["build", "spacing", "coupling", "ports", "network"]

# Currents that radiate less than this share of the best one's power neither couple to a neighbour
# nor scatter much. A lower limit follows closer neighbours, for unknowns that grow as the square.
_LEAST_RADIATING, _MOST_RADIATING = 0.01, 14
# Ports are neighbours if they share this much of their capacitance.
_LEAST_SHARED = 0.12
# The first prior spreads, which the readings then correct. Of a port: ohm in series, as resistance
# and reactance, and siemens across it.
_PORT_OHM, _PORT_SIEMENS = (0.3, 1.0), 5e-5
# Likewise, as shares: of the capacitance between neighbours, of any reactance, of the radiation
# resistances, and of a matched pattern.
_CAPACITANCE, _REACTANCE, _RADIATION, _PATTERN = 0.012, 0.002, 0.03, 0.015


@dataclass(eq=False)
class Networks:
    """A link's networks while changes are added. `ratios` are those of `coupling.py`."""

    models: list[PatternModel]
    mutual: Complexes | None
    ratios: dict[tuple[int, int], complex] = field(default_factory=dict)


class Change(ABC):
    """`size` real unknowns of unit prior spread. Changes of one `kind` share what is learnt of it.

    A `kind` of None keeps its prior, having too few unknowns to learn it from.
    """

    kind: str | None = None
    size: int

    @abstractmethod
    def slopes(self, waves: Sequence[Waves], networks: Networks) -> Complexes:
        """Of each field; shape (fields, size)."""

    @abstractmethod
    def add(self, networks: Networks, step: Reals) -> None: ...


class BuildChange(Change):
    """The fields of `Build`, in its units."""

    size = len(BUILD_UNITS)

    def __init__(self, antenna: int, model: PatternModel) -> None:
        self.antenna, self._slopes = antenna, build_slopes(model)

    def slopes(self, waves: Sequence[Waves], networks: Networks) -> Complexes:
        own = waves[self.antenna]
        series = -np.sum(own.adjoint @ self._slopes * own.currents, axis=2).T
        slopes: Complexes = np.column_stack([series, 1j * own.across[:, 0]]) * BUILD_UNITS
        return slopes

    def add(self, networks: Networks, step: Reals) -> None:
        model = networks.models[self.antenna]
        z = model.z + np.tensordot((step * BUILD_UNITS)[:5], self._slopes, 1)
        connector = Build(shunt_susceptance_s=step[5] * BUILD_UNITS[5])
        networks.models[self.antenna] = connector.applied(replace(model, z=z))


class PortChange(Change):
    """Ohm in `series` with each port and siemens `across` it, for each unknown; (size, Q + 1)."""

    def __init__(self, kind: str | None, antenna: int, series: Complexes, across: Complexes):
        self.kind, self.size = kind, len(series) + len(across)
        self.antenna, self._series, self._across = antenna, series, across

    def slopes(self, waves: Sequence[Waves], networks: Networks) -> Complexes:
        own = waves[self.antenna]
        return np.hstack(
            [-own.adjoint * own.currents @ self._series.T, own.across @ self._across.T]
        )

    def common(self, values: Reals) -> Complexes:
        """What `values` add to the mean pixel port: ohm in series, and siemens across."""
        series, across = np.split(values, [len(self._series)])
        added = [series @ self._series[:, 1:], across @ self._across[:, 1:]]
        return np.asarray(np.mean(added, axis=1), dtype=np.complex128)

    def add(self, networks: Networks, step: Reals) -> None:
        model, (series, across) = (
            networks.models[self.antenna],
            np.split(step, [len(self._series)]),
        )
        moved = replace(model, z=model.z + np.diag(series @ self._series))
        networks.models[self.antenna] = shunted(moved, across @ self._across)


class _Entries(Change):
    """dZ = T^T A T. Each unknown adds its one of `ohms` to one of `pairs` of the symmetric A."""

    def __init__(
        self, kind: str, antenna: int, basis: Reals, pairs: Sequence[Integers], ohms: Complexes
    ) -> None:
        self.kind, self.size, self._antenna, self._basis = kind, len(ohms), antenna, basis
        self._pairs, self._ohms = pairs, ohms * np.where(pairs[0] == pairs[1], 0.5**0.5, 1.0)

    def slopes(self, waves: Sequence[Waves], networks: Networks) -> Complexes:
        own, (j, k) = waves[self._antenna], self._pairs
        u, i = self._basis @ own.adjoint.T, self._basis @ own.currents.T
        slopes: Complexes = (u[j] * i[k] + u[k] * i[j]).T * -self._ohms
        return slopes

    def add(self, networks: Networks, step: Reals) -> None:
        half = np.zeros((len(self._basis),) * 2, dtype=np.complex128)
        np.add.at(half, tuple(self._pairs), step * self._ohms)
        model = networks.models[self._antenna]
        z = model.z + self._basis.T @ (half + half.T) @ self._basis
        networks.models[self._antenna] = replace(model, z=z)


class _Patterns(Change):
    """Each of the first `rows` modes takes up some of each current that radiates."""

    kind = "patterns"

    def __init__(self, antenna: int, model: PatternModel, rows: int) -> None:
        self._antenna, self._rows = antenna, rows
        self._basis = _PATTERN * np.sqrt(4 * SOURCE_OHM) * radiating(model)
        self.size = 2 * rows * len(self._basis)

    def slopes(self, waves: Sequence[Waves], networks: Networks) -> Complexes:
        own = waves[self._antenna]
        return of_products(own.channel[:, : self._rows], own.currents @ self._basis.T)

    def add(self, networks: Networks, step: Reals) -> None:
        model = networks.models[self._antenna]
        modes = model.modes.copy()
        modes[: self._rows] += _complex(step).reshape(self._rows, -1) @ self._basis
        networks.models[self._antenna] = replace(model, modes=modes)


def own_changes(link: Link, detail: Detail, cable_modes: int) -> Iterator[Change]:
    """What `detail` frees of each pixel antenna, but for its last `cable_modes` modes."""
    for antenna, model in enumerate((*link.tx, *link.rx)):
        if not model.switch_count:
            continue
        ports, pairs = np.eye(len(model.z), dtype=np.complex128), np.triu_indices(len(model.z))
        inductive, capacitive = reactances(model)
        if detail == "build":
            yield BuildChange(antenna, model)
            # What is left of the loads' common values, once they have been fitted on their own.
            common = 0.15 * np.outer(SHIFT_UNITS * [1, 1j, 1, 1j], ports[1:].sum(axis=0))
            yield PortChange(None, antenna, common[:2], common[2:])
        elif detail == "ports":
            series = np.vstack([_PORT_OHM[0] * ports, 1j * _PORT_OHM[1] * ports])
            yield PortChange("series", antenna, series, ports[:0])
            yield PortChange("across", antenna, ports[:0], 1j * _PORT_SIEMENS * ports)
            shared = np.abs(capacitive[pairs]) / (np.abs(capacitive).max() + 1e-9)
            near = shared > _LEAST_SHARED
            shares = 1j * _CAPACITANCE * shared[near]
            yield _Entries("near", antenna, _root(capacitive), [p[near] for p in pairs], shares)
            basis = radiating(model)
            twice = [np.tile(p, 2) for p in np.triu_indices(len(basis))]
            shares = _RADIATION * np.repeat([1, 1j], len(twice[0]) // 2)
            yield _Entries("radiation", antenna, basis, twice, shares)
            yield _Patterns(antenna, model, model.n_eff - cable_modes)
        elif detail == "network":
            shares = np.full(len(pairs[0]), 1j * _REACTANCE)
            yield _Entries("reactance", antenna, _root(inductive + capacitive), pairs, shares)


def radiating(model: PatternModel) -> Reals:
    """F such that F^T F is the resistance of the currents that radiate."""
    values, vectors = np.linalg.eigh((model.z.real + model.z.real.T) / 2)
    kept = np.flatnonzero(values >= _LEAST_RADIATING * values[-1])[-_MOST_RADIATING:]
    return np.asarray((vectors[:, kept] * np.sqrt(np.abs(values[kept]))).T, dtype=np.float64)


def _root(matrix: Reals) -> Reals:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.abs(values))) @ vectors.T, dtype=np.float64)


def of_products(left: Complexes, right: Complexes) -> Complexes:
    """The slopes of left^T A right along the real parts of A, and then the imaginary ones."""
    products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    return np.hstack([products, 1j * products])


def _complex(step: Reals) -> Complexes:
    real, imaginary = np.split(step, 2)
    return np.asarray(real + 1j * imaginary, dtype=np.complex128)
