"""A pixel antenna made of wire crosses, solved by the method of moments (NEC-2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from models.antenna import LIGHT_M_PER_S, Antenna, azimuth_cut, sphere_with_basis
from models.arrays import Complexes, Reals
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.errors import InputError

# Bounds the solver's time and memory, which grow much faster than the number of gaps.
MAX_PORTS = 450
# The default wire is 0.4 mm in radius at 2.4 GHz, and scales with the wavelength.
_RADIUS_HZ_M = 0.4e-3 * 2.4e9
_COPPER_S_PER_M = 5.8e7
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 0.001, 0.1  # in wavelengths
# The far-field grid. A finer one costs time and file size for every port.
_THETA_DEG = np.arange(0.0, 181.0, 10.0)
_PHI_DEG = np.arange(0.0, 360.0, 5.0)


@dataclass(frozen=True)
class WireGrid:
    """Copper crosses in the xy plane, centred on the origin. Each gap between two is a port.

    `pitch` and `arm` are in wavelengths. Gaps are counted from 0: those along x, row by row, and
    then those along y, column by column. The feed is by default the gap just left of the middle.
    """

    columns: int = 5
    rows: int = 5
    frequency_hz: float = 2.4e9
    pitch: float = 0.107
    arm: float = 0.036
    radius_m: float | None = None
    feed_gap: int | None = None

    def __post_init__(self) -> None:
        if self.columns < 2 or self.rows < 1 or not 2 <= self.port_count <= MAX_PORTS:
            raise InputError(
                f"a grid needs 2 or more columns and from 2 to {MAX_PORTS} gaps; "
                f"{self.columns} x {self.rows} has {max(self.port_count, 0)}"
            )
        if not 0 < self.frequency_hz < math.inf:
            raise InputError(f"the frequency must be above 0, not {self.frequency_hz}")
        segments = (self.arm, self.pitch - 2 * self.arm)
        if not all(_SHORTEST_SEGMENT <= length <= _LONGEST_SEGMENT for length in segments):
            raise InputError(
                "NEC-2 needs arms and gaps of 0.001 to 0.1 wavelengths; this pitch and arm give "
                f"{segments[0]:.3g} and {segments[1]:.3g}"
            )
        thickest_m = min(segments) * self.wavelength_m / 4
        if not 0 < self.wire_radius_m <= thickest_m:
            raise InputError(
                f"the thin-wire model needs a radius above 0 and up to {thickest_m * 1e3:.3g} mm "
                f"here, not {self.wire_radius_m * 1e3:.3g} mm"
            )
        if self.feed_gap is not None and not 0 <= self.feed_gap < self.port_count:
            raise InputError(f"the feed gap must be from 0 to {self.port_count - 1}")

    @property
    def port_count(self) -> int:
        return 2 * self.columns * self.rows - self.columns - self.rows

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.frequency_hz

    @property
    def wire_radius_m(self) -> float:
        return _RADIUS_HZ_M / self.frequency_hz if self.radius_m is None else self.radius_m

    @property
    def port_pixels(self) -> Reals:
        """Column and row of the two crosses that each port joins, feed first; (Q + 1, 2, 2)."""
        gaps = [((x, y), (x + 1, y)) for y in range(self.rows) for x in range(self.columns - 1)]
        gaps += [((x, y), (x, y + 1)) for x in range(self.columns) for y in range(self.rows - 1)]
        middle = self.rows // 2 * (self.columns - 1) + (self.columns - 2) // 2
        gaps.insert(0, gaps.pop(middle if self.feed_gap is None else self.feed_gap))
        return np.array(gaps, dtype=np.float64)

    def check_solvable(self, at_hz: float) -> None:
        segments = (self.arm, self.pitch - 2 * self.arm)
        lowest_hz = self.frequency_hz * _SHORTEST_SEGMENT / min(segments)
        highest_hz = self.frequency_hz * _LONGEST_SEGMENT / max(segments)
        if at_hz != self.frequency_hz and not lowest_hz <= at_hz <= highest_hz:
            ends = " to ".join(f"{f / 1e6:.0f}" for f in (lowest_hz, highest_hz))
            raise InputError(
                f"NEC-2 can solve these wires from {ends} MHz, not at {at_hz / 1e6:g} MHz"
            )

    def nec_model(self) -> Any:
        """A PyNEC context with the geometry and its copper loss. Port n has tag n + 1."""
        try:
            from PyNEC import nec_context
        except ImportError as error:
            raise InputError(
                'building an antenna needs the NEC-2 solver: pip install "PyNEC>=2.4"'
            ) from error
        context = nec_context()
        geometry = context.get_geometry()
        for tag, (start, end) in enumerate(self._wires_m(), 1):
            geometry.wire(tag, 1, *start, 0.0, *end, 0.0, self.wire_radius_m, 1.0, 1.0)
        context.geometry_complete(0)
        context.ld_card(5, 0, 0, 0, _COPPER_S_PER_M, 0.0, 0.0)
        return context

    def solve(
        self,
        power_share: float = DEFAULT_POWER_SHARE,
        on_port: Callable[[], object] = lambda: None,
        at_hz: float | None = None,
    ) -> Antenna:
        """Drive each port with 1 V, the others shorted: the currents are Y, the fields E_oc Y.

        `at_hz` solves the same wires at another frequency than they were drawn for.
        """
        self.check_solvable(at_hz := at_hz or self.frequency_hz)
        context = self.nec_model()
        context.fr_card(0, 1, at_hz / 1e6, 0.0)
        currents, fields = [], []
        for port in range(self.port_count):
            context.ex_card(0, port + 1, 1, 0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            fields.append(_far_field(context, port))
            currents.append(context.get_structure_currents(port).get_current()[: self.port_count])
            on_port()
        z = np.linalg.inv(np.transpose(currents)).astype(np.complex128)
        # Single precision is far finer than the solver, and halves the compressed file.
        e_oc = (np.transpose(fields) @ z).astype(np.complex64).astype(np.complex128)
        rows = e_oc.reshape(2, len(_THETA_DEG), len(_PHI_DEG), -1)
        cut = azimuth_cut(_THETA_DEG, rows).reshape(-1, self.port_count)
        sphere = sphere_with_basis(_THETA_DEG, _PHI_DEG, e_oc, power_share)
        basis = leading_basis(cut, power_share)
        return Antenna(z, cut, basis, sphere, at_hz, self.port_pixels)

    def _wires_m(self) -> Reals:
        """Start and end of every one-segment wire, the ports first; (wires, 2, 2)."""
        reach = self.arm / self.pitch
        wires = [(a + reach * (b - a), b - reach * (b - a)) for a, b in self.port_pixels]
        directions = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
        crosses = np.array(list(product(range(self.columns), range(self.rows))), dtype=np.float64)
        wires += [(cross, cross + reach * way) for cross in crosses for way in directions]
        centre = np.array([self.columns - 1, self.rows - 1]) / 2
        wires_m: Reals = (np.array(wires) - centre) * self.pitch * self.wavelength_m
        return wires_m


def _far_field(context: Any, index: int) -> Complexes:
    shape = len(_PHI_DEG), len(_THETA_DEG)
    context.rp_card(0, shape[1], shape[0], 0, 0, 0, 0, 0, 0, _THETA_DEG[1], _PHI_DEG[1], 0, 0)
    pattern = context.get_radiation_pattern(index)
    parts = pattern.get_e_theta(), pattern.get_e_phi()
    return np.concatenate([part.reshape(shape).T.ravel() for part in parts])
