"""`hil run`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import (
    DEFAULT_STORE,
    BenchArgument,
    JsonOption,
    NotesOption,
    SeedOption,
    StoreOption,
    StrategyOptions,
)
from hil.cli.watch import print_result, watching
from hil.runs.strategy_options import parse_options
from models.errors import InputError
from models.files.units import parse_quantity


def command(
    bench: BenchArgument,
    strategy: Annotated[
        str | None,
        typer.Option(
            metavar="S",
            help="adaptive (the default), pilots, coherent, surrogate, sebo, codebook, random, "
            "or your own function, as in mine.py:search.",
        ),
    ] = None,
    option: StrategyOptions = None,
    budget: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The most readings for the search. The default fits the bench."
        ),
    ] = None,
    seed: SeedOption = 0,
    codebook: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Coders for the codebook strategy.")
    ] = None,
    track: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help='Then hold the power up this long, as in "10 min".'),
    ] = None,
    start_from: Annotated[
        str | None,
        typer.Option(metavar="RUN", help='Begin with the channel of this run: an id, or "last".'),
    ] = None,
    note: NotesOption = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Search a bench for the setting that delivers the most DC power."""
    try:
        track_s = 0.0 if track is None else parse_quantity(track, "s")
    except InputError as error:
        raise InputError(f"--track: {error}") from error
    with watching(store) as listener:
        from hil.runs.search import run

        result = run(
            bench,
            strategy=strategy,
            options=parse_options(option or ()),
            budget=budget,
            seed=seed or 0,
            codebook=codebook or (),
            track_s=track_s,
            start_from=start_from,
            notes=note or (),
            store=store,
            on_event=listener,
        )
    print_result(result, store, as_json)
