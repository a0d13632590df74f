"""What a calibration found about one antenna's switches, and how a model takes it on."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibration.antenna.build import Build
from models.arrays import Complexes, Reals
from models.pattern import PatternModel

FaultKind = Literal["stuck closed", "stuck open", "dead", "inverted", "swapped"]


@dataclass(frozen=True)
class SwitchFault:
    """`switches` holds one switch, the two that are swapped, or all that are inverted."""

    kind: FaultKind
    switches: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class FittedSwitches:
    """Bit q of a coder drives switch `drives[q]`, with `z_zero[q]` for 0 and `z_one[q]` for 1.

    The faults are already worked into these three, so a model that takes them on steers around
    the faults. `z_on` and `z_off` are the values of a typical working switch. `measured` and
    `fitted` are the amplitudes of the readings that sounded this antenna. The values hold for the
    antenna with its `build` applied.
    """

    z_on: complex
    z_off: complex
    z_zero: Complexes
    z_one: Complexes
    drives: tuple[int, ...]
    faults: tuple[SwitchFault, ...]
    measured: Reals
    fitted: Reals
    build: Build | None = None

    @property
    def residual(self) -> float:
        """The rms error of the fitted amplitudes, as a share of the rms amplitude."""
        return float(np.linalg.norm(self.fitted - self.measured) / np.linalg.norm(self.measured))


def rewired(model: PatternModel, drives: tuple[int, ...]) -> PatternModel:
    """The antenna with its pixel ports in the order of the bits that drive them."""
    ports = np.array([0, *(switch + 1 for switch in drives)])
    return model.through(
        np.eye(len(ports), dtype=np.complex128)[:, ports], model.z[np.ix_(ports, ports)]
    )
