"""A pixel antenna made of wire crosses."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from models.antenna import LIGHT_M_PER_S, Antenna
from models.arrays import Reals
from models.beamspace import DEFAULT_POWER_SHARE
from models.errors import InputError
from models.wires import Wire, Wires

# Bounds the solver's time and memory, which grow much faster than the number of gaps.
MAX_PORTS = 450
# The default wire is 0.4 mm in radius at 2.4 GHz, and scales with the wavelength.
_RADIUS_HZ_M = 0.4e-3 * 2.4e9
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 0.001, 0.1  # in wavelengths
# Z differs by this share for an error of 0.1 % in size. Rounding and interpolation give less.
_SAME = 1e-3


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
    def extent(self) -> tuple[float, float]:
        """From tip to tip along x and along y, in wavelengths."""
        along_x, along_y = ((n - 1) * self.pitch + 2 * self.arm for n in (self.columns, self.rows))
        return along_x, along_y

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

    def wires(self) -> Wires:
        """As drawn: one segment for each gap and for each arm."""
        reach = self.arm / self.pitch
        lines = [(a + reach * (b - a), b - reach * (b - a)) for a, b in self.port_pixels]
        directions = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
        crosses = np.array(list(product(range(self.columns), range(self.rows))), dtype=np.float64)
        lines += [(cross, cross + reach * way) for cross in crosses for way in directions]
        centre = np.array([self.columns - 1, self.rows - 1]) / 2
        flat_m = (np.array(lines) - centre) * self.pitch * self.wavelength_m
        wires = [Wire(np.pad(ends_m, ((0, 0), (0, 1))), self.wire_radius_m) for ends_m in flat_m]
        return Wires(tuple(wires[: self.port_count]), tuple(wires[self.port_count :]))

    def solve(
        self, power_share: float = DEFAULT_POWER_SHARE, at_hz: float | None = None
    ) -> Antenna:
        """`at_hz` solves the same wires at another frequency than they were drawn for."""
        self.check_solvable(at_hz := at_hz or self.frequency_hz)
        return replace(self.wires().solve(at_hz, power_share), port_pixels=self.port_pixels)


@lru_cache(maxsize=8)
def drawing_of(antenna: Antenna) -> WireGrid | None:
    """The grid that gave this antenna, if it has the default pitch, arm and radius."""
    pixels = antenna.port_pixels
    if pixels is None or antenna.frequency_hz is None:
        return None
    columns, rows = (int(last) + 1 for last in pixels.max(axis=(0, 1)))
    try:
        grid = WireGrid(columns, rows, antenna.frequency_hz, feed_gap=0)
    except InputError:
        return None
    feeds = np.flatnonzero((grid.port_pixels == pixels[0]).all(axis=(1, 2)))
    if grid.port_count != len(pixels) or not len(feeds):
        return None
    grid = replace(grid, feed_gap=int(feeds[0]))
    z = grid.wires().solve(grid.frequency_hz, sphere=False).z
    return grid if np.linalg.norm(z - antenna.z) < _SAME * np.linalg.norm(z) else None
