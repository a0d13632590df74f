"""`hil compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import output
from hil.cli.options import DEFAULT_STORE, BenchArgument, JsonOption, StoreOption
from hil.cli.setup_options import Scheduler, Workers, study_progress
from models.files.formatting import decibels


def command(
    bench: BenchArgument,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S",
            help="A name, or mine.py:search. Repeat it; the others are compared with the first.",
        ),
    ] = None,
    channels: Annotated[int, typer.Option(metavar="N", help="Random channels to run on.")] = 20,
    budget: Annotated[
        int | None,
        typer.Option(metavar="B", help="The most readings of a run. The default fits the bench."),
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="K=V", help="An option for your own strategies.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="K", help="Seed of the first channel.")] = 0,
    target: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="For the results, or a .png, .pdf or .svg for the plot; in the store if absent.",
        ),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Compute stored answers again.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Compare strategies on the same simulated channels and parts. Run it again to resume."""
    with study_progress("runs and optima") as show:
        from hil.runs.strategy_options import parse_options
        from hil.studies.comparison.running import compare

        result = compare(
            bench,
            strategy or (),
            channels=channels,
            budget=budget,
            options=parse_options(option or ()),
            seed=seed,
            output=target,
            store=store,
            fresh=fresh,
            workers=workers,
            scheduler=scheduler,
            on_progress=show,
        )
    for warning in result.warnings:
        output.warn(warning)
    if as_json:
        fields = {key: value for key, value in vars(result).items() if key != "curves"}
        return output.print_json(fields | {"simulated": True})
    output.say(
        f"{channels} simulated channels, budget {result.budget}. "
        "Shares of the optimum, with 95 % intervals:",
        "bold",
    )
    paired = ["Less the first, points", "Won-lost"] * (len(result.rows) > 1)
    header = ["Strategy", "Share, %", "Gain", "Readings", *paired]
    output.print_table(header, (_cells(row) for row in result.rows))
    for path in result.files:
        output.say(f"Wrote {path}")
    return None


def _cells(row: Mapping[str, Any]) -> list[str]:
    def interval(key: str, form: str) -> str:
        mean, low, high = (format(100 * row[key + end], form) for end in ("", "_low", "_high"))
        return f"{mean} ({low} to {high})"

    cells = [row["strategy"], interval("share", ".1f"), decibels(row["median_gain_db"])]
    cells.append(f"{row['readings']:.0f}")
    if row["difference"] is not None:
        cells += [interval("difference", "+z.1f"), f"{row['wins']}-{row['losses']}"]
    return cells
