"""A link as a fit has it so far, and `Change`: a way in which the truth may differ from that."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from calibration.antenna.build import Build, shunt_currents
from calibration.antenna.links import remodelled, with_models
from calibration.antenna.observations import Observations, Solution, Waves, solve_link
from calibration.antenna.port_loads import PortLoads
from models.arrays import Complexes, Reals
from models.link import Link
from models.network import SOURCE_OHM, Network
from models.passivity import passive

# Every current keeps this share of the resistance that the given model has for it. The patterns
# stay near that model's, so this bounds the efficiency. A higher share bounds it more tightly, and
# a lower one follows antennas that are smaller than drawn.
_LEAST_RESISTANCE = 0.7
# The share of that which is left beside neighbours, whose currents can cancel each other's field.
_LEAST_COUPLED = 0.05


@dataclass(eq=False)
class Estimate:
    """Changes are added to a `copy`. The mappings are by pixel antenna, transmit ones first.

    `models` have the `given` link's order of ports, and their `builds` but not their `loads`.
    `floors` are their least resistance matrices. `ratios` are those of `coupling.py`.
    """

    given: Link
    models: dict[int, Network]
    loads: dict[int, PortLoads]
    floors: dict[int, Reals]
    mutual: Complexes | None
    builds: dict[int, Build] = field(default_factory=dict)
    ratios: dict[tuple[int, int], complex] = field(default_factory=dict)

    @staticmethod
    def of(link: Link) -> "Estimate":
        models = {a: model for a, model in enumerate(link.antennas) if model.switch_count}
        loads = {a: PortLoads.stated(model) for a, model in models.items()}
        floors = {a: _LEAST_RESISTANCE * passive(m.z).real for a, m in models.items()}
        return Estimate(link, models, loads, floors, link.mutual)

    def copy(self) -> "Estimate":
        return replace(self, **{k: copy.copy(v) for k, v in vars(self).items() if k != "given"})

    def networks(self) -> Link:
        """With the given loads."""
        return replace(with_models(self.given, lambda a, _: self.models[a]), mutual=self.mutual)

    def link(self) -> Link:
        return remodelled(self.networks(), lambda a, model: self.loads[a].applied(model))

    def solve(self, channel: Complexes, seen: Observations) -> Solution:
        source = np.full((len(seen), 1), SOURCE_OHM + 0j)
        ends = [
            np.hstack([source, self.loads[a].impedances(coders)]) if a in self.loads else source
            for a, coders in enumerate(seen.coders)
        ]
        return solve_link(self.networks(), ends, channel, seen)

    def add_impedance(self, antenna: int, ohm: Complexes) -> None:
        self.models[antenna] = replace(self.models[antenna], z=self.models[antenna].z + ohm)

    def add_susceptances(self, antenna: int, siemens: Reals) -> None:
        """One across each port."""
        model = self.models[antenna]
        inward = shunt_currents(model.z, siemens)
        self.floors[antenna] = (inward.conj().T @ self.floors[antenna] @ inward).real
        self.models[antenna] = model.through(inward, model.z @ inward)

    def make_passive(self) -> None:
        """Add what resistance each antenna lacks of its floor, and then the transmit array."""
        for antenna, model in self.models.items():
            self.models[antenna] = replace(
                model, z=passive(model.z, self.floors[antenna].astype(complex))
            )
        if self.mutual is None:
            return
        link = self.networks()
        # The array is reciprocal once the radios' gains are taken out of its coupling.
        gains = np.ones(len(self.mutual), dtype=np.complex128)
        for first, m in reversed(coupled_pairs(link)):
            gains[link.tx_ports[m]] = self.ratio((first, m))
        z = link.tx_array.z * np.outer(gains, 1 / gains)
        floors = block_diag(*(self.floors.get(m, np.zeros(1)) for m in range(len(link.tx))))
        lacking = passive(z, _LEAST_COUPLED * floors.astype(complex)) - (z + z.T) / 2
        for m in self.models.keys() & range(len(link.tx)):
            self.add_impedance(m, lacking[link.tx_ports[m], link.tx_ports[m]])
        self.mutual = self.mutual + (self.mutual != 0) * lacking * np.outer(1 / gains, gains)

    def ratio(self, pair: tuple[int, int]) -> complex:
        """As fitted, or else as the given coupling has it, which leaves its sign open."""
        if pair in self.ratios:
            return self.ratios[pair]
        assert self.mutual is not None
        a, b = (self.given.tx_ports[m] for m in pair)
        norm = np.linalg.norm(self.mutual[b, a]) ** 2
        return complex(
            np.sqrt(np.vdot(self.mutual[b, a].T, self.mutual[a, b]) / norm if norm else 1)
        )


def coupled_pairs(link: Link) -> list[tuple[int, int]]:
    """The pairs of transmit antennas whose coupling readings can show: those on one clock."""
    pixels = ([m for m in group if link.tx[m].switch_count] for group in link.coherent_groups)
    return [pair for group in pixels for pair in combinations(group, 2)]


class Change(ABC):
    """`size` real unknowns of unit prior spread, none of which goes below `lowest`.

    Changes of one `kind` share a factor on that spread. It is `learnt` from the readings, unless
    the kind has too few unknowns to learn it from.
    """

    kind: str
    learnt: bool = True
    size: int
    lowest: Reals | float = -np.inf

    def start(self, estimate: Estimate) -> Reals:
        """The unknowns as the estimate has them when they are freed."""
        return np.zeros(self.size)

    @abstractmethod
    def slopes(self, waves: Sequence[Waves], estimate: Estimate) -> Complexes:
        """Of each field; shape (fields, size)."""

    @abstractmethod
    def add(self, estimate: Estimate, step: Reals) -> None: ...
