"""From a coder to the antenna's vector in beamspace, by a dense solve of the port network."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Complexes, ReadOnlyArrays, States
from models.loads import BiasLoad, Load
from models.setting import coder_text
from models.switches import IDEAL_SWITCHES

SOURCE_OHM = 50.0  # the standard impedance of RF sources and cables

Pattern = Literal["realized", "normalized"]


def port_currents(z: Complexes, loads: Complexes) -> Complexes:
    """i = [1; -(Z_PP + Z_L)^-1 z_PA] for loads of shape (..., Q); shape (..., Q + 1), in ampere."""
    batch, count = loads.shape[:-1], loads.shape[-1]
    loaded = np.broadcast_to(z[1:, 1:], (*batch, count, count)).copy()
    loaded[..., np.arange(count), np.arange(count)] += loads
    currents = np.ones((*batch, count + 1), dtype=np.complex128)
    currents[..., 1:] = -np.linalg.solve(loaded, z[1:, :1])[..., 0]
    return currents


@dataclass(frozen=True, eq=False)
class PatternModel(ReadOnlyArrays):
    """One antenna with its loads, `switches`, as a link sees it.

    `modes` is c U^H E_oc, shape (N_eff, Q + 1). With a = modes @ i, the pattern coder w is
    a / (z_in + 50) when `realized`, so that |w|^2 is the mean realized gain, and a / |a| when
    `normalized`, as in the paper.

    `harmonics` are the ports' patterns over the sphere, if they are known and a neighbour's
    coupling may be asked for: see `models.spherical_waves`. They play no part in equality.
    """

    z: Complexes
    modes: Complexes
    switches: Load = IDEAL_SWITCHES
    pattern: Pattern = "realized"
    harmonics: Complexes | None = None

    @property
    def switch_count(self) -> int:
        return int(self.z.shape[0]) - 1

    @property
    def n_eff(self) -> int:
        return int(self.modes.shape[0])

    def __eq__(self, other: object) -> bool:
        """Models with the same numbers are equal, so that work on one can be shared."""
        return isinstance(other, PatternModel) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> bytes:
        load = self.switches
        controls = load.biases_v if isinstance(load, BiasLoad) else load.kind == "states"
        states = load.table(self.switch_count), controls
        arrays = (np.asarray(array, dtype=np.complex128) for array in (self.z, self.modes, *states))
        return hashlib.sha256(
            b"".join(a.tobytes() for a in arrays) + self.pattern.encode()
        ).digest()

    def through(self, inward: Complexes, z: Complexes) -> "PatternModel":
        """Seen from other ports, whose currents `inward` takes to the present ports'."""
        harmonics = None if self.harmonics is None else self.harmonics @ inward
        return replace(self, z=z, modes=self.modes @ inward, harmonics=harmonics)

    def vector(self, coder: str) -> Complexes:
        """w for one coder, shape (N_eff,)."""
        return self.vectors_for_loads(self.switches.impedances(coder, self.switch_count))

    def states(self, coder: str) -> States:
        return self.switches.states(coder, self.switch_count)

    def coder(self, states: States) -> str:
        return self.switches.coder(states)

    def canonical(self, coder: str) -> str:
        """A user's coder as we would write it, if this antenna can take it."""
        controls = self.switches.controls(coder, self.switch_count)
        return coder if self.switches.kind == "switch" else coder_text(controls.tolist())

    @property
    def parked_coder(self) -> str:
        return self.switches.parked_coder(self.switch_count)

    def random_states(self, rng: np.random.Generator, *batch: int) -> States:
        """Uniformly random, of shape (*batch, Q)."""
        shape = (*batch, self.switch_count)
        return rng.integers(0, self.switches.state_count, shape, dtype=np.uint8)

    def vectors(self, states: States) -> Complexes:
        """w for states of shape (..., Q); shape (..., N_eff)."""
        return self.vectors_for_loads(self.switches.loads(states))

    def vectors_for_loads(self, loads: Complexes) -> Complexes:
        """w for any load impedances of shape (..., Q), in ohm."""
        currents = port_currents(self.z, loads)
        if self.pattern == "realized":
            scale = (currents @ self.z[0] + SOURCE_OHM)[..., None]
        else:
            scale = np.linalg.norm(currents @ self.modes.T, axis=-1, keepdims=True)
        vectors: Complexes = currents @ self.modes.T / scale
        return vectors


def fixed_antenna() -> PatternModel:
    """An ordinary matched antenna: no switches, the empty coder, and w = [1]."""
    return PatternModel(np.array([[SOURCE_OHM + 0j]]), np.array([[2 * SOURCE_OHM + 0j]]))
