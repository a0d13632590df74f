"""Running a comparison, from its strategies to its table and plot."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.bench import BenchSpec, load_bench
from hil.bench.assembly.twins import all_simulated, channel_moves
from hil.bench.model import bench_model
from hil.runs.own_strategy import Strategy
from hil.runs.search import check_search, check_seed
from hil.runs.store import DEFAULT_STORE, PathLike
from hil.runs.store.record import whole_number
from hil.strategies.registry import default_budget
from hil.studies.answers import open_answers
from hil.studies.batches import Progress, Resources, complete, distinct
from hil.studies.comparison.shares import Shares, curve_rows, run_rows, run_warnings, summary_row
from hil.studies.comparison.strategies import ComparedStrategy, read_strategies
from hil.studies.comparison.tasks import Optima, Runs, RunScore
from hil.studies.results import write_csv
from hil.studies.running import check_folder
from hil.studies.workers import check_workers
from models.errors import InputError
from models.files.atomic import atomic_path

# More narrow the intervals, and take longer.
DEFAULT_CHANNELS = 20
# Days of work for a cluster. It only catches a mistyped number.
MAX_CHANNELS = 100_000
_PICTURES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Comparison:
    """`rows` has one entry for each strategy, and `runs` one for each strategy and channel.

    They and `curves` are the rows of table.csv, runs.csv and curves.csv. `computed` and `reused`
    count runs and optima.
    """

    channels: int
    budget: int
    seed: int
    rows: tuple[dict[str, Any], ...]
    runs: tuple[dict[str, Any], ...]
    curves: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]
    files: tuple[Path, ...]
    computed: int
    reused: int


def compare(
    bench: BenchSpec | PathLike,
    strategies: Sequence[Strategy],
    *,
    channels: int = DEFAULT_CHANNELS,
    budget: int | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    store: PathLike = DEFAULT_STORE,
    fresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Comparison:
    """Run each strategy on the same simulated channels and parts, going on from what `store` holds.

    No instrument is opened, whatever the bench file names. `options` go to the users' strategies.
    Differences are from the first strategy. `output` is a folder, or a picture for the plot alone.
    """
    check_workers(workers, scheduler)
    channels, seed = whole_number(channels, "the channels"), whole_number(seed, "the seed")
    if not 2 <= channels <= MAX_CHANNELS:
        raise InputError(f"an interval needs from 2 to {MAX_CHANNELS:,} channels, not {channels}")
    check_seed(seed + channels - 1)
    given = bench if isinstance(bench, BenchSpec) else load_bench(Path(bench))
    spec = all_simulated(given)
    model = bench_model(given if given.all_twins else spec)
    budget = default_budget(spec.link) if budget is None else whole_number(budget, "the budget")
    named = [strategies] if isinstance(strategies, str) or callable(strategies) else [*strategies]
    optima = Optima(spec, seed, channels)
    tasks = [
        Runs(optima, model, strategy, budget) for strategy in read_strategies(named, options or {})
    ]
    for task in tasks:
        check_search(task.header, spec)
        _check_code(task.strategy, sent=workers != 1)
    folder = Path(store).expanduser()
    target = Path(output or folder / "comparisons" / Path(given.name).stem).expanduser()
    check_folder(target.parent if target.suffix.lower() in _PICTURES else target)
    if not given.all_twins:
        warnings.warn(
            f"{given.name} names instruments, and none is opened: its [simulation] table stands "
            "in for them, with no calibration",
            stacklevel=2,
        )
    shares, progress = _compared(tasks, folder, Resources(workers, scheduler, on_progress), fresh)
    tables = {
        "table": [summary_row(entry, shares[0]) for entry in shares],
        "runs": [row for entry in shares for row in run_rows(entry, seed)],
        "curves": [row for entry in shares for row in curve_rows(entry, shares[0])],
    }
    title = f"{Path(given.name).name} on {channels} simulated channels"
    return Comparison(
        channels,
        budget,
        seed,
        rows=tuple(tables["table"]),
        runs=tuple(tables["runs"]),
        curves=tuple(tables["curves"]),
        warnings=tuple(text for entry in shares for text in run_warnings(entry)),
        files=tuple(_write(tables, title, target)),
        computed=progress.done - progress.reused,
        reused=progress.reused,
    )


def _check_code(strategy: ComparedStrategy, *, sent: bool) -> None:
    """A fault in a user's file shows now, and not after the other strategies' runs."""
    if strategy.own is not None:
        with strategy.importable(), redirect_stdout(sys.stderr):
            strategy.own.load()
    if strategy.is_function and sent:
        from loky.backend.reduction import dumps

        try:
            dumps(strategy)
        except Exception as error:
            raise InputError(
                f"{strategy.label} cannot be sent to other processes ({error}): give workers=1"
            ) from error


def _compared(
    tasks: Sequence[Runs], store: Path, resources: Resources, fresh: bool
) -> tuple[list[Shares], Progress]:
    """A moving channel has no one optimum, so each run brings that of the moment when it ended."""
    optima, budget = tasks[0].optima, tasks[0].budget
    still = not channel_moves(optima.spec)
    work = distinct([*tasks, *[optima] * still])
    with open_answers(store) as answers, ExitStack() as afterwards:
        for key in [task.key for task in work] * fresh:
            answers.forget(key)
        for task in tasks:
            if task.strategy.is_function:
                afterwards.callback(answers.forget, task.key)
        progress, shares = complete(work, answers, resources), []
        for task in tasks:
            scores = [RunScore(*row) for row in answers.read(task.key, task.count)]
            own_w = [score.optimum_w for score in scores]
            optima_w: list[Any] = answers.read(optima.key, optima.count) if still else own_w
            if not all(optima_w):
                raise InputError(f"{optima.spec.name}: no setting delivers any power")
            shares.append(Shares.of(task.strategy.label, scores, optima_w, budget))
    return shares, progress


def _write(tables: Mapping[str, list[dict[str, Any]]], title: str, target: Path) -> list[Path]:
    from hil.studies.comparison.plot import share_figure

    pictures, files = [target], []
    if target.suffix.lower() not in _PICTURES:
        pictures = [target / "share.png", target / "share.pdf"]
        for name, rows in tables.items():
            files.append(target / f"{name}.csv")
            write_csv(files[-1], rows)
    figure = share_figure(tables["curves"], title)
    for path in pictures:
        with atomic_path(path) as scratch:
            figure.savefig(scratch, dpi=160)
    return [*pictures, *files]
