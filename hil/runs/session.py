"""Opening a bench and a record together, and closing them in the safe order."""

import logging
import platform
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from importlib import metadata

from threadpoolctl import threadpool_limits

from drivers.errors import SafetyTrip
from hil import __version__
from hil.bench import Bench, BenchSpec, open_bench
from hil.bench.assembly.twins import parts_seed
from hil.bench.model import BenchModel, bench_model, load_kinds
from hil.optimize.interrupts import unmasked_interrupts
from hil.runs.changes import bench_contents
from hil.runs.control import Control, Stopped
from hil.runs.driver_files import driver_attachments
from hil.runs.events import Ended, Listener, Started, Status, ignore
from hil.runs.kernels import muted_while_compiling, prepare_kernels
from hil.runs.loop import Loop
from hil.runs.overlap import Overlap
from hil.runs.store import Store
from hil.runs.store.database import StoreError
from hil.runs.store.record import Attachment, Header, Provenance
from hil.runs.store.writer import RunWriter
from hil.runs.stored_model import model_attachments
from hil.source import SOURCE_DIGEST
from hil.strategies.preparation import preparations
from models.link import Link
from models.mode_counts import mode_counts

_log = logging.getLogger(__name__)

_LIBRARIES = ("numpy", "scipy", "numba", "pyvisa", "pyvisa-py", "pyserial", "pyadi-iio", "pylibiio")


@contextmanager
def open_session(
    spec: BenchSpec,
    store: Store,
    header: Header,
    *,
    model: BenchModel | None = None,
    attachments: Sequence[Attachment] = (),
    notes: Sequence[str] = (),
    on_event: Listener = ignore,
    control: Control | None = None,
) -> Iterator[Loop]:
    """A new run, for `loop.drive(plan)` or for `loop.measure(request)` by hand.

    However the block ends, the radios are muted first and the record then says why it ended.
    """
    model, seed = model or bench_model(spec), parts_seed(spec, header.world_seed)
    attachments = [*model_attachments(spec, model), *driver_attachments(spec), *attachments]
    conditions = {
        "frequency_hz": spec.frequency_hz,
        "tx_gain_db": spec.tx_gain_db,
        "directory": spec.directory.absolute(),
        "environment": spec.environment,
        **bench_contents(spec),
        "modes": mode_counts(spec.link),
        "settling_s": max(spec.file.settling_time, model.settling_s),
        "calibrated": model.vouches_for(spec, seed),
    }
    if kinds := load_kinds(spec.link):
        conditions["loads"] = kinds
    header = replace(header, options={**header.options, **conditions})

    def begin(bench: Bench) -> RunWriter:
        path = None if spec.path is None else str(spec.path.absolute())
        provenance = Provenance(path, spec.text, spec.simulated, bench.identities, software())
        return RunWriter.begin(store.database, header, provenance, attachments)

    with recorded(spec, header, model, begin, on_event, control) as loop:
        for note in [notes] if isinstance(notes, str) else notes:
            loop.writer.log("note", note)
        changes = model.instrument_warnings(loop.bench.identities, seed)
        for message in (*spec.warnings, *model.warnings, *changes):
            loop.warn(message)
        yield loop


@contextmanager
def recorded(
    spec: BenchSpec,
    header: Header,
    model: BenchModel,
    open_writer: Callable[[Bench], RunWriter],
    listener: Listener,
    control: Control | None,
    elapsed_s: float = 0.0,
) -> Iterator[Loop]:
    """What new and resumed runs share. A bench that will not open leaves the store as it was."""
    control = control or Control()
    loop: Loop | None = None
    early: list[str] = []

    def notify(message: str) -> None:
        (early.append if loop is None else loop.warn)(message)

    origin_s = header.options.get("start_s", 0.0)
    start_s = origin_s + elapsed_s
    try:
        if header.kind in ("run", "calibration"):
            with unmasked_interrupts():
                prepare_kernels(control, spec.link)
                _prepare_pools(control, header, model.link)
        _log.info("opening %s", spec.name)
        with (
            unmasked_interrupts(),
            # Threads slow these small matrices down, and change the rounding from PC to PC.
            threadpool_limits(1),
            # Outside the bench, so that muting never waits for a plan's work.
            Overlap() as overlap,
            open_bench(spec, header.world_seed, start_s=start_s, notify=notify) as bench,
            control.attached(bench),
            muted_while_compiling(bench, overlap),
        ):
            bench.settling_s = max(bench.settling_s, header.options.get("settling_s", 0.0))
            writer = open_writer(bench)
            # Tracking follows the search, and is bounded by time alone.
            budget = None if header.options.get("track_s") else header.budget
            loop = Loop(bench, writer, header, model.link, budget, listener, control, overlap)
            loop.origin_s = origin_s
            _log.info("run %s: %s, seed %d", writer.run_id, header.strategy, header.seed)
            listener(
                Started(
                    writer.run_id, header.strategy, header.budget, spec.simulated, loop.readings
                )
            )
            for message in (*early, *bench.cautions):
                loop.warn(message)
            yield loop
    except BaseException as error:
        if loop is not None:
            status, reason = ending(error)
            _log.info("run %s %s: %s", loop.writer.run_id, status, reason)
            if status in ("failed", "tripped"):
                _keep_traffic(loop)
            # If the disk is full the run stays marked as running, and is listed as interrupted.
            with suppress(StoreError):
                loop.writer.end(status, reason)
            listener(Ended(loop.writer.run_id, status, reason, loop.readings))
        raise
    _log.info("run %s completed: %s", loop.writer.run_id, loop.reason)
    loop.writer.end("completed", loop.reason, loop.result)
    listener(Ended(loop.writer.run_id, "completed", loop.reason, loop.readings))


def _prepare_pools(control: Control, header: Header, link: Link) -> None:
    """A stop is heeded between two of them."""
    strategy = header.strategy if header.kind == "run" else None
    began_s = time.monotonic()
    with threadpool_limits(1):
        for prepare in preparations(link, strategy, bool(header.options.get("track_s"))):
            if not control.stopped:
                prepare()
    _log.info("prepared the pools of coders in %.1f s", time.monotonic() - began_s)


def _keep_traffic(loop: Loop) -> None:
    with suppress(StoreError):
        for name, text in loop.bench.traffic.items():
            loop.writer.attach(Attachment("traffic", f"{name}.log", text.encode()))


def ending(error: BaseException) -> tuple[Status, str]:
    """The status and reason of work that `error` cut short."""
    if isinstance(error, Stopped):
        return "stopped", str(error)
    if isinstance(error, SafetyTrip):
        return "tripped", str(error)
    if isinstance(error, StoreError):
        return "interrupted", str(error)
    if isinstance(error, Exception):
        return "failed", str(error) or type(error).__name__
    return "interrupted", "Ctrl-C or a signal"


@cache
def software() -> dict[str, str]:
    versions = {
        "pixel-wpt-hil": __version__,
        "pixel-wpt-hil source": SOURCE_DIGEST,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "sqlite": sqlite3.sqlite_version,
    }
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
