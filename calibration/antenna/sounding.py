"""Readings in which one antenna's coder changes while all else is held.

The field at each rectifier is then h^T w for a vector h of only N_eff entries, so a few dozen
readings put the antenna's model to the test.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.meter import Zero, amplitudes
from models.arrays import Bits, Complexes, Reals
from models.link import Link
from models.pattern import PatternModel
from models.setting import Reading

# The error of a good model, as a share of the amplitude: the modes that the basis leaves out.
MODEL_ERROR = 0.03
# More rectifiers than this add time to a fit, and little else.
_MOST_RECTIFIERS = 2
# A lower one takes a dead board's flutter for a response, and a higher one misses a weak response.
_LEAST_SWING = 0.06
# The share of the amplitude that may lie outside the basis. Less adds modes, each an unknown that
# costs readings. It is judged on this many random coders: compute against chance.
_MOST_LEFT_OUT, _TRIAL_CODERS = 0.045, 400
# Loads of more states have longer soundings, which afford the unknowns, and finer values to fit.
_MOST_LEFT_OUT_OF_LOADS = 0.005


@dataclass(frozen=True, eq=False)
class Sounding:
    """`coders` has shape (n, Q); `sizes` and `errors` (rectifiers, n).

    `mixed` says that the other antennas add a constant field of their own.
    """

    coders: Bits
    sizes: Reals
    errors: Reals
    mixed: bool

    @staticmethod
    def of(link: Link, zero: Zero, readings: Sequence[Reading], antenna: int) -> "Sounding":
        """Antennas are numbered with the transmit ones first."""
        model, receives = (*link.tx, *link.rx)[antenna], antenna >= len(link.tx)
        coders = [(*r.setting.tx_coders, *r.setting.rx_coders)[antenna] for r in readings]
        levels = np.array([10 ** (r.setting.backoff_db / 20) for r in readings])
        sizes, errors = (values.T * levels for values in amplitudes(link, zero, readings))
        rows = np.argsort(-np.sum(sizes**2, axis=1))[:_MOST_RECTIFIERS]
        if receives and link.combining == "dc":
            rows = np.array([antenna - len(link.tx)])
        mixed = receives and link.combining != "dc" and len(link.rx) > 1
        bits = np.array([model.states(coder) for coder in coders])
        return Sounding(bits, sizes[rows], errors[rows], mixed)

    @cached_property
    def weights(self) -> Reals:
        """One over each amplitude's standard error, the model's own included."""
        floor = 0.3 * np.mean(self.sizes**2, axis=1, keepdims=True)
        weights: Reals = (self.errors**2 + MODEL_ERROR**2 * (self.sizes**2 + floor)) ** -0.5
        return weights

    @property
    def noise(self) -> float:
        """The meter's error as a share of the amplitudes."""
        return float(np.linalg.norm(self.errors) / (np.linalg.norm(self.sizes) + 1e-300))

    @property
    def responds(self) -> bool:
        """Whether the coders make any difference. A working antenna swings by half its mean."""
        swing = np.linalg.norm(self.sizes - self.sizes.mean(axis=1, keepdims=True))
        return bool(self.mixed or swing > _LEAST_SWING * np.linalg.norm(self.sizes))

    def features(self, vectors: Complexes) -> Complexes:
        """`vectors` (..., N_eff), with a last entry of 1 if the field is mixed."""
        if not self.mixed:
            return vectors
        return np.concatenate([vectors, np.ones_like(vectors[..., :1])], axis=-1)


def with_enough_modes(
    model: PatternModel, all_modes: Complexes, left_out: float | None = None
) -> PatternModel:
    """`model` with as many more rows of `all_modes` as its coders radiate into.

    A basis is chosen for open-circuit patterns. A loaded antenna can put far more of its field
    into the modes left out, and a fit would blame that on the switches.
    """
    coders = model.random_states(np.random.default_rng(0), _TRIAL_CODERS)
    powers = np.sum(np.abs(replace(model, modes=all_modes).vectors(coders)) ** 2, axis=0)
    if left_out is None:
        left_out = _MOST_LEFT_OUT if model.switches.kind == "switch" else _MOST_LEFT_OUT_OF_LOADS
    enough = np.searchsorted(np.cumsum(powers), (1 - left_out**2) * powers.sum()) + 1
    return replace(model, modes=all_modes[:enough]) if enough > model.n_eff else model
