"""Readings in which one antenna's coder changes while all else is held.

The field at each rectifier is then h^T w for a vector h of only N_eff entries, so a few dozen
readings put the antenna's model to the test. To a fit they are those of a small link, in which that
antenna transmits to fixed ones over the channel h.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.antenna.observations import Observations
from calibration.channel.retrieval import alternate
from calibration.meter import Zero, amplitudes
from models.arrays import Complexes, Reals, States
from models.link import Link
from models.network import Network, fixed_antenna
from models.rectifier import Diode
from models.setting import Reading

# For phase retrieval: the error of a good model, as a share of the amplitude.
_MODEL_ERROR = 0.03
# Modes under this share of the power are left out of phase retrieval, where they add false minima.
_WEAK_MODE = 0.002
# More rectifiers than this add time to a fit, and little else.
_MOST_RECTIFIERS = 2
# A lower one takes a dead board's flutter for a response, and a higher one misses a weak response.
_LEAST_SWING = 0.06
# What a basis leaves out is judged on this many random coders: compute against chance.
_TRIAL_CODERS = 400


@dataclass(frozen=True, eq=False)
class CoderSweep:
    """Of the antenna `model`. `coders` has shape (n, Q); `sizes` and `errors` (n, rectifiers).

    `mixed` says that the other antennas add a constant field of their own, as h's last entry.
    """

    model: Network
    coders: States
    sizes: Reals
    errors: Reals
    mixed: bool = False

    @staticmethod
    def of(link: Link, zero: Zero, readings: Sequence[Reading], antenna: int) -> "CoderSweep":
        model, receives = link.antennas[antenna], antenna >= len(link.tx)
        coders = [(*r.setting.tx_coders, *r.setting.rx_coders)[antenna] for r in readings]
        levels = np.array([[10 ** (r.setting.backoff_db / 20)] for r in readings])
        sizes, errors = (values * levels for values in amplitudes(link, zero, readings))
        heard = np.argsort(-np.sum(sizes**2, axis=0))[:_MOST_RECTIFIERS]
        if receives and link.combining == "dc":
            heard = np.array([antenna - len(link.tx)])
        mixed = receives and link.combining != "dc" and len(link.rx) > 1
        states = np.array([model.states(coder) for coder in coders])
        return CoderSweep(model, states, sizes[:, heard], errors[:, heard], mixed)

    @cached_property
    def link(self) -> Link:
        fixed, count = (fixed_antenna(),), self.sizes.shape[1]
        return Link((self.model, *fixed * self.mixed), fixed * count, (Diode(),) * count)

    @cached_property
    def observations(self) -> Observations:
        count, rectifiers = self.sizes.shape
        coders = self.coders.astype(np.float64), *[np.zeros((count, 0))] * (self.mixed + rectifiers)
        drives = np.ones((count, 1 + self.mixed), dtype=np.complex128)
        combiners = np.tile(self.link.combiner(), (count, 1, 1))
        return Observations(coders, drives, combiners, self.sizes, self.errors)

    @property
    def noise(self) -> float:
        """The meter's error as a share of the amplitudes."""
        return float(np.linalg.norm(self.errors) / (np.linalg.norm(self.sizes) + 1e-300))

    @property
    def responds(self) -> bool:
        """Whether the coders make any difference. A working antenna swings by half its mean."""
        swing = np.linalg.norm(self.sizes - self.sizes.mean(axis=0))
        return bool(self.mixed or swing > _LEAST_SWING * np.linalg.norm(self.sizes))

    def retrieve(
        self, vectors: Complexes, rng: np.random.Generator, starts: int, rounds: int
    ) -> tuple[Complexes, Reals]:
        """h (B, rectifiers, entries) and its squared error (B,), for B sets of the first w."""
        if self.mixed:
            vectors = np.concatenate([vectors, np.ones_like(vectors[..., :1])], axis=-1)
        powers, count = np.sum(np.abs(vectors) ** 2, axis=(0, 1)), vectors.shape[1]
        strong, costs = powers > _WEAK_MODE * powers.sum(), np.zeros(len(vectors))
        hs = np.zeros((len(vectors), self.sizes.shape[1], len(powers)), np.complex128)
        for n, (sizes, errors) in enumerate(zip(self.sizes.T, self.errors.T, strict=True)):
            variances = errors**2 + _MODEL_ERROR**2 * (sizes**2 + 0.3 * np.mean(sizes**2))
            weights = variances[:count] ** -0.5
            phases = np.exp(2j * np.pi * rng.random((count, starts)))
            features = vectors[..., strong] * weights[:, None]
            hs[:, n, strong], cost = alternate(features, sizes[:count] * weights, phases, rounds)
            costs += cost
        return hs, costs


def with_enough_modes(model: Network, all_modes: Complexes, left_out: float) -> Network:
    """`model` with more rows of `all_modes`, until they lack only `left_out` of its amplitude.

    A basis is chosen for open-circuit patterns. A loaded antenna can put far more of its field
    into the modes left out, and a fit would blame that on the loads.
    """
    coders = model.random_states(np.random.default_rng(0), _TRIAL_CODERS)
    powers = np.sum(np.abs(replace(model, modes=all_modes).vectors(coders)) ** 2, axis=0)
    enough = np.searchsorted(np.cumsum(powers), (1 - left_out**2) * powers.sum()) + 1
    return replace(model, modes=all_modes[:enough]) if enough > model.n_eff else model
