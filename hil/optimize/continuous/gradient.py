"""DC power and its gradient against every load of a link, by the adjoint method.

With Y the inverse of Z plus its terminations, the currents are x = Y e_0 and dx = -Y dZ_L x. One
more back-substitution with the same LU factors therefore gives all Q derivatives of an antenna.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs

from hil.optimize.problem import Candidate, Problem
from models.arrays import Complexes, Reals
from models.network import SOURCE_OHM, Network

# The relative step of a central difference: curvature's error against rounding's.
_SLOPE_STEP = 1e-5


class LoadedAntenna:
    """An antenna with given loads, in ohm. `vector` is its w."""

    def __init__(self, model: Network, loads: Complexes) -> None:
        self._model = model
        matrix = np.array(model.z, dtype=np.complex128, order="F")
        diagonal = matrix.reshape(-1, order="F")[:: len(matrix) + 1]
        diagonal[0] += SOURCE_OHM
        diagonal[1:] += loads
        self._factors = zgetrf(matrix, overwrite_a=True)[:2]
        source = np.zeros(len(matrix), dtype=np.complex128)
        source[0] = 1
        self._currents: Complexes = zgetrs(*self._factors, source)[0]
        self.vector: Complexes = model.modes @ self._currents
        if model.pattern == "normalized":
            feed = self._currents[0]
            self._scale = abs(feed) / feed / np.sqrt(np.vdot(self.vector, self.vector).real)
            self.vector *= self._scale

    def gradient(self, pull: Complexes) -> Reals:
        """dF / dx for each load's reactance, where dF = Re(`pull`^T dw)."""
        if self._model.pattern == "realized":
            row = pull @ self._model.modes
        else:
            along = pull @ self.vector
            row = self._scale * (pull - along.real * self.vector.conj()) @ self._model.modes
            row[0] -= 1j * along.imag / self._currents[0]
        gradient: Reals = (zgetrs(*self._factors, row, trans=1)[0] * self._currents).imag[1:]
        return gradient


def log_power_and_pulls(problem: Problem, candidate: Candidate) -> tuple[float, list[Complexes]]:
    """F = ln P_dc with the weights held, and for each antenna the c with dF = Re(c^T dw)."""
    link, count = problem.link, len(problem.link.tx)
    transmit = np.repeat(candidate.tx_weights, [model.n_eff for model in link.tx])
    received = np.concatenate(candidate.vectors[count:])
    arriving = problem.field @ (transmit * np.concatenate(candidate.vectors[:count]))
    combiner = link.combiner(candidate.rx_weights)
    fields = combiner @ np.add.reduceat(received * arriving, [rows.start for rows in link.rows])
    power_w, slopes = _power_and_slopes(problem, np.abs(fields) ** 2)
    pulls = 2 * (slopes / power_w * fields.conj()) @ combiner
    pulls = np.repeat(pulls, [model.n_eff for model in link.rx])
    outward, inward = (pulls * received) @ problem.field * transmit, pulls * arriving
    return float(np.log(power_w)), _parts(outward, link.columns) + _parts(inward, link.rows)


def _parts(whole: Complexes, slices: Sequence[slice]) -> list[Complexes]:
    return [whole[part] for part in slices]


def _power_and_slopes(problem: Problem, rf_power_w: Reals) -> tuple[float, Reals]:
    """Total DC power and each dP_dc / dP_rf. A measured curve has no formula for its slope."""
    rectifiers, rf_power_w = problem.link.rectifiers, np.maximum(rf_power_w, 1e-60)
    samples = np.outer(rf_power_w, [1 - _SLOPE_STEP, 1, 1 + _SLOPE_STEP])
    if rectifiers.count(rectifiers[0]) == len(rectifiers):
        powers_w = rectifiers[0].dc_power_w(samples)
    else:
        powers_w = np.array([r.dc_power_w(row) for r, row in zip(rectifiers, samples, strict=True)])
    slopes = (powers_w[:, 2] - powers_w[:, 0]) / (2 * _SLOPE_STEP * rf_power_w)
    return max(float(powers_w[:, 1].sum()), 1e-300), slopes
