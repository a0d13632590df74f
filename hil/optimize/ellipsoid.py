"""An ellipsoid that holds every realized pattern vector of an antenna.

Let x be the port currents for a source voltage s = 1. A switch is closed or open, so
conj(V_q + z_on x_q) (V_q + z_off x_q) = 0, and a reactance takes no power, so Re conj(V_q) x_q = 0.
Adding any multiples of these to |s|^2 gives a form M with x^H M x = 1 for every coder. If M is
positive definite, w = modes x lies in the ellipsoid of shape S = modes M^-1 modes^H. The multiples
that minimise the trace of S are a convex problem, and any others still give a true bound.

Any other load with a resistance of at least r has Re conj(V_q + r x_q) x_q <= 0. With multiples
that are not negative, x^H M x <= 1 then holds, and so does the ellipsoid. An array's holds w for
any source voltages of norm 1.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg

from models.arrays import Complexes, Reals
from models.network import SOURCE_OHM, Network
from models.passivity import passive

# Stages of the barrier method, Newton steps in each, and the relative gain that is worth another
# step. More work gives a tighter ellipsoid. Too few stages can leave an active Z with none.
_STAGES = 12
_NEWTON_STEPS = 6
_TOLERANCE = 1e-4
# With more switches, the constraints' imaginary parts would cost much time for a few per cent.
_IMAGINARY_PARTS_UP_TO = 64
# Added to a passive Z, so that the conservation of power is a form that can be inverted.
_MARGIN_OHM = 1e-4


@lru_cache(maxsize=32)
def pattern_ellipsoid(model: Network) -> Complexes:
    """A, shape (N_eff, N_eff), such that every coder's w is A u with |u| <= 1.

    Where a solver's rounding leaves Z so active that there is no bound, it is that of `passive`.
    """
    if model.pattern == "normalized":
        return np.eye(model.n_eff, dtype=np.complex128)
    if (shape := _least_shape(model)) is None:
        model = replace(model, z=passive(model.z) + _MARGIN_OHM * np.eye(len(model.z)))
        if (shape := _least_shape(model)) is None:
            forms, multipliers = _conservation(model, lossless=True)
            shape = _shape(model, forms.matrix(multipliers))
    values, vectors = np.linalg.eigh(shape)
    axes: Complexes = vectors * np.sqrt(np.maximum(values, 0.0))
    return axes


@dataclass(frozen=True)
class _Forms:
    """M = `base` + the Hermitian part of the sum of multipliers[k] left[k]^H right[k]."""

    base: Complexes
    left: Complexes
    right: Complexes
    inequalities: bool = False

    def matrix(self, multipliers: Reals) -> Complexes:
        terms = (self.left.conj().T * multipliers) @ self.right
        matrix: Complexes = self.base + (terms + terms.conj().T) / 2
        return matrix

    def newton_step(self, inverse: Complexes, outputs: Complexes, weight: float) -> Reals:
        """For trace S - `weight` log det M, given M^-1 and `outputs` = modes M^-1."""
        rows, count = np.vstack([self.left, self.right]), len(self.left)
        reach, shape = rows @ outputs.conj().T, (2, count, 2, count)
        n = (rows @ inverse @ rows.conj().T).reshape(shape)
        p = (reach @ reach.conj().T).reshape(shape) + weight * n
        hessian: Reals = np.einsum("ikjl,ikjl->kl", p, n[::-1, :, ::-1].conj()).real / 2
        hessian[np.diag_indices(count)] *= 1 + 1e-9
        hessian[np.diag_indices(count)] += 1e-14 * hessian.max()
        return np.linalg.solve(hessian, p[1, :, 0].diagonal().real).astype(np.float64)


def _least_shape(model: Network) -> Complexes | None:
    """S, or None if no multipliers make M positive definite."""
    forms, multipliers = _conservation(model)
    identity = np.eye(len(model.z))
    if model.switch_count == 0:
        return _shape(model, forms.base)
    # An active Z starts outside the feasible set, so M is shifted, by less at every stage.
    shift = max(-2 * float(np.linalg.eigvalsh(forms.matrix(multipliers))[0]), 0.0)
    settled = 0
    for stages_left in reversed(range(_STAGES)):
        shifted = replace(forms, base=forms.base + shift * identity)
        multipliers = _descend(shifted, multipliers, model.modes, 0.1**settled)
        matrix = shifted.matrix(multipliers)
        settled += shift == 0
        if settled == 3:
            break
        room = 0.9 * float(np.linalg.eigvalsh(matrix)[0])
        if shift > stages_left * room:  # The room shrinks, so the shift will never be gone.
            break
        shift = max(shift - room, 0.0)
    return _shape(model, matrix) if settled else None


def _shape(model: Network, matrix: Complexes) -> Complexes:
    return np.asarray(model.modes @ np.linalg.solve(matrix, model.modes.conj().T))


def _conservation(model: Network, *, lossless: bool = False) -> tuple[_Forms, Reals]:
    """The forms, and the multipliers that state the conservation of power over all ports."""
    count, currents = model.switch_count, np.eye(len(model.z), dtype=np.complex128)
    sources = (model.z + SOURCE_OHM * currents)[model.feeds]
    volts, currents = (np.delete(rows, model.feeds, axis=0) for rows in (model.z, currents))
    base, start = sources.conj().T @ sources, np.full(count, 4 * SOURCE_OHM)
    if lossless:
        return _Forms(base, volts, currents), start
    if len(model.loads) > 1 or model.load.state_count > 2 or model.load.continuous:
        ohms = [load.table(len(model.ports(k)) - 1).real for k, load in enumerate(model.loads)]
        least_ohm = np.concatenate([ohm.min(axis=0) for ohm in ohms])[:, None]
        varies = any(np.any(ohm != ohm[0]) for ohm in ohms)
        return _Forms(base, volts + least_ohm * currents, currents, inequalities=varies), start
    on, off = model.load.table(count)[:, :, None]
    left = volts + on * currents
    # Scaled so that an ideal open switch gives the current alone.
    right = (volts + off * currents) / np.where(np.abs(off - on) > 1e-6, off - on, 1.0)
    if count > _IMAGINARY_PARTS_UP_TO:
        return _Forms(base, left, right), start
    forms = _Forms(base, np.vstack([left, left]), np.vstack([right, 1j * right]))
    return forms, np.concatenate([start, np.zeros(count)])


def _descend(forms: _Forms, multipliers: Reals, modes: Complexes, barrier: float) -> Reals:
    """Newton steps on the trace of S, less a multiple of log det M that keeps M definite."""

    def measure(point: Reals) -> tuple[float, float, Complexes]:
        factor = linalg.cho_factor(forms.matrix(point))
        inverse = linalg.cho_solve(factor, np.eye(len(forms.base), dtype=np.complex128))
        trace = np.vdot(modes, modes @ inverse).real
        return float(trace), 2 * float(np.log(factor[0].diagonal().real).sum()), inverse

    trace, log_det, inverse = measure(multipliers)
    weight = barrier * trace / len(inverse)
    for _ in range(_NEWTON_STEPS):
        before = trace - weight * log_det
        step = forms.newton_step(inverse, modes @ inverse, weight)
        for length in 2.0 ** -np.arange(-1, 12):
            point = multipliers + length * step
            if forms.inequalities:
                point = np.maximum(point, 0.0)
            try:
                trial = measure(point)
            except linalg.LinAlgError:
                continue
            if trial[0] - weight * trial[1] < before:
                multipliers, (trace, log_det, inverse) = point, trial
                break
        if before - (trace - weight * log_det) < _TOLERANCE * trace:
            break
    return multipliers
