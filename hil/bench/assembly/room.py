"""The keys of `[simulation]` for builds, neighbours and people, checked against the bench."""

from collections.abc import Iterator
from pathlib import Path

from hil.bench.file.loads import Key
from hil.bench.file.schema import BenchFile
from hil.bench.file.wiring import WiringReader
from models.antenna import Antenna
from sims.blueprint import SIDES, Blueprint
from sims.scenario import Scenario, Side


def with_stated_arrays(file: BenchFile, scenario: Scenario) -> Scenario:
    """The controller's arrays are the truth too, unless the scenario has other antennas there."""
    stated = {
        f"{side}_array": scenario.array(side) or file.antenna.array(side)
        for side in SIDES
        if (scenario.spacing(side), scenario.antenna, scenario.builds) == (None, None, None)
    }
    return scenario.model_copy(update=stated)


def row_drawings(
    reader: WiringReader, file: BenchFile, blueprint: Blueprint
) -> dict[tuple[Side, int], Antenna]:
    """`Blueprint.drawings`: the bench's usual antenna, wherever an array's file has replaced it."""
    scenario, drawings = blueprint.scenario, dict[tuple[Side, int], Antenna]()
    for side in SIDES:
        if file.antenna.array(side) and scenario.spacing(side) and reader.kept is None:
            usual = reader.antenna(("antenna", "file"), file.antenna.file)
            drawings |= {
                (side, index): usual
                for index, end in enumerate(blueprint.ends(side))
                if end.antenna and end.antenna.switch_count == usual.switch_count
            }
    return drawings


def check_room(reader: WiringReader, blueprint: Blueprint) -> None:
    scenario = blueprint.scenario
    rivals = [("antenna", "builds"), ("antenna", "workmanship"), ("builds", "workmanship")]
    for side in SIDES:
        spacing, array = f"{side}_spacing", f"{side}_array"
        rivals += [(spacing, other) for other in (array, "antenna", "builds")]
        for name in (name for name in (spacing, array) if getattr(scenario, name) is not None):
            if len(coupled := blueprint.coupled(side)) < 2:
                problem = f"this needs two or more pixel antennas under [[{side}]]"
                raise reader.error(("simulation", name), problem)
            if scenario.turntable in (f"{side}{member}" for member in coupled):
                problem = f"{name} makes this antenna part of an array, so it cannot turn alone"
                raise reader.error(("simulation", "turntable"), problem)
    for first, second in rivals:
        if getattr(scenario, first) is not None and getattr(scenario, second) is not None:
            problem = f"this and {first} both say what an antenna really is: keep one"
            raise reader.error(("simulation", second), problem)
    if scenario.people.level is None and scenario.people.model_fields_set:
        problem = 'this needs a level, as in level = "-20 dB"'
        raise reader.error(("simulation", "people", "coherence_time"), problem)


def room_warnings(blueprint: Blueprint) -> Iterator[str]:
    scenario = blueprint.scenario
    for side in SIDES:
        if scenario.workmanship and scenario.array(side):
            yield (
                f"workmanship does not change the antennas in {side}_array: make that file with "
                f"`hil antenna build --workmanship`, or give {side}_spacing in its place"
            )


def room_files(reader: WiringReader, blueprint: Blueprint) -> dict[tuple[Side, int], Antenna]:
    """`Blueprint.files`. A run keeps the controller's antennas only, so for one there are none."""
    files: dict[tuple[Side, int], Antenna] = {}
    for key, path, side, members in () if reader.kept is not None else _named(reader, blueprint):
        drawn = filter(None, (blueprint.ends(side)[member].antenna for member in members))
        true, ports = reader.antenna(key, path), sum(len(antenna.z) for antenna in drawn)
        if len(true.z) != ports:
            names = " and ".join(f"{side}{member}" for member in members)
            problem = f"{path.name} has {len(true.z)} ports, and needs {ports} to stand for {names}"
            raise reader.error(key, problem)
        if blueprint.environment == "sphere" and not true.sphere:
            problem = f'{path.name} holds only the azimuth cut: use environment = "planar"'
            raise reader.error(key, problem)
        files |= {(side, member): true for member in members}
    return files


def _named(
    reader: WiringReader, blueprint: Blueprint
) -> Iterator[tuple[Key, Path, Side, tuple[int, ...]]]:
    """Each file with its key, and the antennas that it stands for."""
    scenario, alone = blueprint.scenario, list[tuple[Side, int]]()
    for side in SIDES:
        if path := scenario.array(side):
            yield ("simulation", f"{side}_array"), path, side, blueprint.coupled(side)
        else:
            alone += [
                (side, index) for index, end in enumerate(blueprint.ends(side)) if end.antenna
            ]
    if scenario.builds is None:
        return
    if len(scenario.builds) != len(alone):
        names = ", ".join(f"{side}{index}" for side, index in alone) or "there is none"
        problem = f"give one file for each pixel antenna that is in no array: {names}"
        raise reader.error(("simulation", "builds"), problem)
    for path, (side, index) in zip(scenario.builds, alone, strict=True):
        yield ("simulation", "builds"), path, side, (index,)
