"""Neighbouring pixel antennas as one network, in which each coder changes every pattern."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from models.arrays import Complexes, Integers, ReadOnlyArrays, read_only
from models.loads import Load
from models.pattern import SOURCE_OHM, PatternModel


@dataclass(frozen=True, eq=False)
class AntennaArray(ReadOnlyArrays):
    """`z` and `modes` are as in `PatternModel`, in one basis for the whole array.

    Each member has its feed and then its `switch_counts` ports, behind those of the last member.
    Every feed ends in 50 ohm. Below, `impedances` are those across each member's pixel ports.
    """

    z: Complexes
    modes: Complexes
    loads: tuple[Load, ...]
    switch_counts: tuple[int, ...]

    @cached_property
    def feeds(self) -> Integers:
        return read_only(np.array([0, *accumulate(count + 1 for count in self.switch_counts[:-1])]))

    def vectors(self, impedances: Sequence[Complexes]) -> Complexes:
        """w when each feed in turn is driven; shape (members, N_eff)."""
        sources = np.eye(len(self.z))[:, self.feeds]
        currents = np.linalg.solve(self.z + np.diag(_terminations(impedances)), sources)
        vectors: Complexes = (self.modes @ currents).T
        return vectors

    def without(self, held: Mapping[int, Complexes]) -> "AntennaArray":
        """The other members, while those in `held` keep these impedances and only scatter."""
        if not held:
            return self
        left = [member for member in range(len(self.loads)) if member not in held]
        kept, ended = self._ports(left), self._ports(list(held))
        loaded = self.z[np.ix_(ended, ended)] + np.diag(_terminations(list(held.values())))
        follow = -np.linalg.solve(loaded, self.z[np.ix_(ended, kept)])
        return AntennaArray(
            self.z[np.ix_(kept, kept)] + self.z[np.ix_(kept, ended)] @ follow,
            self.modes[:, kept] + self.modes[:, ended] @ follow,
            tuple(self.loads[member] for member in left),
            tuple(self.switch_counts[member] for member in left),
        )

    def member(self, member: int, impedances: Sequence[Complexes]) -> PatternModel:
        """One antenna, among neighbours that keep their `impedances`."""
        alone = self.without({k: z for k, z in enumerate(impedances) if k != member})
        return PatternModel(alone.z, alone.modes, self.loads[member])

    def lit(self, member: int, impedances: Sequence[Complexes], wave: Complexes) -> PatternModel:
        """A model whose w is `vectors` @ `wave`, for each coder of one member.

        The transposed network has the wave as its one source and the feeds as its outputs. So a
        search for one antenna's coder also sees what that coder does to the neighbours.
        """
        free = self._ports([member])[1:]
        ended = np.setdiff1d(np.arange(len(self.z)), free)
        # Port 0 of the model carries no load's current, only the source's 1 / 50 A.
        columns = np.column_stack([-SOURCE_OHM * (wave @ self.modes), self.z.T[:, free]])
        loaded = self.z.T[np.ix_(ended, ended)] + np.diag(_terminations(impedances)[ended])
        follow = -np.linalg.solve(loaded, columns[ended])
        z = np.zeros((len(free) + 1, len(free) + 1), dtype=np.complex128)
        z[1:] = columns[free] + self.z.T[np.ix_(free, ended)] @ follow
        outputs = follow[np.searchsorted(ended, self.feeds)].astype(np.complex128)
        return PatternModel(z, outputs, self.loads[member])

    def _ports(self, members: Sequence[int]) -> Integers:
        return np.concatenate(
            [self.feeds[k] + np.arange(self.switch_counts[k] + 1) for k in members]
        )


def _terminations(impedances: Sequence[Complexes]) -> Complexes:
    return np.concatenate([part for z in impedances for part in ([SOURCE_OHM + 0j], z)])
