"""What a calibration found about one antenna's many-state loads or varactors."""

from dataclasses import dataclass

import numpy as np
import scipy

from calibration.antenna.load_fit import LoadFit
from calibration.antenna.load_guess import LoadFault
from models.arrays import Complexes, Reals
from models.loads import BiasLoad
from models.scattering import impedance, reflection

# The biases at which a curve is kept. More follow a table's corners, and make a longer file.
_KEPT_BIASES = 65


@dataclass(frozen=True, eq=False)
class FittedLoads:
    """Entry q of a coder drives port `drives[q]`, which then has the impedances `z[:, q]`.

    The rows are the states, or else `biases_v`. The faults are already worked in, so a model that
    takes these on steers around them. `typical` is a working port and `stated` the bench file's.
    `measured` are the sounding's amplitudes, and `fitted` what the other readings make of each.
    """

    biases_v: Reals | None
    stated: Complexes
    typical: Complexes
    z: Complexes
    drives: tuple[int, ...]
    faults: tuple[LoadFault, ...]
    measured: Reals
    fitted: Reals

    @staticmethod
    def of(fit: LoadFit) -> "FittedLoads":
        guess, load = fit.guess, fit.guess.model.switches
        rows, biases_v = np.arange(load.state_count), None
        if isinstance(load, BiasLoad):
            rows = np.unique(np.linspace(0, rows[-1], _KEPT_BIASES).round().astype(np.int64))
            biases_v = load.biases_v[rows]
        values = (z[rows] for z in (guess.prior.stated[:, 0], guess.typical(), guess.table()))
        stated, typical, z = values
        sizes = fit.sounding.sizes.ravel()
        return FittedLoads(
            biases_v, stated, typical, z, guess.drives, guess.faults(), sizes, fit.held_out
        )

    @property
    def residual(self) -> float:
        """The rms error of the fitted amplitudes, as a share of the rms amplitude."""
        return float(np.linalg.norm(self.fitted - self.measured) / np.linalg.norm(self.measured))


def resampled(biases_v: Reals, z: Complexes, load: BiasLoad) -> Complexes:
    """Curves `z` (biases, Q) on the grid of `load`. Past their ends they go on as its own does.

    The log of the reflection is interpolated, which stays smooth and passive through a resonance.
    """
    inside_v = np.clip(load.biases_v, biases_v[0], biases_v[-1])
    known = _logs(z)
    curve = scipy.interpolate.PchipInterpolator(biases_v, np.stack([known.real, known.imag], -1))
    logs = curve(inside_v) @ [1, 1j]
    stated = _logs(load.table(1))[:, 0]
    beyond = stated - np.interp(inside_v, load.biases_v, stated)
    logs += beyond[:, None] * np.any(z != z[0], axis=0)
    return impedance(np.exp(np.minimum(logs.real, 0.0) + 1j * logs.imag))


def _logs(z: Complexes) -> Complexes:
    gammas = reflection(z)
    logs: Complexes = np.log(np.abs(gammas) + 1e-12) + 1j * np.unwrap(np.angle(gammas), axis=0)
    return logs
