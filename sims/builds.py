"""Which network stands for each antenna: the drawing, a file, or wires that NEC-2 solves."""

from collections.abc import Iterator
from functools import lru_cache

from models.antenna import Antenna
from models.errors import InputError
from models.wire_grid import drawing_of
from models.workshop import Builds
from sims.blueprint import Blueprint, stream
from sims.scenario import Side

# The antennas of one end that share a network, and that network. A fixed antenna has none.
Network = tuple[tuple[int, ...], Antenna | None]


def true_networks(blueprint: Blueprint, seed: int, side: Side) -> Iterator[Network]:
    ends, coupled = blueprint.ends(side), blueprint.coupled(side)
    for index, end in enumerate(ends):
        members = coupled if index in coupled else (index,)
        if index != members[0]:
            continue
        if end.antenna is None:
            yield members, None
        elif builds := planned_builds(blueprint, seed, side, members):
            yield members, _solved(builds, end.antenna.frequencies_hz)
        else:
            yield members, blueprint.files.get((side, index)) or blueprint.antenna or end.antenna


def planned_builds(
    blueprint: Blueprint, seed: int, side: Side, members: tuple[int, ...]
) -> Builds | None:
    """What NEC-2 is to solve for these pixel antennas, if anything. An error names its key."""
    scenario, ends = blueprint.scenario, blueprint.ends(side)
    drawn = [blueprint.drawings.get((side, k), ends[k].antenna) for k in members]
    spacing = scenario.spacing(side)
    if (side, members[0]) in blueprint.files or (spacing is None and not scenario.workmanship):
        return None
    key, instead = (
        ("workmanship", "builds") if spacing is None else (f"{side}_spacing", f"{side}_array")
    )
    try:
        grid, *others = set(map(drawing_of, filter(None, drawn)))
        if grid is None or others:
            raise InputError(
                "the simulator knows the wires only of the bundled antenna and of those from `hil "
                "antenna build` with its default pitch, arm and radius, and a row must be of one "
                f"design. For others, give solved files as {instead}"
            )
        seeds = [stream(seed, f"build {side}", k).integers(2**63) for k in members]
        # Antennas as drawn are the same for every seed, and are solved once.
        drawn_from = tuple(int(s) if scenario.workmanship else 0 for s in seeds)
        return Builds(grid, scenario.workmanship, drawn_from, spacing or 0.0)
    except InputError as error:
        raise InputError(f"simulation.{key}: {error}") from error


# Enough for a large bench, whose world is made again for each run and each score.
@lru_cache(maxsize=32)
def _solved(builds: Builds, frequencies_hz: tuple[float, ...]) -> Antenna:
    """Over the whole sphere, since passivity rests on all that the antenna radiates."""
    return builds.solve(frequencies_hz)
