"""Reading a campaign file and checking all of it, without touching an instrument."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from calibration.files.records import PARTS
from hil.bench import BenchSpec, load_bench
from hil.bench.assembly.twins import all_simulated
from hil.bench.model import bench_model
from hil.calibrating.plans.budget import calibration_budget
from hil.campaigns.calls import check_call
from hil.campaigns.points import AXES, Point, value_text
from hil.campaigns.schema import MAX_POINTS, CampaignFile, Step, SweepTable, parse_campaign
from hil.runs.reference import REPEATS, SETTINGS
from hil.runs.search import check_search, codebook_coders
from hil.runs.store import PathLike
from hil.runs.store.record import Header
from hil.strategies.registry import DEFAULT_STRATEGY, default_budget
from models.errors import InputError
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import key_error

_REFERENCE_READINGS = SETTINGS * REPEATS + 1  # and one on the voltage ramp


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

    @property
    def name(self) -> str:
        return self.file.name or self.path.stem

    @property
    def runs(self) -> int:
        return sum(point.kind == "run" for point in self.points)

    @property
    def readings(self) -> int:
        """An upper estimate, without tracking: strategies may stop early."""
        return sum(point.readings for point in self.points)

    @property
    def duration_s(self) -> float:
        """The instruments' time, without computing, moves or the operator."""
        return self.readings * self.bench.reading_time_s + self.runs * self.file.sweep.track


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
    for number, step in enumerate(file.step):
        if step.call is not None:
            with _blaming(source, "step", number, "call"):
                check_call(step.call, step.arguments, whole.parent)
        elif step.arguments:
            raise key_error(source, ("step", number, "arguments"), "there is no call to take them")
        if "switches" in (step.calibrate or ()) and not any(spec.tx_antennas + spec.rx_antennas):
            problem = f"{spec.name} has only fixed antennas, so no switches to calibrate"
            raise key_error(source, ("step", number, "calibrate"), problem)
    # A damaged calibration would fail every point, unless the first step replaces it.
    first = file.step[0].calibrate
    renewed = () if first is None else first or PARTS
    warnings = dict.fromkeys(bench_model(spec, without=renewed).warnings)
    runs = _checked_runs(file, spec, source, warnings)
    points = tuple(replace(p, position=n) for n, p in enumerate(_points(file, runs, spec), 1))
    return Campaign(whole, text, file, spec, bench_path, simulate, points, tuple(warnings))


def derivation(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `BenchSpec.derive` for a run."""
    return {key: parameters[key] for key in ("frequency_hz", "tx_gain_db", "tx", "rx")}


def _checked_runs(
    file: CampaignFile, spec: BenchSpec, source: str, warnings: dict[str, None]
) -> list[dict[str, Any]]:
    sweep = file.sweep
    for key, argument in (
        ("frequency", "frequency_hz"),
        ("tx_gain", "tx_gain_db"),
        ("tx", "tx"),
        ("rx", "rx"),
    ):
        for value in getattr(sweep, key):
            with _blaming(source, "sweep", key):
                warnings |= dict.fromkeys(spec.derive(**{argument: value}).warnings)
    warnings |= dict.fromkeys(() if sweep.frequency else spec.warnings)
    with _blaming(source, "sweep", "codebook"):
        coders = {path: codebook_coders(path, spec) for path in sweep.codebook}
        methods = _methods(sweep)
    axes: list[Sequence[Any]] = [
        sweep.frequency or [spec.frequency_hz],
        [spec.derive(tx_gain_db=gain).tx_gain_db for gain in sweep.tx_gain] or [spec.tx_gain_db],
        sweep.tx or [spec.active_tx],
        sweep.rx or [spec.active_rx],
        methods,
        sweep.budget or [None],
    ]
    count = math.prod(map(len, axes)) * sweep.repeats * sum(step.measure for step in file.step)
    if not 0 < count <= MAX_POINTS:
        raise key_error(source, ["sweep"], f"{count:,} points; the limits are 1 to {MAX_POINTS:,}")

    @cache
    def checked_budget(tx: Any, rx: Any, method: tuple[str, Any], budget: int | None) -> int:
        active = spec.derive(tx=tx, rx=rx)
        budget = default_budget(active.link) if budget is None else budget
        options = {"codebook": coders.get(method[1], ()), "track_s": sweep.track}
        with _blaming(source, "sweep"):
            check_search(Header("run", method[0], budget, file.seed, options), active)
        return budget

    runs = []
    for repeat, (frequency, gain, tx, rx, method, budget) in product(
        range(sweep.repeats), product(*axes)
    ):
        codebook = None if method[1] is None else str(method[1])
        budget = checked_budget(tx, rx, method, budget)
        values = frequency, gain, tx, rx, method[0], codebook, budget, repeat + 1
        runs.append(dict(zip(AXES, values, strict=True)))
    return runs


def _methods(sweep: SweepTable) -> list[tuple[str, Path | None]]:
    """Codebooks multiply only the strategy that uses them."""
    strategies = sweep.strategy or ["codebook" if sweep.codebook else DEFAULT_STRATEGY]
    if sweep.codebook and "codebook" not in strategies:
        raise InputError('no strategy would use it: add "codebook" to sweep.strategy')
    books: Sequence[Path | None] = sweep.codebook or [None]
    return [
        (name, book) for name in strategies for book in (books if name == "codebook" else [None])
    ]


def _points(
    file: CampaignFile, runs: Sequence[Mapping[str, Any]], spec: BenchSpec
) -> Iterator[Point]:
    varied = [axis for axis in AXES if len({run[axis] for run in runs}) > 1] or ["strategy"]
    rng = np.random.default_rng(file.seed)
    for number, step in enumerate(file.step):
        point = partial(Point, 0, number)
        name = step.name or (f"step {number + 1}" if len(file.step) > 1 else "")
        yield from _actions(step, point, spec)
        if not step.measure:
            continue
        order = rng.permutation(len(runs)) if file.shuffle else range(len(runs))
        for count, run in enumerate((runs[index] for index in order), 1):
            label = ", ".join(filter(None, [name, *(value_text(a, run[a]) for a in varied)]))
            yield point("run", label, {"step_name": name, **run}, run["budget"])
            if file.reference_every and (count % file.reference_every == 0 or count == len(runs)):
                yield point("reference", "reference", {"step_name": name}, _REFERENCE_READINGS)


def _actions(step: Step, point: Callable[..., Point], spec: BenchSpec) -> Iterator[Point]:
    if step.prompt is not None:
        yield point("prompt", step.prompt)
    if step.call is not None:
        yield point("call", f"call {step.call}")
    if step.calibrate is not None:
        label = " ".join(["calibrate", *step.calibrate])
        yield point("calibrate", label, {}, calibration_budget(spec.link))


@contextmanager
def _blaming(source: str, *key: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise key_error(source, key, str(error)) from error
