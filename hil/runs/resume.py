"""Going on with a run that was cut short."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from hil.bench import Bench, BenchSpec, load_bench, parse_bench
from hil.bench.model import BenchModel, layout
from hil.runs.arrays import RunData, run_data
from hil.runs.changes import bench_changes, require_accepted
from hil.runs.control import Control
from hil.runs.driver_files import changed_drivers, driver_attachments
from hil.runs.events import Listener, Warned, ignore
from hil.runs.loop import Loop
from hil.runs.measure import measure_rest
from hil.runs.own_strategy import Function, OwnStrategy, Strategy, strategy_again
from hil.runs.reference import choose_references, measure_drift
from hil.runs.replay import require_search, software_changes
from hil.runs.result import Result
from hil.runs.search import conclude, plan_for, result_of
from hil.runs.session import recorded
from hil.runs.settings_table import PURPOSE, stored_settings
from hil.runs.start import stored_start
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.record import Attachment, RunRecord
from hil.runs.store.writer import RunWriter
from hil.runs.stored_model import stored_link
from hil.runs.stored_readings import StoredReadings
from hil.runs.variant import variant
from models.errors import InputError
from models.link import Link

_MOVED = "The earlier readings, the baseline among them, may mislead: a new run would be safer"
_FOLLOWED = "Tracking goes on from there, and the baseline is measured again at its end"
_UNLIKE = "The settings before and after this point were measured on different channels"
_OURS_DIFFERS = (
    "as it can with another release or processor; it learnt from the stored readings all the same"
)
_OWN_DIFFERS = (
    "and those were measured afresh: only a function that draws from trial.rng alone repeats itself"
)


def resume_run(
    run: str = "last",
    *,
    bench: PathLike | None = None,
    strategy: Strategy | None = None,
    accept_changes: bool = False,
    store: PathLike = DEFAULT_STORE,
    on_event: Listener = ignore,
    control: Control | None = None,
) -> Result | Any:
    """Finish a run from its stored readings, after checking that the channel has not moved.

    The bench file is read again, from `bench` if it has moved. If its values or a file that it
    names have changed, the run goes on only with `accept_changes`. The same holds for a user's
    `strategy`. Other code of our own only gets a warning. A completed run just gives its result.

    A search gives a `Result`, and a list of settings gives the `RunData` that `measure` would have.
    The second is typed as `Any`, so that callers who resume searches need no check.
    """
    with Store(store) as opened:
        record = opened.find(run)
        require_resumable(record)
        if record.status == "completed":
            on_event(Warned(f"run {record.run_id} was already completed: nothing is measured"))
            return _outcome(opened, record)
        own, edits = strategy_again(record, strategy, accept_changes)
        spec = variant(_bench_now(record, bench), record.header.options)
        changes = bench_changes(record.provenance.bench_text, record.header.options, spec)
        warnings = require_accepted(changes, spec.name, accept_changes)
        if record.header.kind == "measure":
            resume_measuring(spec, opened, record, on_event, control, warnings)
        else:
            resume_search(spec, opened, record, on_event, control, [*warnings, *edits], own)
        return _outcome(opened, opened.find(record.run_id))


def require_resumable(run: RunRecord) -> None:
    if run.header.kind != "measure":
        require_search(run, "resumed")


def _outcome(store: Store, run: RunRecord) -> Result | RunData:
    if run.header.kind == "measure":
        return run_data(store, run, PURPOSE)
    return result_of(store, run.run_id)


def resume_search(
    spec: BenchSpec,
    store: Store,
    run: RunRecord,
    listener: Listener,
    control: Control | None,
    warnings: Sequence[str] = (),
    own: OwnStrategy | None = None,
) -> Result:
    """`own` is the user's strategy, from `strategy_again`, if the run has one."""
    function = own.load() if own else None
    with _reopened(spec, store, run, listener, control, warnings) as loop:
        if own and own.sha256 != run.header.options["code"]["sha256"]:
            loop.writer.attach(own.attachment(f"from-reading-{loop.readings}-"))
        _go_on(loop, store, store.find(run.run_id), function)
    return result_of(store, run.run_id)


def resume_measuring(
    spec: BenchSpec,
    store: Store,
    run: RunRecord,
    listener: Listener,
    control: Control | None,
    warnings: Sequence[str] = (),
) -> None:
    """Go on with the run's own copy of its settings, from the first that has no reading."""
    settings = stored_settings(store, run)
    with _reopened(spec, store, run, listener, control, warnings) as loop:
        run = store.find(run.run_id)
        done = store.count(run, PURPOSE)
        if done < (run.header.budget or 0):
            _check_channel(loop, store, run, _UNLIKE)
        measure_rest(loop, settings, run.header.options["repeats"], done)


@contextmanager
def _reopened(
    spec: BenchSpec,
    store: Store,
    run: RunRecord,
    listener: Listener,
    control: Control | None,
    warnings: Sequence[str],
) -> Iterator[Loop]:
    """The run keeps the model that it began with, so its decisions stay of one piece."""
    if run.status == "running":
        raise InputError(f"run {run.run_id} is still running in another process")
    if spec.simulated != run.provenance.simulated:
        raise InputError("one run cannot mix simulated and real readings: start a new run")
    link = stored_link(store, run)
    if change := _change_of_physics(run, link, spec):
        raise InputError(
            f"{spec.name} now has {change} than run {run.run_id}, "
            "so its readings no longer apply: start a new run"
        )

    def reopen(_: Bench) -> RunWriter:
        return RunWriter.reopen(store.database, run)

    elapsed_s = _elapsed_s(store, run, spec)
    with recorded(spec, run.header, BenchModel(link), reopen, listener, control, elapsed_s) as loop:
        loop.writer.log("resume", f"after {loop.readings} readings")
        if spec.text != run.provenance.bench_text:
            name = f"from-reading-{loop.readings}.toml"
            loop.writer.attach(Attachment("bench", name, spec.text.encode()))
        if changed_drivers(run.header.options, spec):
            for attachment in driver_attachments(spec, f"from-reading-{loop.readings}-"):
                loop.writer.attach(attachment)
        for message in (*warnings, *_instrument_changes(run, loop.bench), *software_changes(run)):
            loop.warn(message)
        yield loop


def _change_of_physics(run: RunRecord, link: Link, spec: BenchSpec) -> str | None:
    if layout(link) != layout(spec.link):
        return "other antennas, switches or combining"
    if run.header.options["tx_gain_db"] != spec.tx_gain_db:
        return "another transmit gain"
    if run.header.options["frequency_hz"] != spec.frequency_hz:
        return "another frequency"
    if [r.load_ohm for r in link.rectifiers] != [r.load_ohm for r in spec.link.rectifiers]:
        return "another load"
    return None


def _check_channel(loop: Loop, store: Store, run: RunRecord, consequence: str) -> bool | None:
    """Whether the channel has moved since the run's last readings; None if it has none."""
    if not (references := choose_references(store.readings(run))):
        return None
    drift = measure_drift(loop, references)
    if drift.moved:
        loop.warn(f"{drift.sentence()}. {consequence}")
    else:
        loop.writer.log("resume", drift.sentence())
    return drift.moved


def _go_on(loop: Loop, store: Store, run: RunRecord, function: Function | None) -> None:
    said = {entry.text for entry in store.log(run)}
    stored = StoredReadings(store.readings(run))
    moved = True if any(text.endswith((_MOVED, _FOLLOWED)) for text in said) else None

    def warn(message: str) -> None:
        """Stored readings cause the same warnings again, and those are in the log already."""
        if message not in said:
            loop.warn(message)

    def check_channel() -> None:
        nonlocal moved
        said.clear()
        tracking = any(measured.tracking for measured in store.readings(run))
        now = _check_channel(loop, store, run, _FOLLOWED if tracking else _MOVED)
        moved = moved or now

    plan = plan_for(run.header, loop.link, warn, function, stored_start(store, run), loop.muting)
    outcome = loop.drive(stored.continued(plan, loop, check_channel))
    if stored.first_difference is not None:
        loop.warn(
            f"from reading {stored.first_difference} the strategy chose other settings than at "
            f"first, {_OWN_DIFFERS if function else _OURS_DIFFERS}"
        )
    conclude(loop, store, run.header, outcome, channel_moved=moved)


def _bench_now(run: RunRecord, bench: PathLike | None) -> BenchSpec:
    path = bench or run.provenance.bench_path
    if path is None:
        return parse_bench(
            run.provenance.bench_text,
            Path(run.header.options["directory"]),
            "the bench",
            lenient=True,
        )
    if bench is None and not Path(path).exists():
        raise InputError(
            f"the run's bench file {path} is gone: name it with --bench. "
            f"`hil runs show {run.run_id} --json` holds its text"
        )
    return load_bench(Path(path), lenient=True)


def _elapsed_s(store: Store, run: RunRecord, spec: BenchSpec) -> float:
    """A simulated world stands still while no process runs it; a real one does not."""
    last_s = store.last_time_s(run)
    if not spec.has_hardware:
        return last_s
    return max(last_s, time.time() - datetime.fromisoformat(run.started_utc).timestamp())


def _instrument_changes(run: RunRecord, bench: Bench) -> list[str]:
    before = run.provenance.instruments
    return [
        f"instrument {name} was {before.get(name)!r} and is now {identity!r}"
        for name, identity in bench.identities.items()
        if before.get(name) != identity
    ]
