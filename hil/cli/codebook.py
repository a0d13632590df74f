"""`hil codebook`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import output
from hil.cli import setup_options as options
from hil.cli.options import DEFAULT_STORE, JsonOption, SeedOption, StoreOption
from hil.cli.setup_options import Text, link_option, search_option
from hil.cli.study import print_rows

app = typer.Typer(help="Choose a few good coders ahead of time, and see what they are worth.")

_NOT_SETTINGS = "workers", "scheduler", "store", "as_json"


@app.command()
def train(
    context: typer.Context,
    destination: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The .json file to write.")
    ] = Path("codebook.json"),
    size: Annotated[
        int, typer.Option(min=1, max=4096, metavar="D", help="Coders, at most 4,096.")
    ] = 256,
    design: Annotated[
        Text, search_option("WORD", "pattern (default), kmeans, lloyd or random.")
    ] = None,
    design_effort: Annotated[Text, search_option("E", "For pattern; 2 if absent.")] = None,
    training_channels: Annotated[Text, search_option("N", "For kmeans; 500 if absent.")] = None,
    method: options.Method = None,
    effort: options.Effort = None,
    antenna: options.AntennaFile = None,
    environment: options.Environment = None,
    switch_on: options.SwitchOn = None,
    switch_off: options.SwitchOff = None,
    pattern: options.Pattern = None,
    training_tx: Annotated[Text, link_option("M", "For kmeans; 2 if absent.")] = None,
    training_rx: Annotated[Text, link_option("N", "For kmeans; 2 if absent.")] = None,
    combining: options.Combining = None,
    phase_bits: options.PhaseBits = None,
    rectifier: options.Rectifier = None,
    power_dbm: options.PowerDbm = None,
    seed: SeedOption = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Design a codebook for an antenna. Only K-means depends on more than the antenna."""
    from hil.studies.codebooks import train_codebook
    from models.files.codebook_file import load_codebook

    settings = options.given(context, "destination", "size", *_NOT_SETTINGS)
    with options.naming_options(settings), options.study_progress("Training") as show:
        coders = train_codebook(
            size,
            destination,
            store=store,
            workers=workers,
            scheduler=scheduler,
            on_progress=show,
            **settings,
        )
    book = load_codebook(destination)
    if as_json:
        return output.print_json({"file": destination, "size": len(coders), **vars(book)})
    fields = [("Wrote", destination), ("Coders", len(coders)), ("Antenna", book.fingerprint)]
    return output.print_fields(fields)


@app.command()
def evaluate(
    context: typer.Context,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[CODEBOOK]...", help="The bundled codebook if none is named."),
    ] = None,
    sizes: Annotated[
        list[int] | None,
        typer.Option("--size", metavar="D", help="Try the first D coders; may be repeated."),
    ] = None,
    channels: Annotated[int, typer.Option(metavar="N", help="Channels, none trained on.")] = 50,
    method: options.Method = None,
    effort: options.Effort = None,
    tx: options.Tx = None,
    rx: options.Rx = None,
    antenna: options.AntennaFile = None,
    environment: options.Environment = None,
    switch_on: options.SwitchOn = None,
    switch_off: options.SwitchOff = None,
    pattern: options.Pattern = None,
    combining: options.Combining = None,
    phase_bits: options.PhaseBits = None,
    rectifier: options.Rectifier = None,
    power_dbm: options.PowerDbm = None,
    seed: SeedOption = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Compare codebooks with the full search and with fixed antennas, on simulated channels."""
    from hil.studies.codebooks import evaluate_codebooks

    settings = options.given(context, "files", "sizes", *_NOT_SETTINGS)
    with options.naming_options(settings), options.study_progress("Evaluating") as show:
        rows = evaluate_codebooks(
            *files or (),
            sizes=sizes or (),
            store=store,
            workers=workers,
            scheduler=scheduler,
            on_progress=show,
            **settings,
        )
    if as_json:
        return output.print_json({"rows": rows})
    return print_rows(rows, shares=True)
