"""RF switches, the load of two states: 0 is closed and 1 is open."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from models.arrays import Bits, Complexes, Reals
from models.coder import to_bits, to_coder
from models.loads import Load, LoadKind, LoadWords

OPEN_CIRCUIT_OHM = 1e9j


@dataclass(frozen=True, eq=False)
class Switches(Load):
    """Closed and open impedance in ohm: one value for all, or shape (Q,). Ideal by default.

    A stuck switch has the same value in both.
    """

    z_on: complex | Complexes = 0j
    z_off: complex | Complexes = OPEN_CIRCUIT_OHM
    kind: ClassVar[LoadKind] = "switch"
    words: ClassVar = LoadWords("switch", "switches", "switch board", "pin", "bit", "", "coder")
    on_off: ClassVar[bool] = True

    def with_table(self, z: Complexes) -> "Switches":
        return Switches(z[0], z[1])

    @property
    def description(self) -> str:
        return "on/off switches"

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

    def canonical(self, coder: str, ports: int) -> str:
        return to_coder(to_bits(coder, ports))

    def cell(self, coder: str, ports: int) -> str:
        return f"b{coder}" if coder else ""

    def results(self, coder: str, ports: int) -> dict[str, list[float]]:
        return {}

    def control_text(self, value: float) -> str:
        return "open" if value else "closed"

    def loads(self, states: Bits) -> Complexes:
        return np.where(states == 0, self.z_on, self.z_off).astype(np.complex128)

    def others(self, states: Bits, rng: np.random.Generator) -> Bits:
        return states ^ np.uint8(1)

    def distances(self, first: Bits, second: Bits) -> Reals:
        """By one product of matrices, which is many times as fast."""
        return np.asarray((1 - (2.0 * first - 1) @ (2.0 * second.T - 1) / first.shape[1]) / 2)

    @property
    def _rows(self) -> Complexes:
        return np.array(np.broadcast_arrays(self.z_on, self.z_off), np.complex128).reshape(2, -1)


IDEAL_SWITCHES = Switches()
