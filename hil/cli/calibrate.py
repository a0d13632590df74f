"""`hil calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import output
from hil.cli.options import DEFAULT_STORE, BenchArgument, JsonOption, SeedOption, StoreOption
from hil.cli.watch import watching


def command(
    bench: BenchArgument,
    parts: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[switches|rectifier|transmitter|antenna]",
            help="All that apply if none is named.",
        ),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Readings in all, of which the antenna part takes what the others leave. "
            "1,200 for 2 x 1 antennas of 39 switches.",
        ),
    ] = None,
    power_meter: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="RF powers and their DC voltages, for absolute dBm."),
    ] = None,
    switch_on: Annotated[
        Path | None, typer.Option(metavar="S2P", help="A vendor's file of the closed switch.")
    ] = None,
    switch_off: Annotated[
        Path | None, typer.Option(metavar="S2P", help="A vendor's file of the open switch.")
    ] = None,
    fixture_delay: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help='One way, from each port of those two files to the part, such as "30 ps".',
        ),
    ] = None,
    seed: SeedOption = 0,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Measure the bench's loads, rectifiers, transmitter and antennas as built, for later runs."""
    with watching(store, resumable=False) as listener:
        from hil.calibrating.calibrate import calibrate

        found = calibrate(
            bench,
            parts or (),
            budget=budget,
            power_meter=power_meter,
            switch_on=switch_on,
            switch_off=switch_off,
            fixture_delay=fixture_delay,
            seed=seed or 0,
            store=store,
            on_event=listener,
        )
    if as_json:
        output.print_json({k: v for k, v in vars(found).items() if k != "findings"})
        return
    kind = "a simulated bench" if found.simulated else "the bench"
    output.say(f"Calibration {found.run_id} of {kind}, in {found.readings} readings", "bold")
    saved = [
        ("Saved", f"{path} and {found.plots[part].name}") for part, path in found.files.items()
    ]
    output.print_fields([*found.findings, *saved, ("Next", f"hil run {output.quoted(bench)}")])
