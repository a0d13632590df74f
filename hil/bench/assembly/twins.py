"""Twins, the instruments that are simulated in this process, and the world behind them."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from drivers.options import Level, TransmitterOptions
from drivers.protocols import Clock
from drivers.registry import SIMULATED
from hil.bench.file.instruments import InstrumentSpec, load_driver
from hil.bench.spec import BenchSpec
from models.errors import InputError
from models.files.antenna_file import solved_text
from models.files.python_file import PythonFile, names_python_file
from models.files.units import format_quantity
from sims.blueprint import SIDES, Blueprint
from sims.builds import planned_builds
from sims.scenario import PeopleTable
from sims.twin import Twin, TwinOptions
from sims.world import World

# How far a model is used from its frequency, as a share. Less would refuse a sweep of an ISM band
# and its edges with a file of one frequency; more would pass off the channel as the antenna.
_FARTHEST = 0.1
# Two files are of the same frequency if they differ by less than this share, as by rounding.
_SAME_SHARE = 1e-4


class _UnreadOptions(TransmitterOptions, extra="ignore"):
    """So wide that no limit of a bench file is refused."""

    full_power: Level = -100.0

    @property
    def gain_range_db(self) -> tuple[float, float]:
        return -1000.0, 1000.0

    @property
    def gain_step_db(self) -> float:
        return 0.001


class _Unread(Twin):
    """Stands for a driver whose file is not run. It can be wired as anything, but not opened."""

    options_type = _UnreadOptions


def driver_or_twin(driver: str, directory: Path) -> tuple[type[Any], PythonFile | None]:
    return (Twin, None) if driver == SIMULATED else load_driver(driver, directory)


def driver_without_code(driver: str, directory: Path) -> tuple[type[Any], PythonFile | None]:
    """For a bench file that is only to be looked at, such as a stored run's."""
    return (_Unread, None) if names_python_file(driver) else driver_or_twin(driver, directory)


def all_simulated(spec: BenchSpec) -> BenchSpec:
    """It has no path, so the real bench's calibration is neither used nor overwritten."""
    twins = {}
    for name, instrument in spec.instruments.items():
        shared = {k: v for k, v in instrument.options if k in TwinOptions.model_fields}
        options = TwinOptions.model_construct(**shared)
        twins[name] = InstrumentSpec(name, SIMULATED, Twin, options, instrument.code)
    return replace(spec, instruments=twins, path=None)


def on_channel(spec: BenchSpec, seed: int) -> BenchSpec:
    """The bench with the channel of `seed`, even if its own seed holds the parts as they are."""
    return replace(spec, blueprint=replace(cast(Blueprint, spec.blueprint), channel_seed=seed))


def without_people(spec: BenchSpec) -> BenchSpec:
    """The bench with only the steady part of its channel."""
    blueprint = cast(Blueprint, spec.blueprint)
    scenario = blueprint.scenario.model_copy(update={"people": PeopleTable()})
    return replace(spec, blueprint=replace(blueprint, scenario=scenario))


def channel_moves(spec: BenchSpec) -> bool:
    """Whether the optimum changes with time. People do not change it."""
    channel = cast(Blueprint, spec.blueprint).scenario.channel
    return bool(channel.coherence_time or channel.jumps or channel.jump_every)


def make_world(spec: BenchSpec, seed: int, clock: Clock) -> World:
    check_simulable(spec, swept=False)
    return World(cast(Blueprint, spec.blueprint), seed, clock, spec.frequency_hz)


def check_simulable(spec: BenchSpec, *, swept: bool) -> None:
    """Refuse a frequency far from those that the simulated antennas were solved at.

    Unless the frequency is `swept`, a file of one frequency may stand for a scaled copy of itself.
    """
    _check_room(spec)
    true = cast(Blueprint, spec.blueprint).antenna
    for drawn in filter(None, spec.tx_antennas + spec.rx_antennas):
        antenna = (true or drawn).at(spec.frequency_hz)
        solved_hz = antenna.frequency_hz or spec.file.frequency
        if (swept or antenna.band) and abs(spec.frequency_hz / solved_hz - 1) > _FARTHEST + 1e-9:
            known = solved_text(replace(antenna, frequency_hz=solved_hz))
            asked = format_quantity(spec.frequency_hz, "Hz", 5)
            raise InputError(
                f"{spec.name} cannot be simulated at {asked}, "
                f"over {_FARTHEST:.0%} from the {known} of its antenna file. Give that file more "
                "frequencies: repeat --frequency in `hil antenna import` or `hil antenna build`"
            )


def _check_room(spec: BenchSpec) -> None:
    """Builds and arrays must be solvable, and follow the carrier as the controller's model does."""
    blueprint = cast(Blueprint, spec.blueprint)
    for side in SIDES:
        coupled = blueprint.coupled(side)
        for index, end in enumerate(blueprint.ends(side)):
            if end.antenna is None:
                continue
            try:
                planned_builds(blueprint, 0, side, coupled if index in coupled else (index,))
            except InputError as error:
                raise InputError(f"{spec.name}: {error}") from error
            true = blueprint.files.get((side, index), end.antenna)
            true_hz, drawn_hz = (
                antenna.at(spec.frequency_hz).frequency_hz or spec.file.frequency
                for antenna in (true, end.antenna)
            )
            asked_hz = spec.frequency_hz
            if abs(true_hz - asked_hz) > abs(drawn_hz - asked_hz) + _SAME_SHARE * asked_hz:
                raise InputError(
                    f"{spec.name}: simulation.{f'{side}_array' if coupled else 'builds'}: the file "
                    f"for {side}{index} holds {solved_text(replace(true, frequency_hz=true_hz))}, "
                    f"and the controller's antenna is at {format_quantity(drawn_hz, 'Hz', 5)}. "
                    "Solve both at the same frequencies: repeat --frequency in `hil antenna build`"
                )


def has_turntable(spec: BenchSpec) -> bool:
    """Whether `turned` changes what this process simulates."""
    return bool(spec.twins and cast(Blueprint, spec.blueprint).scenario.turntable)


def turned(spec: BenchSpec, angle_deg: float) -> BenchSpec:
    """The bench with its simulated turntable, if it has one, at an angle."""
    return replace(spec, blueprint=replace(cast(Blueprint, spec.blueprint), turn_deg=angle_deg))


def parts_seed(spec: BenchSpec, run_seed: int) -> int | None:
    """The seed that a simulation in this process draws its parts from, if it draws any."""
    scenario = cast(Blueprint, spec.blueprint).scenario
    drawn = scenario.parts == "unknown" or scenario.switches.spread or scenario.switches.error
    drawn = drawn or scenario.workmanship is not None
    drawn = drawn or any(duty.bias_channels for duty in spec.duties.values())
    if not drawn or not spec.twins:
        return None
    return run_seed if scenario.seed is None else scenario.seed
