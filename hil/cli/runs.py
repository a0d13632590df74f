"""`hil runs`: the stored runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import output
from hil.cli.measure import print_measured
from hil.cli.options import (
    DEFAULT_STORE,
    AcceptChangesOption,
    JsonOption,
    RunArgument,
    StoreOption,
    StrategyAgainOption,
)
from hil.cli.replay import replay
from hil.cli.watch import print_result, result_json, store_flag, watching
from models.files.formatting import decibels, watts

if TYPE_CHECKING:
    from hil.runs.store.record import RunRecord

app = typer.Typer(help="List, show, compare, export, report, replay and resume stored runs.")

RunOrCampaign = Annotated[
    str, typer.Argument(metavar="RUN", help='A run id, "last", or a campaign\'s id or file.')
]


@app.command("list")
def list_(
    limit: Annotated[
        int | None, typer.Option(min=1, max=10**9, metavar="N", help="Only the latest N runs.")
    ] = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """List the runs, oldest first."""
    from hil.runs.store import Store

    with Store(store) as opened:
        runs = opened.runs(limit)
    if as_json:
        output.print_json({"runs": [_summary(run) for run in runs]})
    elif not runs:
        output.say(f"No runs in {store}. Try `hil demo`.")
    else:
        output.print_table(
            ("Run (UTC)", "Status", "Strategy", "Readings", "Power", "Gain", "Bench"),
            (
                (
                    run.run_id,
                    run.status,
                    run.header.strategy,
                    run.readings,
                    watts(run.result.get("p_dc_w")),
                    decibels(run.gain_db),
                    "sim" if run.provenance.simulated else "real",
                )
                for run in runs
            ),
        )


@app.command()
def show(
    run: RunArgument = "last", store: StoreOption = DEFAULT_STORE, as_json: JsonOption = False
) -> None:
    """Show a run's result and where it came from."""
    from hil.reports.describe import finding_fields, provenance_fields, result_fields
    from hil.runs.result import stored_result
    from hil.runs.store import Store

    with Store(store) as opened:
        record = opened.find(run)
        result, log = stored_result(opened, record), opened.log(record)
        files, notes = opened.attachment_names(record), opened.notes(record)
        code = {
            a.name: a.content.decode(errors="replace")
            for a in opened.attachments(record, "strategy")
        }
        traffic = {
            a.name.removesuffix(".log"): a.content.decode(errors="replace").splitlines()
            for a in opened.attachments(record, "traffic")
        }
    if as_json:
        output.print_json(
            _summary(record)
            | (dict(record.result) if result is None else result_json(result))
            | vars(record.provenance)
            | {"options": record.header.options, "attachments": files, "notes": notes, "log": log}
            | ({"strategy_text": code} if code else {})
            | ({"traffic": traffic} if traffic else {})
        )
        return
    cut = record.header.kind in ("run", "measure") and record.status in (
        "interrupted",
        "stopped",
        "failed",
    )
    output.say(f"Run {record.run_id}", "bold")
    output.print_fields(
        [
            *([("Readings", record.readings)] if result is None else result_fields(result)),
            *finding_fields(record),
            *provenance_fields(record, files),
            *((e.kind.capitalize(), e.text) for e in log if e.kind != "end"),
            *([("Next", f"hil runs resume {record.run_id}{store_flag(store)}")] if cut else []),
        ]
    )
    for name, lines in traffic.items() if record.status in ("failed", "tripped") else ():
        output.say(f"\nLast exchanges with {name} (> sent, < received, * link, ! fault)", "bold")
        for line in lines:
            text = output.plain(line, "red" if line.split()[1:2] == ["!"] else "")
            output.console().print(text, soft_wrap=True)


@app.command()
def note(
    run: RunArgument,
    text: Annotated[str, typer.Argument(metavar="TEXT")],
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Add a note to a run, finished or not."""
    from hil.runs.notes import add_note

    noted = add_note(run, text, store=store)
    if as_json:
        output.print_json(vars(noted))
    else:
        output.say(f"Note added to run {noted.run_id}")


@app.command()
def export(
    run: RunOrCampaign,
    path: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .mat or .nc file.")
    ],
    purpose: Annotated[
        str | None, typer.Option(metavar="WORD", help="Only readings of this purpose, as measure.")
    ] = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Write a run's readings to CSV, MATLAB or netCDF, or a campaign's points to CSV."""
    from hil.reports.writing import export_run
    from hil.runs.store import names_campaign

    done = export_run(run, path, purpose=purpose, store=store)
    if as_json:
        key = "campaign_id" if names_campaign(run) else "run_id"
        output.print_json({key: done.source, "rows": done.rows, "file": path})
    else:
        output.say(f"Wrote {done.rows} rows to {path}")


@app.command()
def report(
    run: RunOrCampaign = "last",
    path: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: reports/ in the store."),
    ] = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Write one self-contained HTML page for a run or a campaign."""
    from hil.reports.writing import write_report

    written = write_report(run, path, store=store)
    if as_json:
        output.print_json({"file": written})
    else:
        output.say(f"Wrote {written}")


@app.command()
def compare(
    runs: Annotated[
        list[str], typer.Argument(metavar="RUN RUN...", help="Each is compared with the first.")
    ],
    path: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write an HTML page.")
    ] = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Set runs side by side, and say where their conditions differ."""
    from hil.reports.comparing import compare_runs

    comparison = compare_runs(runs, path, store=store)
    for warning in comparison.warnings:
        output.warn(warning)
    if as_json:
        output.print_json(vars(comparison))
        return
    output.print_table(("", *(run["run_id"] for run in comparison.runs)), comparison.table())
    if comparison.file is not None:
        output.say(f"Wrote {comparison.file}")


app.command()(replay)


@app.command()
def resume(
    run: RunArgument = "last",
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bench file, if it has moved.")
    ] = None,
    strategy: StrategyAgainOption = None,
    accept_changes: AcceptChangesOption = False,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Go on with an unfinished run, without taking its stored readings again."""
    with watching(store) as listener:
        from hil.runs.arrays import RunData
        from hil.runs.resume import resume_run

        result = resume_run(
            run,
            bench=bench,
            strategy=strategy,
            accept_changes=accept_changes,
            store=store,
            on_event=listener,
        )
    if isinstance(result, RunData):
        print_measured(result, None, store, as_json)
    else:
        print_result(result, store, as_json)


def _summary(run: "RunRecord") -> dict[str, object]:
    return {
        "run_id": run.run_id,
        "status": run.status,
        "reason": run.reason,
        "readings": run.readings,
        "kind": run.header.kind,
        "strategy": run.header.strategy,
        "budget": run.header.budget,
        "seed": run.header.seed,
        "simulated": run.provenance.simulated,
        "campaign_id": run.header.campaign_id,
        "started_utc": run.started_utc,
        "ended_utc": run.ended_utc,
        "p_dc_w": run.result.get("p_dc_w"),
        "gain_db": run.gain_db,
    }
