"""One antenna solved at several frequencies, and its model between them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from models.antenna import Antenna, sphere_with_basis
from models.arrays import Complexes
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.errors import InputError
from models.pattern import SOURCE_OHM

# Above a solver's usual list of far-field monitors. All of them are held in memory.
MAX_FREQUENCIES = 201
# Neighbours with a larger ratio belong to separate bands. A larger one bridges sparser lists, but
# the error grows with the square of the step.
_WIDEST_RATIO = 1.25
# Solvers print frequencies to about this share.
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class AntennaBand:
    """`solved` ascends in frequency. `nominal_hz` is the one to use where none is asked for."""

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
        if not inside or abs(frequency_hz / known[nearest] - 1) < _SAME:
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


def joined(
    solved: Sequence[Antenna],
    power_share: float = DEFAULT_POWER_SHARE,
    nominal_hz: float | None = None,
) -> Antenna:
    """One antenna from its solves, at `nominal_hz` or else the middle one."""
    if len(solved) == 1:
        return solved[0]
    ordered = tuple(sorted(solved, key=lambda antenna: antenna.frequency_hz or 0.0))
    frequencies = [antenna.frequency_hz or 0.0 for antenna in ordered]
    check_frequencies(frequencies)
    for antenna, frequency_hz in zip(ordered, frequencies, strict=True):
        if _grid(antenna) != _grid(ordered[0]):
            pair = (f"{f / 1e6:g} MHz" for f in (frequencies[0], frequency_hz))
            raise InputError(f"the ports or the patterns' angles differ at {' and '.join(pair)}")
    nominal_hz = nominal_hz or frequencies[(len(frequencies) - 1) // 2]
    return AntennaBand(ordered, nominal_hz, power_share).nominal


def check_frequencies(frequencies_hz: Sequence[float]) -> None:
    if len(frequencies_hz) > MAX_FREQUENCIES:
        raise InputError(f"an antenna holds at most {MAX_FREQUENCIES} frequencies")
    for low, high in pairwise(sorted(frequencies_hz)):
        if high / low - 1 < 2 * _SAME:
            raise InputError(f"the frequency {low / 1e6:g} MHz is given twice")


def _grid(antenna: Antenna) -> object:
    sphere = antenna.sphere
    angles = sphere and [np.round(a, 3).tolist() for a in (sphere.theta_deg, sphere.phi_deg)]
    return antenna.e_oc.shape, angles
