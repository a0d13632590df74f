"""Reading a campaign file and checking all of it, without touching an instrument."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from calibration.files.records import PARTS
from hil.bench import BenchSpec, load_bench
from hil.bench.assembly.twins import all_simulated, has_turntable
from hil.bench.model import bench_model
from hil.campaigns.calls import READ_ARGUMENTS, check_call
from hil.campaigns.columns import turntable_angle
from hil.campaigns.holding import is_source
from hil.campaigns.ordering import Runs, planned_points
from hil.campaigns.points import Point
from hil.campaigns.schema import MAX_POINTS, CampaignFile, parse_campaign
from hil.campaigns.sweeps import SweepChecker, blaming, check_count
from hil.runs.own_strategy import OwnStrategy
from hil.runs.start import STARTING_STRATEGY
from hil.runs.store import PathLike
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import key_error


@dataclass(frozen=True, eq=False)
class Campaign:
    """A campaign that has passed every check. With `simulate`, twins stand in for instruments."""

    path: Path
    text: str
    file: CampaignFile
    bench: BenchSpec
    bench_path: Path
    simulate: bool
    points: tuple[Point, ...]
    warnings: tuple[str, ...]
    strategies: Mapping[str, OwnStrategy] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.file.name or self.path.stem

    @property
    def runs(self) -> int:
        return sum(point.measures for point in self.points)

    @property
    def readings(self) -> int:
        """An upper estimate, without tracking: strategies may stop early."""
        return sum(point.readings for point in self.points)

    @property
    def duration_s(self) -> float:
        """The instruments' time, without computing, moves or the operator."""
        return self.readings * self.bench.reading_time_s + self.tracking_s

    @property
    def tracking_s(self) -> float:
        searches = Counter(point.step for point in self.points if point.kind == "run")
        return sum(count * self.file.sweep_of(step).track for step, count in searches.items())


def load_campaign(
    path: PathLike, *, bench: PathLike | None = None, simulate: bool = False
) -> Campaign:
    """The dry run: checks files, limits, strategies and budgets, and lists the points.

    `bench` replaces the bench file that the campaign names.
    """
    source, whole = str(path), Path(path).absolute()
    text = read_text(Path(path), MEGABYTE)
    file = parse_campaign(text, source, whole.parent)
    bench_path = file.bench if bench is None else Path(bench).absolute()
    if bench is None and not bench_path.exists():
        raise key_error(source, ["bench"], f"{bench_path}: no such file")
    spec = all_simulated(load_bench(bench_path)) if simulate else load_bench(bench_path)
    for number in range(len(file.step)):
        _check_step(file, number, spec, source, whole.parent)
    # A damaged calibration would fail every point, unless the first step replaces it.
    first = file.step[0].calibrate
    renewed = () if first is None else first or PARTS
    warnings = dict.fromkeys(bench_model(spec, without=renewed).warnings)
    checker = SweepChecker(spec, source, whole.parent, file.seed, warnings)
    points = tuple(planned_points(file, _runs_by_step(file, checker), spec))
    _check_sources(file, points, source)
    _check_thresholds(file, points, source)
    _check_starts(file, points, checker, source)
    remarks = tuple(checker.warnings | dict.fromkeys(_remarks(file, spec)))
    return Campaign(
        whole, text, file, spec, bench_path, simulate, points, remarks, checker.strategies
    )


def derivation(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `BenchSpec.derive` for a run."""
    return {key: parameters[key] for key in ("frequency_hz", "tx_gain_db", "tx", "rx")}


def _check_step(
    file: CampaignFile, number: int, spec: BenchSpec, source: str, folder: Path
) -> None:
    step, swept = file.step[number], file.step[number].sweep.arguments

    def refuse(problem: str, *key: str) -> NoReturn:
        raise key_error(source, ("step", number, *key), problem)

    if step.call is not None:
        with blaming(source, "step", number, "call"):
            check_call(step.call, [*step.arguments, *swept], folder)
    elif step.arguments or swept:
        refuse("there is no call to take them", *["sweep"] * bool(swept), "arguments")
    if twice := step.arguments.keys() & swept.keys():
        refuse(f"{min(twice)} is swept too: give it only once", "arguments")
    check_count(math.prod(map(len, swept.values())), source, ("step", number, "sweep"))
    if step.read is not None:
        with blaming(source, "step", number, "read"):
            check_call(step.read, (), folder, READ_ARGUMENTS)
        if not (step.measure and file.sweep_of(number).holds):
            refuse("it is called while a setting is held: give sweep.best_of or settings", "read")
    if "switches" in (step.calibrate or ()) and not any(spec.tx_antennas + spec.rx_antennas):
        refuse(f"{spec.name} has only fixed antennas, so no switches to calibrate", "calibrate")


def _runs_by_step(file: CampaignFile, checker: SweepChecker) -> list[Runs]:
    shared = cache(lambda: checker.runs(file.sweep, {}))
    by_step: list[Runs] = []
    count = 0
    for number, step in enumerate(file.step):
        table, own = ("step", number, "sweep"), step.sweep.model_fields_set - {"arguments"}
        if not step.measure:
            by_step.append([])
        elif own:
            keys = {"": table} | {key: (*table, key) for key in own}
            by_step.append(checker.runs(file.sweep_of(number), keys))
        else:
            by_step.append(shared())
        count += len(by_step[-1]) * len(step.places)
        if count > MAX_POINTS and own:
            break
    check_count(count, checker.source, ("sweep",))
    return by_step


def _check_sources(file: CampaignFile, points: Sequence[Point], source: str) -> None:
    held = (point for point in points if "best_of" in point.parameters)
    distinct = {(p.step, *map(p.parameters.get, ("best_of", "tx", "rx"))): p for p in held}
    for point in distinct.values():
        step, named = point.step, point.parameters["best_of"]
        if not any(is_source(earlier, point) for earlier in points):
            names = (p.parameters["step_name"] for p in points if p.measures and p.step < step)
            known = ", ".join(list(map(repr, dict.fromkeys(names)))[:8]) or "none"
            own = "best_of" in file.step[step].sweep.model_fields_set
            raise key_error(
                source,
                ("step", step, "sweep", "best_of") if own else ("sweep", "best_of"),
                f"{named!r} is no earlier step, or number of a point in one, that measures with "
                f"the same active antennas; earlier steps that measure: {known}",
            )


def _check_thresholds(file: CampaignFile, points: Sequence[Point], source: str) -> None:
    """A threshold that applies to no point would always be met."""
    limits, searches = file.thresholds, any(point.kind == "run" for point in points)
    for key in ("min_gain", "min_share_of_optimum"):
        if limits is not None and getattr(limits, key) is not None and not searches:
            problem = "given settings have no baseline or optimum: use min_power"
            raise key_error(source, ("thresholds", key), problem)


def _check_starts(
    file: CampaignFile, points: Sequence[Point], checker: SweepChecker, source: str
) -> None:
    """Strategies that cannot use a start go without, but some point must."""
    steps = [n for n in range(len(file.step)) if file.sweep_of(n).start_from == "previous"]
    able = {STARTING_STRATEGY, *checker.strategies}
    used = {point.step for point in points if point.parameters.get("strategy") in able}
    if steps and used.isdisjoint(steps):
        table = ("sweep",) if file.sweep.start_from == "previous" else ("step", steps[0], "sweep")
        problem = f"no point would use it: it is for {STARTING_STRATEGY} and strategies of your own"
        raise key_error(source, (*table, "start_from"), problem)


def _remarks(file: CampaignFile, spec: BenchSpec) -> Iterator[str]:
    for number, step in enumerate(file.step):
        for key, value in step.arguments.items():
            if isinstance(value, dict) and set(value) == {"from", "to", "step"}:
                yield (
                    f"step[{number}].arguments.{key} is passed as one table: to sweep it, write "
                    f"sweep.arguments.{key}"
                )
        turns = has_turntable(spec) and turntable_angle(step.places[0]) is not None
        if step.sweep.arguments and step.measure and not spec.has_hardware and not turns:
            yield (
                f"{', '.join(step.sweep.arguments)} moves nothing in this simulation, so the "
                "result is flat. Only an angle can, with `turntable` under [simulation] and in "
                "this process"
            )
