"""The true antennas at one end of a simulated bench, with every mode that they radiate."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from drivers.wiring import Pin
from models.antenna import Antenna
from models.arrays import Complexes
from models.network import Network, fixed_antenna
from sims.blueprint import Blueprint
from sims.builds import true_networks
from sims.cables import with_cables
from sims.modes import fixed_basis, turned
from sims.parts import Controls, WiredLoads
from sims.scenario import Side


class Radiator:
    """One antenna, or the neighbours that are one network, and their cables.

    `antenna` is None for a fixed one. The modes of `array` are `antenna_modes`, then the cables'.
    `models` has each member as it is while the others are parked.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        solved: Antenna | None,
        wired: Mapping[int, WiredLoads],
        frequency_hz: float,
        turns: bool,
    ) -> None:
        self.members, self._wired, self.antenna = tuple(wired), tuple(wired.values()), solved
        z, modes, environment = fixed_antenna().z, fixed_antenna().modes, blueprint.environment
        if solved is not None:
            self.antenna = true = turned(solved.at(frequency_hz), blueprint.turn_deg * turns)
            basis = fixed_basis(solved, environment, blueprint.reference_frequency_hz, turns)
            z, modes = true.passive_z, true.modes_in(basis, environment)
        loads, counts = zip(*((one.load, one.ports) for one in self._wired), strict=True)
        members = [(one.load, one.ports, one.cable_draws()) for one in self._wired]
        cabled = with_cables(blueprint.scenario.cables, z, modes, members)
        self.antenna_modes, self.array = modes, Network.array(*cabled, loads, counts)
        self._parked = [one.parked() for one in self._wired]
        self.models = [self.array.member(k, self._parked) for k in range(len(wired))]
        self._solve = lru_cache(maxsize=4)(self._vectors_of)

    def vectors(
        self, levels: Mapping[str, int], biases_v: Mapping[Pin, float]
    ) -> Sequence[Complexes]:
        """Each member's w, for each board's pin levels and the voltage across each varactor."""
        return self._solve(*(one.controls(levels, biases_v) for one in self._wired))

    def among(self, active: Sequence[int]) -> Network:
        """The array of those members that are `active`, with the rest parked."""
        pairs = enumerate(self.members)
        return self.array.without({k: self._parked[k] for k, m in pairs if m not in active})

    def _vectors_of(self, *controls: Controls) -> Sequence[Complexes]:
        impedances = [one.impedances(c) for one, c in zip(self._wired, controls, strict=True)]
        if len(impedances) == 1:
            return [self.models[0].vectors_for_loads(impedances[0])]
        return list(self.array.feed_vectors(impedances))


class Antennas:
    """All of one end. `wired` and `models` are in the order of the bench file's tables."""

    def __init__(self, blueprint: Blueprint, seed: int, side: Side, frequency_hz: float) -> None:
        self.wired = [
            WiredLoads(blueprint, seed, end, 2 * index + (side == "rx"), frequency_hz)
            for index, end in enumerate(blueprint.ends(side))
        ]
        self.radiators = [
            Radiator(
                blueprint,
                solved,
                {member: self.wired[member] for member in members},
                frequency_hz,
                blueprint.scenario.turntable == f"{side}{members[0]}",
            )
            for members, solved in true_networks(blueprint, seed, side)
        ]
        # For each antenna, its radiator's number and its place among that one's members.
        places = {m: (n, k) for n, r in enumerate(self.radiators) for k, m in enumerate(r.members)}
        self._places = [places[member] for member in range(len(self.wired))]
        self.models: tuple[Network, ...] = tuple(
            self.radiators[n].models[k] for n, k in self._places
        )
        self.mode_counts = [len(radiator.array.modes) for radiator in self.radiators]
        # The members of an array share its modes, so a link's channel repeats them for each.
        own = np.split(np.arange(sum(self.mode_counts)), np.cumsum(self.mode_counts)[:-1])
        self.link_modes = np.concatenate([own[n] for n, _ in self._places])

    def vectors(self, levels: Mapping[str, int], biases_v: Mapping[Pin, float]) -> list[Complexes]:
        solved = [radiator.vectors(levels, biases_v) for radiator in self.radiators]
        return [solved[n][k] for n, k in self._places]

    def arrays(self, active: Sequence[int], first: int) -> dict[tuple[int, ...], Network]:
        """Where several `active` antennas are coupled, by their places in it, from `first` on."""
        found = {}
        for radiator in self.radiators:
            places = tuple(first + active.index(m) for m in radiator.members if m in active)
            if len(places) > 1:
                found[places] = radiator.among(active)
        return found
