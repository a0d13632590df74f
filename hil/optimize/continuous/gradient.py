"""DC power and its gradient against every load of a link, from the scattering matrix.

The terminated network T of `models.scattering` gives an output's slope against every reflection g:
du / dg_p = T[u, p] T[p, source].
"""

import numpy as np

from hil.optimize.problem import Candidate, Problem
from models.arrays import Complexes, Reals
from models.scattering import REFERENCE_OHM, WaveNetwork, loaded, reflection

# The relative step of a central difference: curvature's error against rounding's.
_SLOPE_STEP = 1e-5


class LoadedAntenna:
    """An antenna with given loads, in ohm. `vector` is its w."""

    def __init__(self, network: WaveNetwork, impedances: Complexes) -> None:
        ports, self._normalized = len(impedances), network.model.pattern == "normalized"
        gamma = reflection(impedances)
        real, imaginary = loaded(network.matched, gamma[None], np.zeros(ports, dtype=np.uint8))
        t = real + 1j * imaginary
        # For w and the feed's current; dg / dx is j (1 - g)^2 / (2 R).
        self._slopes = t[ports:, :-1] * (t[:ports, -1] * (1 - gamma) ** 2 * (0.5j / REFERENCE_OHM))
        self.vector: Complexes = t[ports:-1, -1]
        self._feed = feed = t[-1, -1]
        if self._normalized:
            self._scale = abs(feed) / feed / np.sqrt(np.vdot(self.vector, self.vector).real)
            self.vector = self.vector * self._scale

    def gradient(self, sensitivity: Complexes) -> Reals:
        """dF / dx for each load's reactance, where dF = Re(`sensitivity`^T dw)."""
        if not self._normalized:
            return np.asarray(sensitivity @ self._slopes[:-1]).real
        along = sensitivity @ self.vector
        row = self._scale * (sensitivity - along.real * self.vector.conj())
        return np.asarray(np.append(row, -1j * along.imag / self._feed) @ self._slopes).real


def log_power_and_sensitivities(
    problem: Problem, candidate: Candidate
) -> tuple[float, list[Complexes]]:
    """F = ln P_dc with the weights held, and for each antenna the c with dF = Re(c^T dw)."""
    link, count = problem.link, len(problem.link.tx)
    transmit = np.repeat(candidate.tx_weights, [model.n_eff for model in link.tx])
    received = np.concatenate(candidate.vectors[count:])
    arriving = problem.field @ (transmit * np.concatenate(candidate.vectors[:count]))
    combiner = link.combiner(candidate.rx_weights)
    fields = combiner @ np.add.reduceat(received * arriving, [rows.start for rows in link.rows])
    power_w, slopes = _power_and_slopes(problem, np.abs(fields) ** 2)
    by_antenna = 2 * (slopes / power_w * fields.conj()) @ combiner
    by_mode = np.repeat(by_antenna, [model.n_eff for model in link.rx])
    outward, inward = (by_mode * received) @ problem.field * transmit, by_mode * arriving
    sensitivities = [outward[c] for c in link.columns] + [inward[r] for r in link.rows]
    return float(np.log(power_w)), sensitivities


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
