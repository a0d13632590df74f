"""The loads of the paper's continuous coding: plain reactances, with any limits and loss."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Reals
from models.loads import MAX_STATES, BiasLoad
from models.network import Network
from models.passivity import passive
from models.scattering import REFERENCE_OHM
from models.switches import OPEN_CIRCUIT_OHM

OPEN_OHM = OPEN_CIRCUIT_OHM.imag
# The share of a solver's error that is added as loss, so that a search cannot lean on the error.
# More would steer the search away from real resonances too.
_EXTRA_LOSS_SHARE = 0.2


@dataclass(frozen=True)
class Reactances:
    """The range of each load's reactance, and the resistance in series with it."""

    min_ohm: float = -math.inf
    max_ohm: float = math.inf
    loss_ohm: float = 0.0

    def clip(self, reactances: Reals) -> Reals:
        return np.clip(reactances, max(self.min_ohm, -OPEN_OHM), min(self.max_ohm, OPEN_OHM))

    def load(self) -> BiasLoad:
        """A varactor whose control is its reactance in ohm, in even steps of its reflection."""
        limits = self.clip(np.array([-OPEN_OHM, OPEN_OHM]))
        lowest, highest = np.arctan(limits / REFERENCE_OHM)
        angles = np.linspace(lowest, highest, MAX_STATES)
        grid = np.r_[limits[0], REFERENCE_OHM * np.tan(angles[1:-1]), limits[1]]
        # To the digits of a coder, so that none is written past a limit.
        grid = np.unique([float(f"{ohm:.10g}") for ohm in grid])
        return BiasLoad(grid, self.loss_ohm + 1j * grid)

    def guarded(self, model: Network) -> Network:
        """The antenna to search, which has no gain from nothing.

        A solver's Z is slightly active, and lossless reactances could tune it into an oscillator.
        """
        excess_ohm = -np.linalg.eigvalsh(model.z + model.z.conj().T)[0] / 2 - self.loss_ohm
        if model.pattern == "normalized" or excess_ohm <= 0:
            return model
        loss = np.diag([0.0] + [_EXTRA_LOSS_SHARE * excess_ohm] * model.switch_count)
        return replace(model, z=passive(model.z) + loss)
