"""Measuring a list of given settings in order, as one run that can be resumed."""

import os
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from hil.bench import BenchSpec, load_bench
from hil.bench.model import layout
from hil.runs.arrays import RunData, run_data
from hil.runs.control import Control
from hil.runs.events import Listener, ignore
from hil.runs.loop import Loop
from hil.runs.search import check_seed, result_of
from hil.runs.session import open_session
from hil.runs.settings_csv import read_settings
from hil.runs.settings_python import given_settings
from hil.runs.settings_table import MAX_READINGS, PURPOSE, SettingsTable
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.record import Header, whole_number
from hil.runs.stored_model import stored_link
from hil.strategies.plan import Request
from models.errors import InputError
from models.setting import Setting


def measure(
    bench: BenchSpec | PathLike,
    settings: PathLike | Iterable[Setting] | Setting | Iterable[object] | None = None,
    *,
    from_run: str | None = None,
    repeats: int = 1,
    seed: int | None = None,
    notes: Sequence[str] = (),
    store: PathLike = DEFAULT_STORE,
    on_event: Listener = ignore,
    control: Control | None = None,
) -> RunData:
    """Measure each setting `repeats` times in a row, and give those readings in that order.

    `settings` may be a table with the columns of an export: a CSV file, a data frame, a dictionary
    of columns, or a dictionary for each row. `from_run` takes that run's best setting and its
    baseline instead, and on a simulated bench its seed, and so its channel. All is checked before
    any instrument is touched. The radios are muted when this returns or raises.
    """
    spec = bench if isinstance(bench, BenchSpec) else load_bench(Path(bench))
    if (settings is None) == (from_run is None):
        raise InputError("give either a file of settings or --from-run")
    repeats = whole_number(repeats, "the repeats")
    options: dict[str, object] = {"repeats": repeats}
    if from_run is not None:
        with Store(store) as opened:
            earlier = opened.find(from_run)
            table = best_and_baseline(opened, earlier.run_id, spec)
        options["from_run"] = earlier.run_id
        seed = earlier.header.world_seed if seed is None else seed
    elif isinstance(settings, str | os.PathLike):
        table = read_settings(Path(settings), spec.link)
        options["settings_file"] = Path(settings).absolute()
    else:
        table = given_settings(settings, spec.link)
    header = Header("measure", "measure", planned_readings(table, repeats), seed or 0, options)
    check_seed(header.seed)
    with Store(store, create=True) as opened:
        run_id = measure_table(spec, opened, header, table, on_event, control, notes)
        return run_data(opened, opened.find(run_id), PURPOSE)


def planned_readings(table: SettingsTable, repeats: int) -> int:
    if repeats < 1:
        raise InputError(f"the repeats must be a whole number from 1, not {repeats!r:.40}")
    if (count := repeats * len(table.settings)) > MAX_READINGS:
        raise InputError(f"that makes {count:,} readings, and the limit is {MAX_READINGS:,}")
    return count


def best_and_baseline(store: Store, run_id: str, spec: BenchSpec) -> SettingsTable:
    """Of a finished search, with the powers that it measured for them."""
    result = result_of(store, run_id)
    if layout(stored_link(store, store.find(run_id))) != layout(spec.link):
        raise InputError(f"{spec.name} has other antennas, switches or combining than run {run_id}")
    powers_w = [repr(result.p_dc_w), repr(result.baseline_p_dc_w)]
    columns = {"setting": ["best", "baseline"], "source_p_dc_w": powers_w}
    return SettingsTable([result.setting, result.baseline], columns)


def measure_table(
    spec: BenchSpec,
    store: Store,
    header: Header,
    table: SettingsTable,
    listener: Listener,
    control: Control | None,
    notes: Sequence[str] = (),
) -> str:
    """Gives the run's id. The header's kind is "measure", and its options hold "repeats"."""
    files = table.attachments()
    with open_session(
        spec, store, header, attachments=files, notes=notes, on_event=listener, control=control
    ) as loop:
        measure_rest(loop, table.settings, header.options["repeats"], 0)
    return loop.writer.run_id


def measure_rest(loop: Loop, settings: Sequence[Setting], repeats: int, done: int) -> None:
    """All but the first `done` readings. The voltage ramp's come on top of them."""
    loop.budget, loop.spent = None, loop.readings
    for setting in islice((s for s in settings for _ in range(repeats)), done, None):
        loop.measure(Request(setting, PURPOSE))
    count = len(settings)
    loop.reason = f"measured {count:,} setting{'s' * (count > 1)}" + f", {repeats:,} times each" * (
        repeats > 1
    )
