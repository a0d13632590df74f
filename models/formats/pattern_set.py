"""The patterns of all ports on one grid, read one file at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.antenna import azimuth_cut
from models.arrays import Complexes
from models.errors import InputError
from models.formats.excitation import Excitation
from models.formats.far_field import (
    ANGLE_SLACK_DEG,
    WHOLE_SPHERE,
    Grid,
    Samples,
    StatedPowers,
    on_grid,
)
from models.formats.pattern_file import patterns_at
from models.formats.port_files import PortFile, order_by_number
from models.formats.touchstone import SParameters

# Finer spheres than this many samples a port are thinned, to steps of 5 degrees at most.
# More samples keep finer detail, and cost memory and file size for every port.
_SPHERE_SAMPLES = 10_000
_COARSEST_DEG = 5.0


@dataclass(frozen=True, eq=False)
class PatternSet:
    """`fields` is (2, T, P, N) on `grid`. `cut` is (2, K, N), as fine in phi as the files are."""

    grid: Grid
    fields: Complexes
    cut: Complexes
    names: list[str]
    incident_w: list[float]
    stated: list[StatedPowers]
    rotated: bool


def read_pattern_set(
    files: Sequence[PortFile],
    network: SParameters,
    drive: Excitation,
    distance_m: float,
    on_port: Callable[[], object],
) -> PatternSet:
    """Read `files`, which are in port order, and bring their phases to one origin."""
    fields, cuts, names, incident_w, stated = [], [], [], [], []
    first: tuple[Samples, Grid] | None = None
    for file, samples in _by_port(files, network, distance_m):
        grid, field = on_grid(samples)
        first = first or (samples, grid)
        _check_alike(samples, grid, *first)
        incident_w.append(drive.incident_w(samples))
        position_m = samples.axes @ samples.origin_m + file.position_m
        field = field * grid.shift(position_m, network.frequency_hz)
        rows, columns = _thinning(grid)
        fields.append(field[:, ::rows, ::columns].copy())
        cuts.append(azimuth_cut(grid.theta_deg, field))
        names.append(samples.source if len(files) > 1 else f"{samples.source} {samples.name}")
        stated.append(samples.powers)
        on_port()
    return PatternSet(
        Grid(grid.theta_deg[::rows], grid.phi_deg[::columns]),
        np.stack(fields, axis=-1),
        np.stack(cuts, axis=-1),
        [name.rstrip() for name in names],
        incident_w,
        stated,
        rotated=not np.allclose(samples.axes, np.eye(3), atol=1e-4),
    )


def _by_port(
    files: Sequence[PortFile], network: SParameters, distance_m: float
) -> Iterator[tuple[PortFile, Samples]]:
    expected = len(network.s) // len(files)
    for file in files:
        found = patterns_at(file.path, network.frequency_hz, distance_m)
        if len(found) > expected and found[0].frequency_hz is None:
            raise found[1].error(
                0, f"the file holds {len(found)} patterns and names no frequency: export only one"
            )
        if len(found) != expected:
            raise found[-1].error(
                0,
                f"the file holds {len(found)} patterns at this frequency, but {expected} are "
                f"needed for the {len(network.s)} ports of {network.path}",
            )
        names = [samples.name for samples in found]
        for place in order_by_number(names, network) if len(set(names)) > 1 else range(expected):
            yield file, file.with_powers(found[place], network.frequency_hz)


def _check_alike(samples: Samples, grid: Grid, first: Samples, first_grid: Grid) -> None:
    if not grid.matches(first_grid):
        raise samples.error(
            -1,
            f"this pattern has {grid} but {first.source} has {first_grid}: is one cut short, or "
            "exported with other steps?",
        )
    if not np.allclose(samples.axes, first.axes, atol=1e-4):
        raise samples.error(0, f"the axes differ from those of {first.source}: use one frame")
    theta = grid.theta_deg
    if not theta[0] - ANGLE_SLACK_DEG <= 90 <= theta[-1] + ANGLE_SLACK_DEG:
        raise InputError(
            f"{samples.source}: the pattern is only a sector of {grid}, which misses the azimuth "
            f"cut, theta 90: {WHOLE_SPHERE}"
        )


def _thinning(grid: Grid) -> tuple[int, int]:
    """Strides in theta and phi that keep both poles and even steps."""
    steps = len(grid.theta_deg) - 1, len(grid.phi_deg)
    if steps[0] * steps[1] <= _SPHERE_SAMPLES:
        return 1, 1
    widest = float(np.diff(grid.theta_deg).max()), 360 / steps[1]
    rows, columns = (
        max(n for n in range(1, int(max(_COARSEST_DEG / step, 1) + 1e-3) + 1) if count % n == 0)
        for count, step in zip(steps, widest, strict=True)
    )
    return rows, columns
