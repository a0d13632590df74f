"""The impedances that RF switches put across an antenna's pixel ports."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Bits, Complexes

OPEN_CIRCUIT_OHM = 1e9j


@dataclass(frozen=True, eq=False)
class Switches:
    """Closed and open impedance in ohm: one value for all, or shape (Q,). Ideal by default.

    A stuck switch has the same value in both.
    """

    z_on: complex | Complexes = 0j
    z_off: complex | Complexes = OPEN_CIRCUIT_OHM

    def loads(self, bits: Bits) -> Complexes:
        """The diagonal of Z_L for coders of shape (..., Q)."""
        return np.where(bits == 0, self.z_on, self.z_off).astype(np.complex128)


IDEAL_SWITCHES = Switches()
