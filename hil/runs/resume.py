"""Going on with a run that was cut short."""

import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from hil.bench import Bench, BenchSpec, load_bench, parse_bench
from hil.bench.model import BenchModel, fingerprints, layout
from hil.runs.changes import changed_keys, require_accepted
from hil.runs.control import Control
from hil.runs.driver_files import changed_drivers, driver_attachments
from hil.runs.events import Listener, Warned, ignore
from hil.runs.loop import Loop
from hil.runs.reference import choose_references, measure_drift
from hil.runs.replay import require_search, software_changes
from hil.runs.result import Result
from hil.runs.search import conclude, plan_for, result_of
from hil.runs.session import recorded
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


def resume_run(
    run: str = "last",
    *,
    bench: PathLike | None = None,
    accept_changes: bool = False,
    store: PathLike = DEFAULT_STORE,
    on_event: Listener = ignore,
    control: Control | None = None,
) -> Result:
    """Finish a run from its stored readings, after checking that the channel has not moved.

    The bench file is read again, from `bench` if it has moved. If its values have changed, the
    run goes on only with `accept_changes`. A completed run just gives its result.
    """
    with Store(store) as opened:
        record = opened.find(run)
        require_search(record, "resumed")
        if record.status == "completed":
            on_event(Warned(f"run {record.run_id} was already completed: nothing is measured"))
            return result_of(opened, record.run_id)
        spec = variant(_bench_now(record, bench), record.header.options)
        changes = changed_keys(record.provenance.bench_text, spec.text, spec.name)
        if fingerprints(spec) != record.header.options["antennas"]:
            changes.append("its antennas are not the same")
        changes += changed_drivers(record.header.options, spec)
        warnings = require_accepted(changes, spec.name, accept_changes)
        return resume_search(spec, opened, record, on_event, control, warnings)


def resume_search(
    spec: BenchSpec,
    store: Store,
    run: RunRecord,
    listener: Listener,
    control: Control | None,
    warnings: Sequence[str] = (),
) -> Result:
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
        _go_on(loop, store, store.find(run.run_id))
    return result_of(store, run.run_id)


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


def _go_on(loop: Loop, store: Store, run: RunRecord) -> None:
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
        if references := choose_references(store.readings(run)):
            drift = measure_drift(loop, references)
            moved = moved or drift.moved
            if drift.moved:
                tracking = any(measured.tracking for measured in store.readings(run))
                loop.warn(f"{drift.sentence()}. {_FOLLOWED if tracking else _MOVED}")
            else:
                loop.writer.log("resume", drift.sentence())

    plan = plan_for(run.header, loop.link, warn)
    outcome = loop.drive(stored.continued(plan, loop, check_channel))
    if stored.first_difference is not None:
        loop.warn(
            f"from reading {stored.first_difference} the strategy chose other settings than at "
            "first, as it can with another release or processor; it learnt from the stored "
            "readings all the same"
        )
    conclude(loop, store, run.header, outcome, channel_moved=moved)


def _bench_now(run: RunRecord, bench: PathLike | None) -> BenchSpec:
    path = bench or run.provenance.bench_path
    if path is None:
        return parse_bench(
            run.provenance.bench_text, Path(run.header.options["directory"]), "the bench"
        )
    if bench is None and not Path(path).exists():
        raise InputError(
            f"the run's bench file {path} is gone: name it with --bench. "
            f"`hil runs show {run.run_id} --json` holds its text"
        )
    return load_bench(Path(path))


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
