"""Laying a campaign's steps out as points, in the order in which they are done."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hil.bench import BenchSpec
from hil.bench.assembly.twins import has_turntable
from hil.calibrating.plans.budget import calibration_budget
from hil.campaigns.columns import cell_text, cells, turntable_angle
from hil.campaigns.points import AXES, Kind, Point, value_text
from hil.campaigns.schema import CampaignFile, Step
from hil.runs.reference import REPEATS, SETTINGS

Runs = Sequence[Mapping[str, Any]]
_REFERENCE_READINGS = SETTINGS * REPEATS + 1  # and one on the voltage ramp


def planned_points(file: CampaignFile, by_step: Sequence[Runs], spec: BenchSpec) -> Iterator[Point]:
    """A simulated turntable stays where the last call with an angle left it."""
    rng = np.random.default_rng(file.seed)
    points = (p for n, runs in enumerate(by_step) for p in _step_points(file, n, runs, spec, rng))
    turn: dict[str, float] = {}
    for position, point in enumerate(points, 1):
        if point.kind == "call" and has_turntable(spec):
            angle_deg = turntable_angle(file.step[point.step].arguments_at(point.place))
            turn = turn if angle_deg is None else {"turn_deg": angle_deg}
        yield replace(point, position=position, parameters={**point.parameters, **turn})


def _step_points(
    file: CampaignFile, number: int, runs: Runs, spec: BenchSpec, rng: np.random.Generator
) -> Iterator[Point]:
    """Places come in their own order even in a shuffle, which spares the positioner."""
    step, labels, averages = file.step[number], _labels(runs), file.sweep_of(number).averages
    name = step.name or (f"step {number + 1}" if len(file.step) > 1 else "")
    total, standing = len(runs) * len(step.places), None

    def point(kind: Kind, label: str, readings: int, **values: Any) -> Point:
        where = {"place": standing} if step.sweep.arguments else {}
        return Point(0, number, kind, label, values | where, readings)

    def move(place: int) -> Iterator[Point]:
        nonlocal standing
        if step.call is not None and place != standing:
            standing = place
            yield point("call", _joined(f"call {step.call}", _place_text(step, place)), 0)

    if step.prompt is not None:
        yield Point(0, number, "prompt", step.prompt)
    for place in range(len(step.places)):
        yield from move(place)
        if step.calibrate is not None and place == 0:
            label = " ".join(["calibrate", *step.calibrate])
            yield point("calibrate", label, calibration_budget(spec.link))
        order = rng.permutation(len(runs)).tolist() if file.shuffle else range(len(runs))
        for count, index in enumerate(order, place * len(runs) + 1):
            yield from move(place)
            run, label = runs[index], _joined(name, _place_text(step, place), labels[index])
            if "setting" in run:
                yield point("measure", label, _held_readings(run, averages), step_name=name, **run)
            else:
                yield point("run", label, run["budget"], step_name=name, **run)
            if file.reference_every and (count % file.reference_every == 0 or count == total):
                # Drift shows only back where the step's first run was measured.
                yield from move(0)
                yield point("reference", "reference", _REFERENCE_READINGS, step_name=name)


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _labels(runs: Runs) -> list[str]:
    """What each run differs in from the others, or else what it does."""
    axes = [*AXES]
    axes.insert(axes.index("strategy"), "setting")
    varied = [axis for axis in axes if len({run.get(axis) for run in runs}) > 1]
    varied = varied or ["setting", "strategy"]
    return [_joined(*(value_text(axis, run.get(axis)) for axis in varied)) for run in runs]


def _place_text(step: Step, place: int) -> str:
    return ", ".join(
        f"{key} {cell_text(value)}" for key, value in cells(step.places[place]).items()
    )


def _held_readings(run: Mapping[str, Any], averages: int) -> int:
    """The offset, the setting and any baseline, and one on the voltage ramp."""
    return averages * (3 if "best_of" in run else 2) + 1
