"""A varactor's impedance against its reverse bias, and the grid of biases that searches use.

Every bench file's reader imports this module, `hil safe` too, so SciPy and numba are imported late.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from models.arrays import Complexes, ReadOnlyArrays, Reals
from models.loads import BIAS_DECIMALS, MAX_STATES, BiasLoad

# The share of the grid that is spread evenly over the biases, so that a flat part of the curve,
# which a real diode may not share, still has states.
_EVEN_SHARE = 0.1
_SAMPLES = 4001


@dataclass(frozen=True, eq=False)
class Junction(ReadOnlyArrays):
    """SPICE's depletion law: C = `zero_bias_f` / (1 + V / `potential_v`)^`grading`.

    The three are SPICE's CJO, VJ and M. Each may be an array with a value for each port.
    """

    zero_bias_f: float | Reals
    potential_v: float | Reals
    grading: float | Reals

    def __call__(self, biases_v: Reals) -> Reals:
        # The law has a pole under forward bias, where a diode conducts and it no longer holds.
        depletion = np.maximum(1 + biases_v / self.potential_v, 0.5)
        return np.asarray(self.zero_bias_f / depletion**self.grading)


@dataclass(frozen=True, eq=False)
class Varactor(ReadOnlyArrays):
    """Z = j w L + 1 / (j w C_p + 1 / (R_s + 1 / (j w C(V)))).

    `capacitance` gives farads for biases in volts. Each other value may be one for each port.
    """

    capacitance: Callable[[Reals], Reals]
    series_ohm: float | Reals = 0.0
    package_h: float | Reals = 0.0
    package_f: float | Reals = 0.0

    def impedance(self, biases_v: Reals, frequency_hz: float) -> Complexes:
        omega = 2 * np.pi * frequency_hz
        diode = self.series_ohm + 1 / (1j * omega * self.capacitance(biases_v))
        z = 1j * omega * self.package_h + 1 / (1j * omega * self.package_f + 1 / diode)
        return np.asarray(z, dtype=np.complex128)


def capacitance_curve(biases_v: Reals, farads: Reals) -> Callable[[Reals], Reals]:
    """Through measured points, with no overshoot between them, and level beyond them."""
    curve = scipy.interpolate.PchipInterpolator(biases_v, np.log(farads))
    return lambda at_v: np.exp(curve(np.clip(at_v, biases_v[0], biases_v[-1])))


def impedance_curve(biases_v: Reals, z: Complexes) -> Callable[[Reals], Complexes]:
    """As `capacitance_curve`, for measured impedances."""
    curve = scipy.interpolate.PchipInterpolator(biases_v, np.column_stack([z.real, z.imag]))
    return lambda at_v: curve(np.clip(at_v, biases_v[0], biases_v[-1])) @ np.array([1, 1j])


def bias_load(
    impedance: Callable[[Reals], Complexes], lowest_v: float, highest_v: float
) -> BiasLoad:
    """A grid in about even steps of the reflection coefficient, which the antenna responds to."""
    from models.scattering import reflection

    fine_v = np.linspace(lowest_v, highest_v, _SAMPLES)
    steps = np.abs(np.diff(reflection(impedance(fine_v))))
    arc = np.concatenate([[0.0], np.cumsum(steps + _EVEN_SHARE * steps.mean() + 1e-12)])
    grid_v = np.interp(np.linspace(0, arc[-1], MAX_STATES), arc, fine_v).round(BIAS_DECIMALS)
    grid_v = np.unique(np.r_[lowest_v, np.clip(grid_v[1:-1], lowest_v, highest_v), highest_v])
    return BiasLoad(grid_v, impedance(grid_v))
