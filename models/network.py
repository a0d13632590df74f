"""Antennas as a network of ports, and its plain solver. The fast one is `models.scattering`.

Every feed ends in a source of 50 ohm, and every other port in a load. With those on the diagonal of
Z_L, source voltages v drive the currents i = (Z + Z_L)^-1 v, and the pattern is w = modes i.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Complexes, Integers, ReadOnlyArrays, States
from models.loads import Load
from models.switches import IDEAL_SWITCHES

SOURCE_OHM = 50.0  # the standard impedance of RF sources and cables

Pattern = Literal["realized", "normalized"]


def loaded_currents(z: Complexes, impedances: Complexes, volts: Complexes) -> Complexes:
    """(Z + Z_L)^-1 `volts`, for the diagonals `impedances` (..., P) and `volts` (P, K)."""
    batch, ports = impedances.shape[:-1], np.arange(len(z))
    loaded = np.empty((*batch, *z.shape), dtype=np.complex128)
    loaded[...] = z
    loaded[..., ports, ports] += impedances
    return np.asarray(np.linalg.solve(loaded, np.broadcast_to(volts, (*batch, *volts.shape))))


@dataclass(frozen=True, eq=False, init=False)
class Network(ReadOnlyArrays):
    """One antenna with its loads, as a link sees it, or several that are coupled.

    Antenna k has its feed at port `feeds[k]`, and `loads[k]` on the ports up to the next feed. Its
    coder changes its neighbours' patterns too. What takes one coder is for one antenna alone.

    `modes` is c U^H E_oc, shape (N_eff, ports). The pattern coder w is that of a source of 1 V when
    `realized`, so that |w|^2 is the mean realized gain. When `normalized`, as in the paper, it has
    norm 1 and the phase of the feed's current.

    `harmonics` are the ports' patterns over the sphere, if they are known and a neighbour's
    coupling may be asked for: see `models.spherical_waves`. They play no part in equality.
    """

    z: Complexes
    modes: Complexes
    loads: tuple[Load, ...]
    pattern: Pattern
    harmonics: Complexes | None
    feeds: Integers

    def __init__(
        self,
        z: Complexes,
        modes: Complexes,
        loads: Load | Sequence[Load] = IDEAL_SWITCHES,
        pattern: Pattern = "realized",
        harmonics: Complexes | None = None,
        feeds: Integers | Sequence[int] = (0,),
        *,
        switches: Load | None = None,
    ) -> None:
        """`switches` is the released name of one antenna's load, which stored runs have too."""
        loads = switches or loads
        each = tuple(loads) if isinstance(loads, Sequence) else (loads,)
        given = {"z": z, "modes": modes, "pattern": pattern, "harmonics": harmonics}
        self.__setstate__(given | {"loads": each, "feeds": np.array(feeds)})

    @staticmethod
    def array(
        z: Complexes, modes: Complexes, loads: Sequence[Load], switch_counts: Sequence[int]
    ) -> "Network":
        """Of antennas with so many loaded ports each."""
        feeds = np.cumsum([0, *(count + 1 for count in switch_counts[:-1])])
        return Network(z, modes, loads, feeds=feeds)

    @property
    def load(self) -> Load:
        return self.loads[0]

    @property
    def switches(self) -> Load:
        """The released name of `load`."""
        return self.load

    @property
    def switch_count(self) -> int:
        """The ports that are no feed."""
        return len(self.z) - len(self.loads)

    @property
    def n_eff(self) -> int:
        return len(self.modes)

    def ports(self, antenna: int) -> Integers:
        """One antenna's, its feed first."""
        edges = [*self.feeds, len(self.z)]
        return np.arange(edges[antenna], edges[antenna + 1])

    def __eq__(self, other: object) -> bool:
        """Networks with the same numbers are equal, so that work on one can be shared."""
        return isinstance(other, Network) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> bytes:
        tables = [load.table(len(self.ports(k)) - 1) for k, load in enumerate(self.loads)]
        arrays = (np.asarray(a, np.complex128) for a in (self.z, self.modes, self.feeds, *tables))
        controls = [(d.kind, d.coder(np.arange(d.state_count, dtype=np.uint8))) for d in self.loads]
        words = repr((self.pattern, controls)).encode()
        return hashlib.sha256(b"".join(a.tobytes() for a in arrays) + words).digest()

    def with_load(self, load: Load) -> "Network":
        return replace(self, loads=(load,))

    def through(self, inward: Complexes, z: Complexes) -> "Network":
        """Seen from other ports, whose currents `inward` takes to the present ports'."""
        harmonics = None if self.harmonics is None else self.harmonics @ inward
        return replace(self, z=z, modes=self.modes @ inward, harmonics=harmonics)

    def states(self, coder: str) -> States:
        return self.load.states(coder, self.switch_count)

    def impedances(self, coder: str) -> Complexes:
        return self.load.impedances(coder, self.switch_count)

    def coder(self, states: States) -> str:
        return self.load.coder(states)

    def canonical(self, coder: str) -> str:
        """A user's coder as we would write it, if this antenna can take it."""
        return self.load.canonical(coder, self.switch_count)

    @property
    def parked_coder(self) -> str:
        return self.load.parked_coder(self.switch_count)

    def random_states(self, rng: np.random.Generator, *batch: int) -> States:
        """Uniformly random, of shape (*batch, Q)."""
        shape = (*batch, self.switch_count)
        return rng.integers(0, self.load.state_count, shape, dtype=np.uint8)

    def vector(self, coder: str) -> Complexes:
        """w for one coder, shape (N_eff,)."""
        return self.vectors_for_loads(self.impedances(coder))

    def vectors(self, states: States) -> Complexes:
        """w for states of shape (..., Q); shape (..., N_eff)."""
        return self.vectors_for_loads(self.load.loads(states))

    def vectors_for_loads(self, impedances: Complexes) -> Complexes:
        """w for any load impedances of shape (..., Q), in ohm."""
        return self.feed_vectors([impedances])[..., 0, :]

    def feed_vectors(self, impedances: Sequence[Complexes]) -> Complexes:
        """w when each feed in turn is driven; shape (..., feeds, N_eff)."""
        currents = self.currents(impedances)
        vectors: Complexes = currents @ self.modes.T
        if self.pattern == "normalized":
            vectors /= currents[..., range(len(self.feeds)), self.feeds][..., None]
            vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
        return vectors

    def currents(self, impedances: Sequence[Complexes]) -> Complexes:
        """In ampere for 1 V at each feed in turn; shape (..., feeds, ports).

        `impedances` holds those of each antenna's loads, of shape (..., Q).
        """
        sources = (np.arange(len(self.z))[:, None] == self.feeds).astype(np.complex128)
        return loaded_currents(self.z, _terminations(impedances), sources).swapaxes(-1, -2)

    def without(self, held: Mapping[int, Complexes]) -> "Network":
        """The other antennas, while those in `held` keep these impedances and only scatter."""
        if not held:
            return self
        left = [k for k in range(len(self.loads)) if k not in held]
        kept, ended = (np.concatenate([self.ports(k) for k in some]) for some in (left, held))
        z, ends = self.z, _terminations(list(held.values()))
        follow = -loaded_currents(z[np.ix_(ended, ended)], ends, z[np.ix_(ended, kept)])
        return Network(
            z[np.ix_(kept, kept)] + z[np.ix_(kept, ended)] @ follow,
            self.modes[:, kept] + self.modes[:, ended] @ follow,
            [self.loads[k] for k in left],
            feeds=np.searchsorted(kept, self.feeds[left]),
        )

    def member(self, member: int, impedances: Sequence[Complexes]) -> "Network":
        """One antenna, among neighbours that keep their `impedances`."""
        return self.without({k: z for k, z in enumerate(impedances) if k != member})

    def receiving(self, member: int, impedances: Sequence[Complexes], wave: Complexes) -> "Network":
        """One antenna whose w is `feed_vectors` @ `wave`: what each feed receives of that wave.

        The transposed network has the wave as its one source and the feeds as its outputs. So a
        search for one antenna's coder also sees what that coder does to the neighbours.
        """
        free, transposed = self.ports(member)[1:], self.z.T
        ended = np.setdiff1d(np.arange(len(self.z)), free)
        # Port 0 of the result carries no load's current, only the source's 1 / 50 A.
        columns = np.column_stack([-SOURCE_OHM * (wave @ self.modes), transposed[:, free]])
        ends = _terminations(impedances)[ended]
        follow = -loaded_currents(transposed[np.ix_(ended, ended)], ends, columns[ended])
        z = np.zeros((len(free) + 1, len(free) + 1), dtype=np.complex128)
        z[1:] = columns[free] + transposed[np.ix_(free, ended)] @ follow
        return Network(z, follow[np.searchsorted(ended, self.feeds)], self.loads[member])


def _terminations(impedances: Sequence[Complexes]) -> Complexes:
    """The diagonal of Z_L."""
    source = np.full((*impedances[0].shape[:-1], 1), SOURCE_OHM + 0j)
    return np.concatenate([part for z in impedances for part in (source, z)], axis=-1)


def fixed_antenna() -> Network:
    """An ordinary matched antenna: no switches, the empty coder, and w = [1]."""
    return Network(np.array([[SOURCE_OHM + 0j]]), np.array([[2 * SOURCE_OHM + 0j]]))
