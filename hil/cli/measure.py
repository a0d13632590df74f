"""`hil measure`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import output
from hil.cli.options import (
    DEFAULT_STORE,
    BenchArgument,
    JsonOption,
    NotesOption,
    SeedOption,
    StoreOption,
)
from hil.cli.watch import store_flag, watching
from models.errors import InputError
from models.files.formatting import watts

if TYPE_CHECKING:
    from hil.runs.arrays import RunData

# A longer table would scroll the summary off a small terminal, and belongs in a file.
_LISTED_SETTINGS, _LISTED_COLUMNS = 16, 3


def command(
    bench: BenchArgument,
    settings: Annotated[
        Path | None,
        typer.Argument(metavar="[SETTINGS.csv]", help="A row for each setting, as in an export."),
    ] = None,
    from_run: Annotated[
        str | None, typer.Option(metavar="RUN", help="Take this run's best setting and baseline.")
    ] = None,
    repeats: Annotated[int, typer.Option(metavar="N", help="Readings of each setting.")] = 1,
    path: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write them to .csv, .mat or .nc."),
    ] = None,
    seed: SeedOption = None,
    note: NotesOption = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Measure given settings in order, within the bench's limits."""
    from hil.reports.export.readings import check_export_path
    from hil.reports.writing import export_run
    from hil.runs.measure import measure
    from hil.runs.settings_table import PURPOSE
    from models.files.atomic import require_writable

    if path is not None:
        check_export_path(path)
        if settings is not None and path.resolve() == settings.resolve():
            raise InputError(f"{path} holds the settings: name another file with -o")
        require_writable(path)
    with watching(store) as listener:
        data = measure(
            bench,
            settings,
            from_run=from_run,
            repeats=repeats,
            seed=seed,
            notes=note or (),
            store=store,
            on_event=listener,
        )
    if path is not None:
        export_run(data.run_id, path, purpose=PURPOSE, store=store)
    print_measured(data, path, store, as_json)


def print_measured(data: "RunData", path: Path | None, store: Path, as_json: bool) -> None:
    run, repeats = data.record, data.record.header.options["repeats"]
    powers_w = data.p_dc_w.reshape(-1, repeats)
    means_w = powers_w.mean(axis=1)
    if as_json:
        summary = {
            "run_id": run.run_id,
            "status": run.status,
            "simulated": run.provenance.simulated,
        }
        counts = {"settings": len(means_w), "repeats": repeats, "readings": run.readings}
        found = {"p_dc_w": means_w, "labels": list(data.columns), "file": path}
        output.print_json(summary | counts | found)
        return
    bench = "a simulated bench" if run.provenance.simulated else "the bench"
    output.say(f"Run {run.run_id}: {run.reason} on {bench}", "bold")
    if len(means_w) <= _LISTED_SETTINGS:
        labels = [name for name in data.columns if not name.startswith("source_")][:_LISTED_COLUMNS]
        columns: dict[str, list[object]] = {"No.": list(range(1, len(means_w) + 1))}
        for name in labels:
            cells = data.columns[name][::repeats].tolist()
            columns[f"{name} "] = [
                cell if isinstance(cell, str) else f"{cell:.12g}" for cell in cells
            ]
        columns["DC power"] = list(map(watts, means_w))
        if repeats > 1:
            columns["Standard deviation"] = list(map(watts, powers_w.std(axis=1, ddof=1)))
        output.print_table(list(columns), zip(*columns.values(), strict=True))
    from_table = bool(data.columns) and "from_run" not in run.header.options
    best = int(means_w.argmax())
    export = f"hil runs export {run.run_id} --purpose measure -o FILE.csv{store_flag(store)}"
    output.print_fields(
        [
            *[("Labels", labels_text(data.columns))] * from_table,
            ("Strongest", f"setting {best + 1:,}, with {watts(means_w[best])}"),
            ("Next", export) if path is None else ("Wrote", path),
        ]
    )


def labels_text(headings: Iterable[str]) -> str:
    return f"{', '.join(headings)} (kept with the readings, not applied to the bench)"
