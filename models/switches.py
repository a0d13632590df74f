"""RF switches, the load of two states: 0 is closed and 1 is open."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from models.arrays import Bits, Complexes
from models.coder import to_bits, to_coder
from models.loads import Load, LoadKind

OPEN_CIRCUIT_OHM = 1e9j


@dataclass(frozen=True, eq=False)
class Switches(Load):
    """Closed and open impedance in ohm: one value for all, or shape (Q,). Ideal by default.

    A stuck switch has the same value in both.
    """

    z_on: complex | Complexes = 0j
    z_off: complex | Complexes = OPEN_CIRCUIT_OHM
    kind: ClassVar[LoadKind] = "switch"

    @property
    def state_count(self) -> int:
        return 2

    @property
    def parked(self) -> int:
        return 1

    def controls(self, coder: str, ports: int) -> Bits:
        return to_bits(coder, ports)

    def coder(self, states: Bits) -> str:
        return to_coder(states)

    def loads(self, states: Bits) -> Complexes:
        return np.where(states == 0, self.z_on, self.z_off).astype(np.complex128)

    def others(self, states: Bits, rng: np.random.Generator) -> Bits:
        return states ^ np.uint8(1)

    @property
    def _rows(self) -> Complexes:
        return np.array(np.broadcast_arrays(self.z_on, self.z_off), np.complex128).reshape(2, -1)


IDEAL_SWITCHES = Switches()
