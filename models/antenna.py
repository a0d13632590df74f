"""The pixel antenna as a (Q + 1)-port network with one far-field pattern per port."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from models.arrays import Complexes, ReadOnlyArrays, Reals, read_only
from models.beamspace import (
    DEFAULT_POWER_SHARE,
    complete_basis,
    leading_basis,
    solid_angle_shares,
)
from models.errors import InputError
from models.loads import Load
from models.network import SOURCE_OHM, Network, Pattern
from models.passivity import passive
from models.spherical_waves import pattern_harmonics
from models.switches import IDEAL_SWITCHES

FREE_SPACE_OHM = 376.730313
LIGHT_M_PER_S = 299_792_458.0
# Realized gain is this times |r E|^2, for a source of 1 V.
_GAIN_FACTOR = 16 * np.pi * SOURCE_OHM / FREE_SPACE_OHM
# Solves with a larger ratio of frequencies belong to separate bands. A larger one bridges sparser
# lists, but the error grows with the square of the step.
_WIDEST_RATIO = 1.25
# Solvers print frequencies to about this share.
SAME_FREQUENCY = 1e-7

Environment = Literal["planar", "sphere"]


@dataclass(frozen=True, eq=False)
class Sphere(ReadOnlyArrays):
    """Open-circuit patterns over all directions.

    `e_oc` has shape (2 T P, Q + 1): theta components, then phi components, phi running fastest.
    `phi_deg` is evenly spaced and leaves out 360. `basis` belongs to `weighted_patterns`.
    """

    theta_deg: Reals
    phi_deg: Reals
    e_oc: Complexes
    basis: Complexes


def weighted_patterns(theta_deg: Reals, phi_deg: Reals, e_oc: Complexes) -> Complexes:
    """Sphere patterns scaled so that a column's squared norm is its mean over the sphere."""
    weights = np.sqrt(np.tile(solid_angle_shares(theta_deg, len(phi_deg)), 2))
    return (weights[:, None] * e_oc).astype(np.complex128)


@dataclass(frozen=True, eq=False)
class Antenna(ReadOnlyArrays):
    """A pixel antenna. Port 0 is the feed and port q + 1 is switch q.

    `z` is (Q + 1, Q + 1) in ohm. `e_oc` is (2K, Q + 1): r E in peak volts per ampere along the
    azimuth cut, K theta components and then K phi components. `basis` is U, (2K, N_eff).
    `port_pixels` is (Q + 1, 2, 2): column and row of the two pixels that each port joins.
    `band` is the same antenna at other frequencies, if it was solved at several.
    """

    z: Complexes
    e_oc: Complexes
    basis: Complexes
    sphere: Sphere | None = None
    frequency_hz: float | None = None
    port_pixels: Reals | None = None
    band: "AntennaBand | None" = None

    def at(self, frequency_hz: float) -> "Antenna":
        """The model for a carrier. Its `frequency_hz` says how near the file could come."""
        if self.band is None or frequency_hz == self.frequency_hz:
            return self
        return self.band.at(frequency_hz)

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """Those that it was solved at; none if its file does not say."""
        if self.band is not None:
            return self.band.frequencies_hz
        return () if self.frequency_hz is None else (self.frequency_hz,)

    @property
    def switch_count(self) -> int:
        return int(self.z.shape[0]) - 1

    @property
    def n_eff(self) -> int:
        return int(self.basis.shape[1])

    @property
    def phi_deg(self) -> Reals:
        """The K directions of the azimuth cut: evenly spaced, ascending from 0."""
        return np.linspace(0.0, 360.0, len(self.e_oc) // 2, endpoint=False)

    @cached_property
    def fingerprint(self) -> str:
        """Ties codebooks, calibrations and runs to the network and patterns they were made for."""
        if self.band is not None:
            return self.band.fingerprint
        digest = hashlib.sha256()
        for array in (self.z, self.e_oc):
            digest.update(np.ascontiguousarray(array, dtype="<c16").tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def harmonics(self) -> Complexes | None:
        """For `Network.harmonics`. None without a sphere, or for too large an antenna."""
        if (sphere := self.sphere) is None:
            return None
        in_root_ohm = sphere.e_oc * np.sqrt(_GAIN_FACTOR / (4 * SOURCE_OHM))
        return read_only(pattern_harmonics(sphere.theta_deg, sphere.phi_deg, in_root_ohm))

    @cached_property
    def passive_z(self) -> Complexes:
        """`z` as a real antenna has it: reciprocal, and taking in all that its sphere radiates."""
        if self.sphere is None:
            return read_only(passive(self.z))
        patterns = self.patterns_and_basis("sphere")[0]
        radiated = patterns.conj().T @ patterns * (_GAIN_FACTOR / (4 * SOURCE_OHM))
        return read_only(passive(self.z, radiated))

    def z_in(self, coder: str, switches: Load = IDEAL_SWITCHES) -> complex:
        """Input impedance at the feed, in ohm."""
        currents = self.currents(switches.impedances(coder, self.switch_count))
        return complex(1 / currents[0] - SOURCE_OHM)

    def realized_gain(self, coder: str, switches: Load = IDEAL_SWITCHES) -> Reals:
        """Linear gain from a 50 ohm source, both polarisations, along the azimuth cut; (K,)."""
        return self.gain_for_currents(self.currents(switches.impedances(coder, self.switch_count)))

    def gain_for_currents(self, currents: Complexes) -> Reals:
        """`realized_gain` for the port currents (..., Q + 1) that 1 V drives; shape (..., K)."""
        theta_part, phi_part = np.split(np.abs(currents @ self.e_oc.T) ** 2, 2, axis=-1)
        return np.asarray(_GAIN_FACTOR * (theta_part + phi_part))

    def currents(self, impedances: Complexes) -> Complexes:
        """For 1 V behind 50 ohm, and load impedances of shape (..., Q); shape (..., Q + 1)."""
        return Network(self.z, self.e_oc).currents([impedances])[..., 0, :]

    def pattern_model(
        self,
        *,
        environment: Environment = "planar",
        pattern: Pattern = "realized",
        switches: Load = IDEAL_SWITCHES,
        all_modes: bool = False,
    ) -> Network:
        """The antenna in beamspace. `all_modes` appends the weak modes that the basis omits."""
        patterns, basis = self.patterns_and_basis(environment)
        if all_modes:
            basis = complete_basis(patterns, basis)
        return Network(self.z, self.modes_in(basis, environment), switches, pattern)

    def modes_in(self, basis: Complexes, environment: Environment) -> Complexes:
        """`Network.modes` for any orthonormal basis."""
        patterns = self.patterns_and_basis(environment)[0]
        modes: Complexes = np.sqrt(_GAIN_FACTOR) * basis.conj().T @ patterns
        return modes

    def patterns_and_basis(self, environment: Environment) -> tuple[Complexes, Complexes]:
        """Each pattern's squared norm is its mean over the environment's directions."""
        if environment == "planar":
            return self.e_oc / np.sqrt(len(self.e_oc) / 2), self.basis
        if (sphere := self.sphere) is None:
            raise InputError(
                'the antenna holds only the azimuth cut: use environment = "planar", '
                "or import patterns that cover the sphere"
            )
        return weighted_patterns(sphere.theta_deg, sphere.phi_deg, sphere.e_oc), sphere.basis


@dataclass(frozen=True, eq=False)
class AntennaBand:
    """One antenna at the ascending frequencies where it was `solved`, and its model between them.

    `nominal_hz` is the one to use where none is asked for.
    """

    solved: tuple[Antenna, ...]
    nominal_hz: float
    power_share: float = DEFAULT_POWER_SHARE

    @cached_property
    def frequencies_hz(self) -> tuple[float, ...]:
        return tuple(antenna.frequency_hz or 0.0 for antenna in self.solved)

    @cached_property
    def fingerprint(self) -> str:
        """One for all frequencies, since codebooks and calibrations belong to the hardware."""
        parts = (f"{antenna.frequency_hz!r} {antenna.fingerprint}" for antenna in self.solved)
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]

    @cached_property
    def spans(self) -> list[list[int]]:
        """The stretches of `solved` that are close enough to interpolate within."""
        spans = [[0]]
        for index, (low, high) in enumerate(pairwise(self.frequencies_hz), 1):
            if high > _WIDEST_RATIO * low:
                spans.append([])
            spans[-1].append(index)
        return spans

    @cached_property
    def nominal(self) -> Antenna:
        return self.at(self.nominal_hz)

    def at(self, frequency_hz: float) -> Antenna:
        """Interpolated within a span. Outside every span, the nearest that was solved."""
        known = self.frequencies_hz
        nearest = min(range(len(known)), key=lambda index: abs(frequency_hz / known[index] - 1))
        span = next(span for span in self.spans if nearest in span)
        inside = known[span[0]] < frequency_hz < known[span[-1]]
        if not inside or abs(frequency_hz / known[nearest] - 1) < SAME_FREQUENCY:
            return replace(self.solved[nearest], band=self)
        return self._between([self.solved[index] for index in span], frequency_hz)

    def _between(self, solved: Sequence[Antenna], frequency_hz: float) -> Antenna:
        """A cubic spline through S and the patterns with every port ended in 50 ohm.

        Those are bounded, whereas Z and E_oc have a pole at each open-circuit resonance.
        """
        from scipy.interpolate import CubicSpline

        knots = [antenna.frequency_hz or 0.0 for antenna in solved]
        weights = CubicSpline(knots, np.eye(len(knots)))(frequency_hz)
        ends = SOURCE_OHM * np.eye(len(solved[0].z))
        # (Z + 50)^-1 = (1 - S) / 100 takes source voltages to port currents.
        shares = [w * np.linalg.inv(a.z + ends) for w, a in zip(weights, solved, strict=True)]
        ended_z = np.linalg.inv(np.sum(shares, axis=0)).astype(np.complex128)

        def mixed(patterns: Sequence[Complexes]) -> Complexes:
            e_oc: Complexes = sum(e @ y for e, y in zip(patterns, shares, strict=True)) @ ended_z
            return e_oc

        e_oc, sphere = mixed([antenna.e_oc for antenna in solved]), solved[0].sphere
        if sphere is not None:
            fields = mixed([antenna.sphere.e_oc for antenna in solved if antenna.sphere])
            sphere = sphere_with_basis(sphere.theta_deg, sphere.phi_deg, fields, self.power_share)
        basis = leading_basis(e_oc, self.power_share)
        pixels = solved[0].port_pixels
        return Antenna(ended_z - ends, e_oc, basis, sphere, frequency_hz, pixels, self)


def sphere_with_basis(
    theta_deg: Reals, phi_deg: Reals, e_oc: Complexes, power_share: float = DEFAULT_POWER_SHARE
) -> Sphere:
    basis = leading_basis(weighted_patterns(theta_deg, phi_deg, e_oc), power_share)
    return Sphere(theta_deg, phi_deg, e_oc, basis)


def azimuth_cut(theta_deg: Reals, field: Complexes) -> Complexes:
    """`field` (2, T, P, ...) at theta = 90 degrees, interpolated if need be; (2, P, ...)."""
    nearest = np.argsort(np.abs(theta_deg - 90))[:6]
    # Lagrange's weights, which pick out the one row if it lies at 90 degrees.
    weights = [
        np.prod([(90 - b) / (a - b) for b in theta_deg[nearest] if b != a])
        for a in theta_deg[nearest]
    ]
    cut: Complexes = np.einsum("t,ct...->c...", weights, field[:, nearest])
    return cut
