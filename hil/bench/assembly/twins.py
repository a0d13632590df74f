"""Twins, the instruments that are simulated in this process, and the world behind them."""

from dataclasses import replace
from typing import Any, cast

from drivers.protocols import Clock
from drivers.registry import SIMULATED, find_driver
from hil.bench.file.instruments import InstrumentSpec
from hil.bench.spec import BenchSpec
from sims.blueprint import Blueprint
from sims.twin import Twin, TwinOptions
from sims.world import World


def driver_or_twin(driver: str) -> type[Any]:
    return Twin if driver == SIMULATED else find_driver(driver)


def all_simulated(spec: BenchSpec) -> BenchSpec:
    """It has no path, so the real bench's calibration is neither used nor overwritten."""
    twins = {}
    for name, instrument in spec.instruments.items():
        shared = {k: v for k, v in instrument.options if k in TwinOptions.model_fields}
        twins[name] = InstrumentSpec(name, SIMULATED, Twin, TwinOptions.model_construct(**shared))
    return replace(spec, instruments=twins, path=None)


def make_world(spec: BenchSpec, seed: int, clock: Clock) -> World:
    return World(cast(Blueprint, spec.blueprint), seed, clock, spec.frequency_hz)


def parts_seed(spec: BenchSpec, run_seed: int) -> int | None:
    """The seed that a simulation in this process draws its parts from, if it draws any."""
    scenario = cast(Blueprint, spec.blueprint).scenario
    drawn = scenario.parts == "unknown" or scenario.switches.spread
    if not drawn or not spec.twins:
        return None
    return run_seed if scenario.seed is None else scenario.seed
