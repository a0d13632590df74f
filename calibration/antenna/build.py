"""Six numbers that describe much of how a built antenna differs from its drawing, and its cable."""

from dataclasses import astuple, dataclass, replace
from functools import lru_cache

import numpy as np

from models.arrays import Complexes, Reals
from models.network import SOURCE_OHM, Network

# The prior spread of each field of `Build`. Wider ones reach rougher builds, and let a short
# sweep mistake noise for one.
BUILD_UNITS = np.array([0.04, 0.01, 0.1, 3.0, 12.0, 3e-3])
# The amplitude at which a cable is taken to radiate until readings tell, over a matched antenna's.
CABLE_LEVEL = 0.15
CABLE_MODES = 2


@dataclass(frozen=True)
class Build:
    """`size`, `capacitance` and `resistance` are shares by which those exceed the drawing's.

    The capacitance is beyond what the size gives, as from another substrate or wire. The connector
    is in series with the feed, and then across it.
    """

    size: float = 0.0
    capacitance: float = 0.0
    resistance: float = 0.0
    series_resistance_ohm: float = 0.0
    series_reactance_ohm: float = 0.0
    shunt_susceptance_s: float = 0.0

    @staticmethod
    def of(units: Reals) -> "Build":
        return Build(*(units * BUILD_UNITS).tolist())

    @property
    def units(self) -> Reals:
        """In prior spreads."""
        units: Reals = np.array(astuple(self)) / BUILD_UNITS
        return units

    def applied(self, model: Network) -> Network:
        if not self.units.any():
            return model
        z = model.z + np.tensordot(astuple(self)[:5], build_slopes(model), 1)
        inward = shunt_currents(z, self.shunt_susceptance_s * np.eye(len(z))[0])
        return model.through(inward, z @ inward)


@lru_cache(maxsize=32)
def build_slopes(model: Network) -> Complexes:
    """The slope of Z along each of the first five fields of `Build`; shape (5, Q + 1, Q + 1).

    Growing raises every inductance and every capacitance, and so all reactances of both kinds.
    """
    inductive, capacitive = reactances(model)
    feed = np.diag(np.arange(len(model.z)) == 0)
    return np.array([1j * (inductive + capacitive), 1j * capacitive, model.z.real, feed, 1j * feed])


def reactances(model: Network) -> tuple[Reals, Reals]:
    """X split as the difference of two positive matrices, omega L and 1 / (omega C).

    Currents that go round loops charge nothing, so the positive eigenvalues of X are inductance
    alone. The other currents run in the same metal, and are given the median of those.
    """
    values, vectors = np.linalg.eigh((model.z.imag + model.z.imag.T) / 2)
    typical = float(np.median(values[values > 0])) if values.max() > 0 else 0.0
    inductive = np.maximum(values, typical)
    return (vectors * inductive) @ vectors.T, (vectors * (inductive - values)) @ vectors.T


def shunt_currents(z: Complexes, siemens: Reals) -> Complexes:
    """With a susceptance across each port: from the currents into those to the ones into `z`."""
    return np.asarray(np.linalg.inv(np.eye(len(z)) + 1j * siemens[:, None] * z))


def cable_modes(model: Network) -> Complexes:
    """Rows of `modes` whose w are 1, as for a leak, and the feed's voltage over a matched one's.

    A cable sees only the two waves at the feed, so these span all that it can radiate.
    """
    return np.array([model.z[0] + SOURCE_OHM * (np.arange(len(model.z)) == 0), 2 * model.z[0]])


def with_cable(model: Network, mixtures: Complexes | None = None) -> Network:
    """The model with rows of `mixtures` of `cable_modes` as further modes, or with each alone."""
    rows = CABLE_LEVEL * cable_modes(model) if mixtures is None else mixtures @ cable_modes(model)
    return replace(model, modes=np.vstack([model.modes, rows]))
