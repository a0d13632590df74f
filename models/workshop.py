"""A wire grid as a workshop makes it: never quite as drawn, and perhaps beside others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from models.antenna import LIGHT_M_PER_S, Antenna
from models.antenna_band import joined
from models.arrays import Reals
from models.beamspace import DEFAULT_POWER_SHARE
from models.errors import InputError
from models.wire_grid import MAX_PORTS, WireGrid
from models.wires import Connector, Wire, Wires, side_by_side

Workmanship = Literal["good", "rough"]

# Lengths and parts below are those at this frequency, and scale with the wavelength.
_STATED_HZ = 2.4e9
_WAVELENGTH_M = LIGHT_M_PER_S / _STATED_HZ
_SEGMENT_M = 0.05 * _WAVELENGTH_M
_THINNER = 0.9, 1.0
# Bias lines run between chokes, which cut them into pieces. Each lies a step below the last, so
# that none touch.
_BIAS_DEPTH_M, _BIAS_STEP_M, _BIAS_RADIUS_M = 6e-3, 0.6e-3, 0.15e-3
_BIAS_LENGTHS_M = 0.02, 0.045
# The mount's rod begins below the bias lines, and dips from the level by up to this angle.
_ROD_DEPTH_M, _ROD_RADIUS_M, _ROD_DIP_DEG = 15e-3, 1e-3, 15.0
_ROD_LENGTHS_M = 0.04, 0.08
# Standard deviation of the log of a connector's values.
_CONNECTOR_SPREAD = 0.3
# Neighbours stand this many of their widths apart or more, so the largest builds stay clear.
_CLEARANCE = 1.1
# In wavelengths. The pattern of a longer row has lobes too fine for the far-field grid.
_LONGEST_ROW = 9.0


@dataclass(frozen=True)
class _Flaws:
    """`size` is a range of shares, up or down. `scatter_m` is rms, in each coordinate."""

    size: tuple[float, float]
    scatter_m: float
    bias_lines: int
    mount: bool
    series_h: float
    shunt_f: float


FLAWS: dict[Workmanship, _Flaws] = {
    "good": _Flaws((0.01, 0.03), 0.1e-3, 2, mount=False, series_h=0.4e-9, shunt_f=0.1e-12),
    "rough": _Flaws((0.03, 0.07), 0.25e-3, 5, mount=True, series_h=1e-9, shunt_f=0.3e-12),
}


@dataclass(frozen=True)
class Builds:
    """One antenna for each of `seeds`, in a row along y, `spacing` wavelengths centre to centre.

    Without a `workmanship` all are as drawn. A seed gives the same build wherever it stands.
    """

    grid: WireGrid
    workmanship: Workmanship | None = None
    seeds: tuple[int, ...] = (0,)
    spacing: float = 0.0

    def __post_init__(self) -> None:
        grid, count = self.grid, len(self.seeds)
        if count * grid.port_count > MAX_PORTS:
            raise InputError(
                f"a row may have {MAX_PORTS} gaps, and this one has {count * grid.port_count}"
            )
        if count > 1:
            width = grid.extent[1]
            nearest, farthest = _CLEARANCE * width, (_LONGEST_ROW - width) / (count - 1)
            if not nearest - 1e-9 <= self.spacing <= farthest:
                raise InputError(
                    f"{count} antennas, each {width:.3g} wavelengths wide, can stand {nearest:.3g} "
                    f"to {farthest:.3g} wavelengths apart, not {self.spacing:g}"
                )
        shortest_m = min(grid.arm, grid.pitch - 2 * grid.arm) * _WAVELENGTH_M
        if self.workmanship and shortest_m < 10 * FLAWS[self.workmanship].scatter_m:
            raise InputError(
                f"the scatter of {self.workmanship} workmanship needs arms and gaps of "
                f"{10 * FLAWS[self.workmanship].scatter_m / _WAVELENGTH_M:.3f} wavelengths or more"
            )

    def wires(self) -> Wires:
        grid, flaws = self.grid, self.workmanship and FLAWS[self.workmanship]
        each = [
            _built(grid, flaws, np.random.default_rng(seed)) if flaws else grid.wires()
            for seed in self.seeds
        ]
        return side_by_side(each, self.spacing * grid.wavelength_m)

    def solve(
        self,
        frequencies_hz: Sequence[float],
        power_share: float = DEFAULT_POWER_SHARE,
        on_port: Callable[[], object] = lambda: None,
        *,
        sphere: bool = True,
    ) -> Antenna:
        """The whole row as one network, in which each antenna's ports begin with its feed."""
        for at_hz in frequencies_hz:
            self.grid.check_solvable(at_hz)
        wires, pixels = self.wires(), self.grid.port_pixels if len(self.seeds) == 1 else None
        try:
            solved = [wires.solve(f, power_share, on_port, sphere=sphere) for f in frequencies_hz]
        except RuntimeError as error:
            raise InputError(
                "NEC-2 refuses these wires, as it does where two overlap: try a thinner wire"
            ) from error
        nominal_hz = min(max(self.grid.frequency_hz, min(frequencies_hz)), max(frequencies_hz))
        return joined([replace(a, port_pixels=pixels) for a in solved], power_share, nominal_hz)


def _built(grid: WireGrid, flaws: _Flaws, rng: np.random.Generator) -> Wires:
    scale, drawn = _STATED_HZ / grid.frequency_hz, grid.wires()
    ends_m = np.array([wire.ends_m for wire in drawn.ports + drawn.metal])
    # Wires that meet share a point, and must still meet afterwards.
    flat = (ends_m[..., 0] + 1j * ends_m[..., 1]).ravel() / grid.wavelength_m
    points = np.array([np.argmax(np.abs(flat - point) < 1e-6) for point in flat]).reshape(-1, 2)
    ends_m *= 1 + rng.uniform(*flaws.size) * rng.choice([-1, 1])
    ends_m += rng.normal(0, flaws.scatter_m * scale, (points.max() + 1, 3))[points]
    thinner = rng.uniform(*_THINNER)
    wires = [Wire(ends, thinner * grid.wire_radius_m) for ends in ends_m]
    half_m = np.array(grid.extent) * _WAVELENGTH_M / 2
    extras = [_bias_line(half_m, place, rng) for place in range(flaws.bias_lines)]
    extras += [_rod(half_m, rng)] if flaws.mount else []
    for ends, radius_m in extras:
        segments = math.ceil(np.linalg.norm(ends[1] - ends[0]) / _SEGMENT_M)
        wires.append(Wire(ends * scale, radius_m * scale, segments))
    series, shunt = scale * np.exp(rng.normal(0, _CONNECTOR_SPREAD, 2))
    connector = Connector(0, flaws.series_h * series, flaws.shunt_f * shunt)
    return Wires(tuple(wires[: grid.port_count]), tuple(wires[grid.port_count :]), (connector,))


def _bias_line(half_m: Reals, place: int, rng: np.random.Generator) -> tuple[Reals, float]:
    """A level piece of thin wire, somewhere under an antenna that reaches `half_m` each way."""
    angle = rng.uniform(0, np.pi)
    reach_m = rng.uniform(*_BIAS_LENGTHS_M) / 2 * np.array([np.cos(angle), np.sin(angle)])
    reach_m /= max(1.0, *np.abs(reach_m) / half_m)
    middle_m = rng.uniform(-1, 1, 2) * (half_m - np.abs(reach_m))
    height_m = -_BIAS_DEPTH_M - place * _BIAS_STEP_M
    return np.array([[*middle_m + way * reach_m, height_m] for way in (-1, 1)]), _BIAS_RADIUS_M


def _rod(half_m: Reals, rng: np.random.Generator) -> tuple[Reals, float]:
    """It runs inward along x, away from any neighbour's."""
    top_m = np.array([*rng.uniform(-1, 1, 2) * half_m, -_ROD_DEPTH_M])
    dip = np.radians(rng.uniform(0, _ROD_DIP_DEG))
    way = np.array([-np.copysign(np.cos(dip), top_m[0]), 0.0, -np.sin(dip)])
    along_m = rng.uniform(*_ROD_LENGTHS_M) * way
    return np.array([top_m, top_m + along_m]), _ROD_RADIUS_M
